package fill

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/retry"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	// maxRestarts bounds the versions begun, in a row, that never become whole.
	maxRestarts = 3
	// fillTries is how often a fill fails in a row before it waits for the next read.
	fillTries    = 20
	writeTries   = 3
	firstBackoff = 500 * time.Millisecond
	// notFoundLasts is how long fills leave alone what the origin says is not there.
	notFoundLasts = 5 * time.Minute
)

// style is the kind of request that a resource's origin can answer usefully. It only ever advances.
type style int

const (
	byRanges style = iota
	// inOneGo asks for "bytes=0-", as responses cannot be joined. With a Range header the browser
	// asks for no compression.
	inOneGo
	// withoutRange is for an origin whose partial responses cannot be placed.
	withoutRange
)

// session is everything that is going on for one resource.
type session struct {
	m *Manager
	Target
	host *host
	// version is nil until the store or the origin has described the resource.
	version *store.Version
	// completed is the version that has been announced as whole.
	completed *store.Version
	// A replacement fills Resource.Next. A detached session stores nothing and takes no new reader.
	replacement, detached bool

	readers   []*Reader
	wants     []*want
	transfers []*transfer
	batches   []*batch
	changed   turn.Signal
	usedAt    time.Time

	style style
	// honoursRange is what the last response showed; hidesRange that CORS kept its headers from us.
	honoursRange, hidesRange bool
	access                   access
	// askedAt is when the origin was last asked which version it has.
	askedAt  time.Time
	restarts int
	// skipped is why the resource is served without being stored.
	skipped *fault.Error

	run run
	// filling is set while the whole resource is wanted in the background.
	filling bool
	// announced holds the events that are sent once for a session.
	announced        struct{ fill, tooLarge bool }
	lastRequestBytes int64
	// failures counts transfers without progress, and refusals writes, each in a row.
	failures, refusals int
	retryAt            time.Time
	// halted is set by a failure that only a new request can mend.
	halted      bool
	awaitsIndex bool
}

func (s *session) active() bool {
	return len(s.readers)+len(s.wants)+len(s.transfers)+len(s.batches) > 0
}

func (s *session) stores() bool {
	return !s.detached && (s.Folder.Fill != route.FillNever || len(s.wants) > 0 || s.replacement)
}

// requested takes up the newest request: its URL may carry a fresh signature.
func (s *session) requested(t Target) {
	if t.URL != s.URL && s.halted {
		s.failures, s.retryAt = 0, time.Time{}
	}
	s.Target, s.halted = t, s.halted && time.Now().Before(s.retryAt)
	if s.version != nil {
		s.version.Resource.Accessed = time.Now()
	}
	if s.Folder.Fill != route.FillWhole {
		return
	}
	s.filling = true
	// Two resources that do not fit together would otherwise fetch each other out for ever.
	if v := s.version; v != nil && v.Resource.Evictions <= maxRestarts {
		v.Resource.Settled = false
	}
}

// detach cuts the session off from the store. Its readers go on, and its downloads end.
func (s *session) detach() {
	if s.detached {
		return
	}
	s.detached, s.filling = true, false
	s.unlist()
	for _, w := range s.wants {
		w.fail(cmp.Or(s.skipped, fault.New(fault.Cancelled, "%s was deleted while it was being downloaded.", s.Key)))
	}
	if v := s.version; v != nil && !v.Gone {
		s.version = store.Unstored(s.Key, v.Representation)
		for _, r := range s.readers {
			if r.version == v {
				r.version = s.version
			}
		}
		if s.m.sessionOf(v) == nil {
			s.m.store.Release(v)
		}
	}
	s.review()
	s.m.wake()
}

func (s *session) unlist() {
	for _, listed := range [...]map[string]*session{s.m.serving, s.m.replacing} {
		if listed[s.Key] == s {
			delete(listed, s.Key)
		}
	}
}

// adopt checks a response's version against ours, and starts afresh unless they are the same.
func (s *session) adopt(t *transfer, rep httprange.Representation) error {
	if old := s.version; old != nil {
		verdict := origin.Compare(old.Representation, rep)
		if verdict == origin.Same {
			old.Size = max(old.Size, rep.Size)
			old.Resource.Checked = time.Now()
			return nil
		}
		if verdict == origin.Different && !old.Gone && !s.replacement {
			s.m.owner.Emit(old.Event(event.Changed))
		}
		s.abandon(t)
		if s.restarts++; s.restarts > maxRestarts && !s.detached {
			return s.giveUp(verdict)
		}
	}
	if s.detached {
		s.version = store.Unstored(s.Key, rep)
		return nil
	}
	s.version = s.m.store.Begin(s.Key, s.Folder.Name, rep, s.replacement)
	s.hold()
	s.version.Resource.Settled = false
	s.m.owner.Log("%s: begins a version of %d bytes", s.Key, rep.Size)
	return nil
}

// abandon drops what has arrived of the version, and ends every transfer but one.
func (s *session) abandon(kept *transfer) {
	for _, b := range s.batches {
		b.abandon()
	}
	s.batches = nil
	for _, t := range slices.Clone(s.transfers) {
		if t != kept {
			t.end(nil)
		}
	}
}

// discard throws away a version whose bytes cannot be trusted or continued.
func (s *session) discard(kept *transfer) {
	s.abandon(kept)
	if v := s.version; v != nil {
		s.version = nil
		s.restarts++
		s.m.store.Drop(v)
	}
	s.changed.Notify()
}

func (s *session) giveUp(verdict origin.Verdict) error {
	s.discard(nil)
	if verdict == origin.Different {
		return s.skip(Unstable, "its ETag, Last-Modified or size keeps changing. Make every server send the same ones.")
	}
	return s.skip(NoValidator, "it has no strong ETag and no Last-Modified, so a transfer that was cut off cannot be continued. Send one of them.")
}

// skip serves the resource from now on without storing it.
func (s *session) skip(reason Reason, why string) error {
	code := fault.Changed
	if reason == Endless {
		code = fault.InsufficientSpace
	}
	s.skipped = fault.New(code, "%s is not stored: %s", s.Key, why)
	if !s.replacement {
		s.m.skip(s.Target, skip{reason: reason, message: s.skipped.Message, access: s.access})
	}
	s.detach()
	return s.skipped
}

// failed notes a transfer that ended badly, and holds background traffic for a while.
func (s *session) failed(t *transfer, err error) {
	s.m.owner.Log("%s: transfer failed at %d: %v", s.Key, t.pos, err)
	if !t.progressed {
		s.failures++
	}
	wait := retry.Delay(firstBackoff, s.failures)
	var refusal *origin.Refusal
	if errors.As(err, &refusal) {
		wait = max(wait, refusal.RetryAfter)
		// A newer request may have come meanwhile, with a signature that is still good.
		s.halted = !refusal.Passing() && t.url == s.URL
		if fault.Is(err, fault.NotFound) {
			wait = notFoundLasts
		}
	}
	if !t.progressed && (refusal == nil || refusal.Passing()) {
		s.host.breaker.Failed()
	}
	s.retryAt = time.Now().Add(wait)
	s.halted = s.halted || s.failures >= fillTries && len(s.wants) == 0
	for _, w := range s.wants {
		w.tried(err, t.progressed, s.halted)
	}
}

// progressed notes that the origin has sent bytes that we lacked.
func (s *session) progressed() {
	s.failures, s.halted = 0, false
	if s.refusals == 0 {
		s.retryAt = time.Time{}
	}
	s.host.breaker.Reset()
	for _, w := range s.wants {
		w.progressed()
	}
}

// refused notes that the store would not take bytes, and holds background traffic for a while.
func (s *session) refused(err error) {
	s.m.owner.Log("%s: not stored: %v", s.Key, err)
	if v := s.version; errors.Is(err, store.ErrTooLarge) && v.Size < 0 {
		_ = s.skip(Endless, "it has no Content-Length, and has outgrown the budget. Exclude live streams from the folder.")
		return
	}
	s.refusals++
	s.retryAt = time.Now().Add(retry.Delay(firstBackoff, s.refusals))
	// Room may come, and asking for it is free. Each failed write has cost a transfer.
	s.halted = s.halted || s.refusals >= fillTries || s.refusals >= writeTries && !errors.Is(err, store.ErrNoRoom)
	for _, w := range s.wants {
		w.refused(s, err)
	}
}

func (s *session) size() int64 { return sizeOf(s.version) }

// sizeOf is span.Endless while the size is unknown.
func sizeOf(v *store.Version) int64 {
	if v == nil || v.Size < 0 {
		return span.Endless
	}
	return v.Size
}

// lacking returns the first run of r that is neither stored nor in memory.
func (s *session) lacking(r span.Range) span.Range { return s.gap(r, nil) }

// unclaimed returns the first run of r that is lacking, and that no transfer is going to bring.
func (s *session) unclaimed(r span.Range) span.Range { return s.gap(r, s.transfers) }

func (s *session) gap(r span.Range, transfers []*transfer) span.Range {
	r.End = min(r.End, s.size())
	var held span.Set
	for _, b := range s.batches {
		held.Add(b.Range)
	}
	for _, t := range transfers {
		held.Add(t.rest())
	}
	for {
		gap := r
		if s.version != nil {
			gap = s.version.Stored.Gap(r)
		}
		if gap.Empty() {
			return gap
		}
		if free := held.Gap(gap); !free.Empty() {
			return free
		}
		r.Start = gap.End
	}
}
