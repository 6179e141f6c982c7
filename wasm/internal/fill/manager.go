// Package fill tracks the resources that are being read or fetched, and moves their bytes from transfers to
// readers and to the store. Each byte is fetched once.
//
// Readers and orders only say what they need. After each event the origin's schedule asks package
// plan what to start, keep and stop, and carries that out. Every method needs the turn.
package fill

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/buffer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/plan"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/skip"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Connection is what the browser says of the network.
type Connection struct {
	Offline, Cellular, SaveData bool
	// WiFiOnly is the user's own setting.
	WiFiOnly bool
}

// Holds reports whether a folder's background traffic must wait for another connection.
func (c Connection) Holds(folder *route.Folder) bool {
	return c.Offline || c.Cellular && (folder.LoadOnlyOnWiFi || c.SaveData || c.WiFiOnly)
}

// Host is what this package asks of the browser and tells the pages. None of it may block.
type Host interface {
	Connection() Connection
	Emit(event.Event)
	// Progressed tells that more of v is stored, and Completed that all of it is.
	Progressed(v *store.Version)
	Completed(v *store.Version)
	// WorkChanged tells that Work may have a new answer.
	WorkChanged()
	Log(format string, args ...any)
}

// Target is a resource, and the request to model ours on.
type Target struct {
	route.Match
	origin.Page
}

// Work is what the fills are doing.
type Work struct {
	// Reading is set while a response is open, and Fetching while bytes are moving or about to.
	Reading, Fetching bool
	// Held is set while background traffic waits for another connection.
	Held bool
}

const maxWatched = 1024

// Manager holds every fill.
type Manager struct {
	turn    *turn.Turn
	store   *store.Store
	network origin.Origin
	host    Host
	// stall is the longest that an origin may stay silent.
	stall time.Duration

	// schedules has every fill, by origin. serving and replacing have those of that role, by key.
	schedules          map[string]*schedule
	serving, replacing map[string]*fill
	skips              skip.List
	// restitched lists the resources whose redirect now leads to another file than a reading began with.
	restitched skip.List
	// watched holds the keys whose playback a page reports, and whether there has been enough of it.
	watched map[string]bool
	closed  bool
}

// New starts nothing.
func New(t *turn.Turn, st *store.Store, network origin.Origin, host Host, stall time.Duration) *Manager {
	return &Manager{
		turn: t, store: st, network: network, host: host, stall: stall,
		schedules: map[string]*schedule{}, serving: map[string]*fill{}, replacing: map[string]*fill{},
		skips: skip.List{}, restitched: skip.List{}, watched: map[string]bool{},
	}
}

func (m *Manager) all() (fills []*fill) {
	for _, s := range m.schedules {
		fills = append(fills, s.fills...)
	}
	return fills
}

// servingFill returns the fill of the resource's current version. The resource must have been looked up.
func (m *Manager) servingFill(t Target) *fill {
	f := m.serving[t.Key]
	if f != nil && f.version != m.store.Current(t.Key) {
		f.detach()
		f = nil
	}
	if f == nil {
		if f = m.add(t, m.store.Current(t.Key), serving); m.closed {
			f.detach()
		}
	}
	f.usedAt = time.Now()
	return f
}

func (m *Manager) add(t Target, v *store.Version, as role) *fill {
	if m.schedules[t.Origin] == nil {
		m.schedules[t.Origin] = newSchedule(m, t.Origin)
	}
	return newFill(m.schedules[t.Origin], t, v, as)
}

// Open gives a reader for a request. The resource must have been looked up in the store.
func (m *Manager) Open(t Target, asked Asked) (*Reader, error) {
	if err := m.Admit(t, asked); err != nil {
		return nil, err
	}
	f := m.replacing[t.Key]
	if !m.Outdated(t.Key) {
		f = m.servingFill(t)
	}
	return newReader(f, t, asked), nil
}

// Admit fails for a media element that would otherwise get two files in one playback.
func (m *Manager) Admit(t Target, asked Asked) error {
	if _, listed := m.restitched.Get(t.Key, time.Now()); !listed || t.Use != origin.Media {
		return nil
	}
	if !asked.StartsReading() {
		return ErrChanged
	}
	delete(m.restitched, t.Key)
	return nil
}

// Hit tells that r was served from an incomplete version without a Reader.
func (m *Manager) Hit(t Target, r span.Range) {
	f := m.servingFill(t)
	f.requested(t)
	f.leader = nil
	f.run.Begin(r.Start)
	f.run.Advance(r.Len())
}

// Played takes a page's report that an element has loaded the resource, and whether it has played enough of it.
// The element's own requests may never have reached the worker.
func (m *Manager) Played(t Target, enough bool) {
	if len(m.watched) >= maxWatched {
		clear(m.watched)
	}
	m.watched[t.Key] = m.watched[t.Key] || enough
	_, skipped := m.skips.Get(t.Key, time.Now())
	if skipped || m.store.Current(t.Key).Complete() || t.Folder.Fill != route.FillWhole && (t.Folder.Fill != route.FillPlayed || !enough) {
		return
	}
	unseen := m.serving[t.Key] == nil
	f := m.servingFill(t)
	if !unseen {
		t = f.Target
	}
	f.abilities.offered = f.abilities.offered || unseen
	f.requested(t)
}

// Prefer has the media index of key fetched before its other bytes. It has an effect only while the resource is
// being fetched in the background, or downloaded in full.
func (m *Manager) Prefer(key string, index span.Set) {
	if f := m.serving[key]; f != nil {
		f.index = index
		f.schedule.wake()
	}
}

// Resume takes up a fill or a replacement that an earlier worker left unfinished.
func (m *Manager) Resume(t Target, v *store.Version) {
	switch {
	case v.Resource.Next != nil:
		m.replacement(t, v).wantsAll = true
	case m.serving[t.Key] == nil && v.CanJoin():
		m.servingFill(t).wantsAll = true
	}
}

func (m *Manager) replacement(t Target, old *store.Version) *fill {
	if m.replacing[t.Key] == nil {
		m.add(t, old.Resource.Next, replacing)
	}
	return m.replacing[t.Key]
}

// Renewal says how to replace a stored version that the origin no longer has.
type Renewal struct {
	// Keep leaves a complete copy in the store until its replacement is whole.
	Keep bool
	// Now has readers go to the replacement meanwhile.
	Now bool
	// Access is how the origin was reached, and Brought, if set, a response of the new version.
	Access  transfer.Access
	Brought *transfer.Transfer
}

// Renew begins the version that follows old, and takes over any response in how.
func (m *Manager) Renew(t Target, old *store.Version, how Renewal) {
	var f *fill
	if how.Keep {
		if f = m.replacing[t.Key]; f != nil && how.Brought != nil {
			f.detach()
		}
		f = m.replacement(t, old)
		f.takesReaders, f.abilities.offered = f.takesReaders || how.Now, true
		f.wantsAll = f.wantsAll || m.store.Index.Protected(t.Key) || !how.Now
	} else {
		if f = m.serving[t.Key]; f != nil && len(f.orders) > 0 {
			f.discard(nil)
		}
		m.store.Index.Drop(old)
		f = m.servingFill(t)
		f.abilities.offered = !how.Now
	}
	f.requested(t)
	if f.abilities.access = how.Access; how.Brought != nil {
		bring(f, func(context.Context) (*transfer.Transfer, error) { return how.Brought, nil })
	}
}

// Replacing reports whether a new version of key is on its way beside the stored one.
func (m *Manager) Replacing(key string) bool { return m.replacing[key] != nil }

// Outdated reports whether requests for key go to its replacement.
func (m *Manager) Outdated(key string) bool { return m.Replacing(key) && m.replacing[key].takesReaders }

// UseStored sends requests for key to the stored version again, as the origin cannot be asked.
func (m *Manager) UseStored(key string) {
	if f := m.replacing[key]; f != nil {
		f.takesReaders = false
	}
}

// BeingRead reports whether a response for key is open.
func (m *Manager) BeingRead(key string) bool {
	return slices.ContainsFunc([]*fill{m.serving[key], m.replacing[key]}, func(f *fill) bool { return f != nil && len(f.readers) > 0 })
}

// AwaitReaders returns once the responses from key's stored version have ended, or ctx has.
func (m *Manager) AwaitReaders(ctx context.Context, key string) {
	if f := m.serving[key]; f != nil {
		_ = m.turn.Until(ctx, &f.changed, func() bool { return len(f.readers) == 0 })
	}
}

// Fetch returns once what the order asks for is stored, or cannot be. It needs the store's index.
func (m *Manager) Fetch(ctx context.Context, o Order) (*store.Version, error) {
	placed := placeOrder(m.servingFill(o.Target), o)
	defer placed.withdraw()
	return placed.await(ctx)
}

// StopFilling ends the background fill of key, until it is read again.
func (m *Manager) StopFilling(key string) {
	if v := m.store.Current(key); v != nil {
		m.store.Index.SetFillStopped(v, true)
	}
	if f := m.serving[key]; f != nil {
		f.wantsAll, f.index = false, nil
		f.schedule.wake()
	}
}

// Forget ends the background work on the resources that gone chooses. Their readers go on from the
// network, and nothing more is stored.
func (m *Manager) Forget(gone func(key string) bool) {
	for _, f := range m.all() {
		if gone(f.Key) {
			f.detach()
		}
	}
	maps.DeleteFunc(m.skips, func(key string, _ skip.Entry) bool { return gone(key) })
	maps.DeleteFunc(m.watched, func(key string, _ bool) bool { return gone(key) })
}

// AwaitWrites waits until what has been handed to the store, for the keys that chosen takes, is stored.
func (m *Manager) AwaitWrites(chosen func(key string) bool) {
	writing := map[*buffer.Span]*fill{}
	for _, f := range m.all() {
		for _, s := range f.writer.Spans {
			if s.State == buffer.Writing && chosen(f.Key) {
				writing[s] = f
			}
		}
	}
	for s, f := range writing {
		_ = m.turn.Until(context.Background(), &f.changed, func() bool { return s.State != buffer.Writing })
	}
}

// Unwritten returns a copy of a version whose every byte is in one write that has not ended, or else nil.
func (m *Manager) Unwritten(v *store.Version) []byte {
	f := m.serving[v.Resource.Key]
	if f == nil || f.version != v {
		return nil
	}
	isWhole := func(s *buffer.Span) bool { return s.State == buffer.Writing && s.Len() == v.Size }
	at := slices.IndexFunc(f.writer.Spans, isWhole)
	if at < 0 {
		return nil
	}
	data := make([]byte, 0, v.Size)
	for _, chunk := range slices.Clone(f.writer.Spans[at].Chunks) {
		part := make([]byte, chunk.Len())
		var err error
		m.turn.Block(func() { err = chunk.CopyTo(part) })
		if err != nil {
			return nil
		}
		data = append(data, part...)
	}
	return data
}

// Close stores what has arrived and ends all background work. Open readers finish from the network.
func (m *Manager) Close() {
	m.closed = true
	for _, f := range m.all() {
		f.writer.flush()
	}
	m.AwaitWrites(func(string) bool { return true })
	m.Forget(func(string) bool { return true })
}

// Wake looks again at the connection and at what is stored.
func (m *Manager) Wake() {
	for _, s := range m.schedules {
		s.replan()
	}
}

// Work sums up the fills.
func (m *Manager) Work() (w Work) {
	connection := m.host.Connection()
	for _, f := range m.all() {
		unfinished, held := stateOf(f).Unfinished(), connection.Holds(f.Folder)
		w.Reading = w.Reading || len(f.readers) > 0
		w.Held = w.Held || unfinished && held
		w.Fetching = w.Fetching || unfinished && !held || f.writer.Has(buffer.Writing) || f.writer.Has(buffer.Growing) ||
			slices.ContainsFunc(f.transfers, (*openTransfer).moving)
	}
	return w
}

// Arrived returns the bytes of key that are stored or about to be, and its size if known.
func (m *Manager) Arrived(key string) (arrived span.Set, size int64) {
	v := m.store.Current(key)
	if v == nil {
		return nil, 0
	}
	if f := m.serving[key]; f != nil && f.version == v {
		return f.writer.arrived(), max(v.Size, 0)
	}
	return v.Stored, max(v.Size, 0)
}

// Stalled reports whether an order for key has no request open, and nothing on its way to the disk.
func (m *Manager) Stalled(key string) bool {
	f := m.serving[key]
	return f != nil && len(f.orders) > 0 && len(f.transfers)+len(f.writer.Spans) == 0 && !f.version.Complete()
}

// AcceptsRanges is what the origin's last answer for key showed: "yes", "no", or empty if there was none.
func (m *Manager) AcceptsRanges(key string) string {
	switch f := m.serving[key]; {
	case f == nil || f.abilities.access.Credentials == transfer.Untried || f.version == nil:
		return ""
	case f.abilities.ranges == plan.Honoured && !f.abilities.unjoinable:
		return "yes"
	default:
		return "no"
	}
}

// Skip has a resource passed on for a while, and tells the pages why.
func (m *Manager) Skip(t Target, entry skip.Entry) {
	m.skips.Add(t.Key, entry, time.Now())
	m.Explain(t, entry.Reason, entry.Message)
}

// Skipped returns the resource's entry in the skip list, whichever requests it takes.
func (m *Manager) Skipped(key string) (skip.Entry, bool) { return m.skips.Get(key, time.Now()) }

// Unskip lets a resource be tried again.
func (m *Manager) Unskip(key string) { delete(m.skips, key) }

// Explain tells the pages why a resource is not being stored.
func (m *Manager) Explain(t Target, reason skip.Reason, message string) {
	m.host.Emit(m.event(t, event.Skipped, string(reason), message))
}

func (m *Manager) event(t Target, kind event.Type, reason, message string) event.Event {
	e := event.Event{Type: kind, URL: t.Key, Folder: t.Folder.Name, Reason: reason, Message: message, LimitBytes: m.store.Index.Limit()}
	if v := m.store.Current(t.Key); v != nil {
		e.Size = max(v.Size, v.Stored.Len())
	}
	return e
}
