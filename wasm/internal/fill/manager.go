// Package fill moves bytes from origins to readers and to the store, each byte once.
//
// A session holds what is going on for one resource. Readers wait on sessions, never on transfers
// of their own, so any transfer serves whoever needs its bytes. A reader starts what it lacks at
// once; all other traffic is started by the scheduler, when readers leave room. Every method needs
// the turn.
package fill

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Connection is what the browser says of the network.
type Connection struct{ Offline, Cellular, SaveData bool }

// Owner is what this package asks of the rest of the cache. None of it may block.
type Owner interface {
	Connection() Connection
	Emit(event.Event)
	// Progressed tells that more of v is stored.
	Progressed(v *store.Version)
	// Completed tells that all of v is.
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

// Manager holds every session.
type Manager struct {
	turn   *turn.Turn
	store  *store.Store
	origin origin.Origin
	owner  Owner
	// stall is the longest wait for a head or for more of a body.
	stall time.Duration

	// sessions holds the detached ones too, which serving and replacing no longer do.
	sessions           []*session
	serving, replacing map[string]*session
	hosts              map[string]*host
	skips              skipList
	// checks holds, for each revalidation that is running or has failed, when another may start.
	checks     map[string]time.Time
	connection Connection
	scheduler  *turn.Alarm
	woken      bool
	closed     bool
}

// New starts nothing.
func New(t *turn.Turn, st *store.Store, o origin.Origin, owner Owner, stall time.Duration) *Manager {
	m := &Manager{
		turn: t, store: st, origin: o, owner: owner, stall: stall,
		serving: map[string]*session{}, replacing: map[string]*session{},
		hosts: map[string]*host{}, skips: skipList{}, checks: map[string]time.Time{},
	}
	m.scheduler = t.NewAlarm(m.schedule)
	return m
}

// session returns the resource's serving session. The resource must have been looked up.
func (m *Manager) session(t Target) *session {
	s := m.serving[t.Key]
	if s != nil && s.version != m.store.Current(t.Key) {
		s.detach()
		s = nil
	}
	if s == nil {
		s = m.newSession(t, m.store.Current(t.Key))
		m.serving[t.Key] = s
		if m.closed {
			s.detach()
		}
	}
	s.usedAt = time.Now()
	return s
}

func (m *Manager) newSession(t Target, v *store.Version) *session {
	if m.hosts[t.Origin] == nil {
		m.hosts[t.Origin] = &host{}
	}
	s := &session{m: m, Target: t, host: m.hosts[t.Origin], version: v, usedAt: time.Now()}
	if v != nil && !origin.CanJoin(v.Representation) {
		s.style = inOneGo
	}
	m.sessions = append(m.sessions, s)
	m.wake()
	return s
}

// Hit tells that r was served from an incomplete version without a Reader.
func (m *Manager) Hit(t Target, r span.Range) {
	s := m.session(t)
	s.requested(t)
	s.run.begin(nil, r.Start)
	s.run.advance(r.Len())
	m.wake()
}

// Resume takes up a fill or a replacement that an earlier worker left unfinished.
func (m *Manager) Resume(t Target, v *store.Version) {
	switch {
	case v.Resource.Next != nil:
		m.replace(t, v.Resource.Next)
	case m.serving[t.Key] == nil && origin.CanJoin(v.Representation):
		m.session(t).filling = true
	}
}

func (m *Manager) replace(t Target, next *store.Version) *session {
	if m.replacing[t.Key] == nil {
		s := m.newSession(t, next)
		s.replacement, s.filling, m.replacing[t.Key] = true, true, s
	}
	return m.replacing[t.Key]
}

// Forget ends the background work on the resources that gone chooses. Their readers go on from the
// network, and nothing more is stored.
func (m *Manager) Forget(gone func(key string) bool) {
	for _, s := range slices.Clone(m.sessions) {
		if gone(s.Key) {
			s.detach()
		}
	}
	maps.DeleteFunc(m.skips, func(key string, _ skip) bool { return gone(key) })
}

// Settle waits until what has been handed to the store, for the keys that chosen takes, is stored.
func (m *Manager) Settle(chosen func(key string) bool) {
	writing := map[*batch]*session{}
	for _, s := range m.sessions {
		for _, b := range s.batches {
			if b.state == beingWritten && chosen(s.Key) {
				writing[b] = s
			}
		}
	}
	for b, s := range writing {
		_ = m.turn.Until(context.Background(), &s.changed, func() bool { return b.state != beingWritten })
	}
}

// Close stores what has arrived, and then leaves only the readers, on the network.
func (m *Manager) Close() {
	m.closed = true
	for _, s := range m.sessions {
		for _, t := range s.transfers {
			t.closeBatch()
		}
	}
	m.Settle(func(string) bool { return true })
	m.Forget(func(string) bool { return true })
}

// Arrived counts the bytes of key that are stored or about to be, and gives its size if known.
func (m *Manager) Arrived(key string) (arrived, size int64) {
	v := m.store.Current(key)
	if v == nil {
		return 0, 0
	}
	arrived = v.Stored.Len()
	if s := m.serving[key]; s != nil && s.version == v {
		for _, b := range s.batches {
			if b.state != loose && !v.Stored.Overlaps(b.Range) {
				arrived += b.Len()
			}
		}
	}
	return arrived, max(v.Size, 0)
}

func (m *Manager) sessionOf(v *store.Version) *session {
	for _, s := range [...]*session{m.serving[v.Resource.Key], m.replacing[v.Resource.Key]} {
		if s != nil && s.version == v {
			return s
		}
	}
	return nil
}

// hold tells the store what eviction must leave.
func (s *session) hold() {
	if s.version == nil {
		return
	}
	if !s.active() {
		s.m.store.Hold(s.version, nil)
		return
	}
	var hold store.Hold
	hold.Near.Add(s.readAhead())
	for _, r := range s.readers {
		hold.Near.Add(r.next())
		for _, part := range r.parts {
			if time.Since(r.readAt) < readerHolds {
				hold.Needed.Add(part)
			}
		}
	}
	if len(s.wants) > 0 {
		hold.Needed, hold.Near = span.Set{{End: span.Endless}}, span.Set{{End: span.Endless}}
	}
	s.m.store.Hold(s.version, &hold)
}

// Lost tells that stored bytes went.
func (m *Manager) Lost() {
	for _, s := range m.sessions {
		s.changed.Notify()
	}
	m.wake()
}
