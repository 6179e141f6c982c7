package fill

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/buffer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/pace"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/plan"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/skip"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	// maxRestarts is how many versions in a row may be begun and dropped before we give up on a resource.
	maxRestarts = 3
	// broadcastLasts is how long a body that may be a live stream is still fetched after its readers have left.
	broadcastLasts = 30 * time.Second
)

// role is what a fill does with its bytes. It goes from replacing to serving once the replacement
// is whole, and from either to detached.
type role int

const (
	// serving fills the current version, and replacing the one that is to follow it.
	serving role = iota
	replacing
	// detached stores nothing and takes no new reader.
	detached
)

// fill is everything that is going on for one resource.
type fill struct {
	// Target is the newest request: its URL may carry a fresh signature.
	Target
	m        *Manager
	schedule *schedule
	role     role
	// version is nil until the store or the origin has described the resource.
	version  *store.Version
	restarts int
	// skipped is why the fill was detached, if the resource is at fault.
	skipped *fault.Error

	readers   []*Reader
	orders    []*order
	transfers []*openTransfer
	writer    writer
	abilities abilities
	backoff   pace.Backoff
	// refusedLast is whether the last failure was the origin's own answer.
	refusedLast bool

	// leader is the newest reader. run tracks its progress, to decide on read-ahead.
	leader *Reader
	run    plan.Run
	index  span.Set
	// wantsAll is set while the whole resource is wanted with no download asking.
	wantsAll bool
	// takesReaders is set on a replacement whose stored version must not be served online.
	takesReaders bool

	// told holds the events that have been sent, and are not to be repeated.
	told    struct{ started, tooLarge, waiting bool }
	changed turn.Signal
	usedAt  time.Time
}

func newFill(s *schedule, t Target, v *store.Version, as role) *fill {
	f := &fill{Target: t, m: s.m, schedule: s, version: v, usedAt: time.Now()}
	f.writer.f = f
	if v != nil {
		f.abilities.unjoinable, f.abilities.access.FinalURL = !v.CanJoin(), v.FinalURL
	}
	f.become(as)
	s.fills = append(s.fills, f)
	s.wake()
	return f
}

func (f *fill) become(as role) {
	f.unlist()
	switch f.role = as; as {
	case serving:
		f.m.serving[f.Key] = f
	case replacing:
		f.m.replacing[f.Key] = f
	case detached:
	}
}

func (f *fill) unlist() {
	for _, listed := range [...]map[string]*fill{f.m.serving, f.m.replacing} {
		if listed[f.Key] == f {
			delete(listed, f.Key)
		}
	}
}

func (f *fill) active() bool {
	return len(f.readers)+len(f.orders)+len(f.transfers)+len(f.writer.Spans) > 0
}

// awaitsDisk reports whether f is a download's file that has arrived whole, and so needs no plan.
// Hundreds of those wait at once to share a write.
func (f *fill) awaitsDisk() bool {
	v, spans := f.version, f.writer.Spans
	if len(f.orders) == 0 || len(f.readers)+len(f.transfers) > 0 || v == nil || v.Gone {
		return false
	}
	return len(spans) == 1 && spans[0].State == buffer.Writing && spans[0].Len() == v.Size || len(spans) == 0 && v.Complete()
}

func (f *fill) stores() bool {
	return f.role == replacing || f.role == serving && (f.Folder.Fill != route.FillNever || len(f.orders) > 0)
}

// size is span.Endless while it is unknown.
func (f *fill) size() int64 { return sizeOf(f.version) }

func sizeOf(v *store.Version) int64 {
	if v == nil || v.Size < 0 {
		return span.Endless
	}
	return v.Size
}

// lacking returns the first run of r that is neither stored nor in memory.
func (f *fill) lacking(r span.Range) span.Range {
	held := plan.Resource{Size: f.size(), Buffered: f.writer.Ranges()}
	if f.version != nil {
		held.Stored = f.version.Stored
	}
	return held.Gap(r)
}

// requested notes that a page has requested the resource, or has reported that it is playing it.
func (f *fill) requested(t Target) {
	if t.URL != f.URL && f.backoff.Halted() {
		f.backoff = pace.Backoff{}
	}
	f.Target, f.usedAt = t, time.Now()
	f.backoff.Renew(f.usedAt)
	f.writer.backoff.Renew(f.usedAt)
	if v := f.version; v != nil {
		f.m.store.Index.SetAccessed(v, f.usedAt)
	}
	if t.Folder.Fill == route.FillWhole || f.m.watched[f.Key] || f.version != nil && f.version.Resource.Played {
		f.wantAll()
	}
	f.schedule.wake()
}

// wantAll has the rest fetched, if the folder's fill mode ever does so.
func (f *fill) wantAll() {
	if f.role == detached || f.Folder.Fill != route.FillWhole && f.Folder.Fill != route.FillPlayed {
		return
	}
	f.wantsAll = true
	if v := f.version; v != nil {
		// Without a limit, two resources that do not fit together would evict each other for ever.
		if v.Resource.Stopped && v.Resource.Evictions <= maxRestarts {
			f.m.store.Index.SetFillStopped(v, false)
		}
		f.m.store.Index.SetPlayed(v, f.Folder.Fill == route.FillPlayed)
	}
}

// followStore acts on what has changed in the store, or with time, before a plan is made.
func (f *fill) followStore() {
	switch v := f.version; {
	case v == nil || f.role == detached:
	case v.Gone && len(f.orders) > 0:
		f.discard(nil)
	case v.Gone:
		f.detach()
	case v.Size < 0 && f.abilities.unjoinable && f.wantsAll && len(f.readers)+len(f.orders) == 0:
		// A body with neither length nor validator may never end.
		left := broadcastLasts - time.Since(f.usedAt)
		if f.wantsAll = left > 0 && f.lacking(span.Range{End: span.Endless}).Start <= f.run.Pos+f.Folder.ReadAheadBytes; f.wantsAll {
			f.schedule.alarm.Within(left)
		}
	case f.stores() && !f.told.tooLarge && !f.m.store.Index.Fits(v) && (len(f.orders) == 0 || f.orders[0].Ranges == nil):
		f.told.tooLarge = true
		f.m.Explain(f.Target, skip.TooLarge, f.Key+" is larger than the room in the cache, so at most the part that was read last is stored. Raise maxBytes or maxCacheFraction.")
	}
	f.writer.trim()
	f.changed.Notify()
}

// detach cuts the fill off from the store. Its readers go on, and its orders end.
func (f *fill) detach() {
	if f.role == detached {
		return
	}
	f.become(detached)
	f.wantsAll = false
	for _, o := range f.orders {
		o.fail(cmp.Or(f.skipped, fault.New(fault.Cancelled, "%s was deleted while it was being downloaded.", f.Key)))
	}
	if v := f.version; v != nil && !v.Gone {
		f.version = store.Unstored(f.Key, v.Representation)
		for _, r := range f.readers {
			if r.version == v {
				r.version = f.version
			}
		}
		f.m.store.Index.Release(v)
	}
	f.changed.Notify()
	f.schedule.wake()
}

// skip has the resource served from now on without being stored.
func (f *fill) skip(entry skip.Entry, code fault.Code) error {
	f.skipped = fault.New(code, "%s is not stored: %s", f.Key, entry.Message)
	if entry.Message, entry.Access = f.skipped.Message, f.abilities.access; f.role == serving {
		f.m.Skip(f.Target, entry)
	}
	f.detach()
	return f.skipped
}

const (
	noValidator = "it has no strong ETag and no Last-Modified, so its ranges cannot be joined safely. Have the server send one of those headers."
	unstable    = "its ETag, Last-Modified or size keeps changing. Make every server send the same ones."
	growing     = "it has grown while it was being read. It is stored when it is next read from the start."
)

// errAgain ends a transfer whose answer shows that a different request is needed. It does not count as a failure.
var errAgain = errors.New("ask again in another way")

// adopt checks a response's version against ours, and starts afresh unless they are the same.
func (f *fill) adopt(t *openTransfer, answer *transfer.Transfer) error {
	old := f.version
	if old == nil {
		f.begin(answer.Representation)
		return nil
	}
	verdict := origin.Compare(old.Representation, answer.Representation)
	if verdict == origin.Same {
		f.m.store.Index.SetSize(old, answer.Size)
		if answer.Sent.FinalURL == "" && f.role == serving {
			f.m.store.Index.Confirm(old, answer.Details)
		}
		return nil
	}
	if verdict == origin.Different && !old.Gone && f.role == serving {
		f.m.host.Emit(old.Event(event.Changed))
	}
	r := t.reader
	startsOver := r != nil && r.undecided() && r.rest().Start < answer.Range.Start
	midway := answer.Range.Start > 0 && (!startsOver || r.rest().Start > 0)
	switch {
	case old.Source.Redirected() && answer.Source.Redirected():
		f.m.restitched.Add(f.Key, skip.Entry{}, time.Now())
	case midway && old.Size >= 0 && answer.Size > old.Size && len(f.orders) == 0:
		f.discard(t)
		return f.skip(skip.Entry{Reason: skip.Unstable, Message: growing, OneReading: true}, fault.Changed)
	}
	if f.restarts >= maxRestarts && f.role != detached {
		return f.giveUp(t, verdict)
	}
	if startsOver {
		f.discard(t) // the reader starts over, with one request for all that it needs
		return errAgain
	}
	f.abandon(t)
	f.restarts++
	f.begin(answer.Representation)
	return nil
}

func (f *fill) begin(rep httprange.Representation) {
	if f.role == detached {
		f.version = store.Unstored(f.Key, rep)
		return
	}
	f.version, f.index = f.m.store.Index.Begin(f.Key, f.Folder.Name, rep, f.role == replacing), nil
	f.m.store.Index.SetFillStopped(f.version, false)
	if f.wantsAll {
		f.wantAll()
	}
	f.m.store.Index.Hold(f.version, &store.Hold{})
	f.m.host.Log("%s: begins a version of %d bytes", f.Key, rep.Size)
	if rep.Size == 0 {
		f.writer.seal(f.writer.Grow(0, time.Now()))
	}
}

// abandon drops what has arrived of the version, and ends every transfer but one.
func (f *fill) abandon(kept *openTransfer) {
	f.writer.Clear()
	for _, t := range slices.Clone(f.transfers) {
		if t != kept {
			t.end(nil)
		}
	}
}

// discard throws away a version whose bytes cannot be trusted or continued.
func (f *fill) discard(kept *openTransfer) {
	f.abandon(kept)
	if v := f.version; v != nil {
		f.version, f.index = nil, nil
		f.restarts++
		f.m.store.Index.Drop(v)
	}
	f.changed.Notify()
}

func (f *fill) giveUp(kept *openTransfer, verdict origin.Verdict) error {
	f.discard(kept)
	if verdict == origin.Different {
		return f.skip(skip.Entry{Reason: skip.Unstable, Message: unstable}, fault.Changed)
	}
	return f.skip(skip.Entry{Reason: skip.NoValidator, Message: noValidator}, fault.Changed)
}

// completed announces a version that has become whole, and serves it from now on.
func (f *fill) completed(v *store.Version) {
	f.restarts = 0
	f.m.store.Index.Promote(v)
	if f.role == replacing {
		if old := f.m.serving[f.Key]; old != nil {
			old.detach()
		}
		f.become(serving)
	}
	f.m.host.Completed(v)
}

// diskBehind reports whether so much is waiting to be written that we stop reading bodies, to bound memory.
func (f *fill) diskBehind() bool {
	return f.writer.Ranges(buffer.Writing).Len() >= max(2*f.m.store.Index.SpanBytes(), 8<<20)
}
