package fill

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

const (
	// readerTries is how often a reader's transfer may fail in a row. Media elements retry by themselves.
	readerTries = 3
	// readerHolds is how long an idle reader keeps its bytes from eviction.
	readerHolds = 5 * time.Minute
	// A reader is fed from the store in pieces that grow from firstPiece to lastPiece.
	firstPiece = 128 << 10
	lastPiece  = 4 << 20
	// oneRequestBytes is the longest closed range that is asked for in one go.
	oneRequestBytes = 8 << 20

	// A response that joins stored bytes to new ones waits up to confirmWait to hear that they are
	// of one version, unless the origin was asked within confirmLasts.
	confirmWait  = time.Second
	confirmLasts = 2 * time.Second
)

// ErrChanged tells a reader that its version is no longer the origin's.
var ErrChanged = fault.New(fault.Changed, "The file changed at the origin while it was being read. Request it again.")

// Rejected carries the origin's own answer, for the page to have. The receiver owns the response.
type Rejected struct{ origin.Response }

func (*Rejected) Error() string { return "the origin did not send the file" }

// Reader gives one response its bytes, all of one version. Call Describe, Start, Next until io.EOF,
// and always Close. Only the first two may fail with a *Bypass or a *Rejected.
type Reader struct {
	s       *session
	version *store.Version
	// parts is what is left to read. It is nil until Start.
	parts    []span.Range
	started  bool
	consumed int64
	readAt   time.Time

	awaited  *transfer
	rejected origin.Response
	failures int
	hasAsked bool
}

// Open joins the resource's session. The resource must have been looked up in the store.
func (m *Manager) Open(t Target) *Reader {
	s := m.session(t)
	s.requested(t)
	r := &Reader{s: s, readAt: time.Now()}
	s.readers = append(s.readers, r)
	m.owner.WorkChanged()
	return r
}

// Close leaves the session. It may be called more than once.
func (r *Reader) Close() {
	s := r.s
	if !slices.Contains(s.readers, r) {
		return
	}
	if s.run.leader == r {
		// A reader who leaves early has sought or gone away: what lay ahead of it is stale.
		if s.run.leader = nil; !r.rest().Empty() {
			s.run.requests, s.run.bytes = 0, 0
		}
	}
	if r.rejected != nil {
		r.rejected.Close()
	}
	s.readers = slices.DeleteFunc(s.readers, func(other *Reader) bool { return other == r })
	s.usedAt = time.Now()
	// At a seek, the new request can come before the news that the old one is over.
	if next := s.run.leader; next != nil && !r.rest().Empty() && next.hasAsked && next.consumed < minRequestBytes && next.rest().Len() >= minRequestBytes {
		s.giveWay()
	}
	s.review()
	s.m.wake()
}

// undecided reports whether the reader could still answer with something other than the file.
func (r *Reader) undecided() bool {
	return !r.started && r.rejected == nil && slices.Contains(r.s.readers, r)
}

// rest is what is left of the part being read.
func (r *Reader) rest() span.Range {
	if len(r.parts) == 0 {
		return span.Range{}
	}
	return r.parts[0].Intersect(span.Range{End: sizeOf(r.version)})
}

func (r *Reader) needs(other span.Range) bool { return slices.ContainsFunc(r.parts, other.Overlaps) }

// next is the stretch that the reader is about to need. It grows as the reader shows its appetite.
func (r *Reader) next() span.Range {
	rest := r.rest()
	window := max(firstRequestBytes, 8*r.consumed)
	if r.consumed+rest.Len() <= oneRequestBytes && rest.End < r.s.size() {
		window = oneRequestBytes
	}
	return rest.First(max(min(window, r.s.Folder.ReadAheadBytes, 2*maxRequestBytes), nearBytes))
}

// Describe returns the version that the reader is going to get, asking the origin for the first of
// the request's ranges if need be. The size may be unknown only where httprange.Answer can do without.
func (r *Reader) Describe(ctx context.Context, specs []httprange.Spec) (httprange.Representation, error) {
	s := r.s
	first := httprange.Spec{Range: span.Range{End: span.Endless}}
	if len(specs) > 0 {
		first = specs[0]
	}
	if v := s.version; v != nil && v.Size < 0 && !origin.CanJoin(v.Representation) && time.Since(s.askedAt) > confirmLasts {
		return httprange.Representation{}, s.access.bypass() // a live stream is joined where it is now
	}
	for !r.described(first, len(specs)) {
		if r.awaited == nil || r.awaited.ended {
			if err := r.judge(ctx); err != nil {
				return httprange.Representation{}, err
			}
			if r.described(first, len(specs)) {
				break
			}
			if s.style == inOneGo && s.honoursRange && (first.Suffix > 0 || first.Start > firstRequestBytes) {
				return httprange.Representation{}, s.access.bypass()
			}
			if len(s.transfers) > 0 {
				r.awaited = s.transfers[0]
			} else {
				r.ask(r.opening(first))
			}
		}
		if err := r.wait(ctx); err != nil {
			return httprange.Representation{}, err
		}
	}
	r.version, r.awaited = s.version, nil
	return r.version.Representation, nil
}

func (r *Reader) described(first httprange.Spec, count int) bool {
	s := r.s
	switch {
	case s.version == nil || s.version.Size >= 0:
		return s.version != nil
	case count > 1 || first.Empty():
		return false
	case first.End < span.Endless:
		return s.lacking(first.Range).Empty()
	default:
		return first.Start == 0
	}
}

// opening is the request that tells us the version, and brings the reader's first bytes with it.
func (r *Reader) opening(first httprange.Spec) httprange.Spec {
	s := r.s
	switch {
	case s.version != nil:
		return httprange.Spec{Range: s.lacking(span.Range{End: span.Endless}).First(firstRequestBytes)}
	case first.Suffix > 0 && first.Suffix <= firstRequestBytes && !s.CrossOrigin: // elsewhere it needs a preflight
		return first
	case first.Empty() || first.Start > httprange.MaxSize:
		return httprange.Spec{Range: span.Range{End: 1}}
	}
	r.parts = []span.Range{first.Range}
	defer func() { r.parts = nil }()
	return httprange.Spec{Range: r.next()}
}

// Start sets the ranges to read, and returns once the first byte is at hand.
func (r *Reader) Start(ctx context.Context, parts []span.Range) error {
	s := r.s
	r.parts = append([]span.Range{}, slices.DeleteFunc(parts, span.Range.Empty)...)
	if len(r.parts) > 0 {
		s.run.begin(r, r.parts[0].Start)
		s.review()
		s.m.wake()
		if err := r.confirm(ctx); err != nil {
			return err
		}
		if err := r.await(ctx); err != nil && !errors.Is(err, io.EOF) {
			return err
		}
	}
	r.started = true
	return nil
}

// confirm gives the origin the chance to show a new version while the response can still start over.
func (r *Reader) confirm(ctx context.Context) error {
	s := r.s
	gap := s.lacking(r.rest())
	joinable := origin.CanJoin(r.version.Representation)
	if gap.Empty() || gap.Start == r.rest().Start || len(s.transfers) > 0 || s.m.owner.Connection().Offline ||
		joinable && time.Since(s.askedAt) < confirmLasts {
		return nil
	}
	patience, cancel := context.WithTimeout(ctx, confirmWait)
	defer cancel()
	for {
		t := s.start(httprange.Spec{Range: gap.First(min(firstRequestBytes, r.next().Len()))}, nil, nil)
		if s.m.turn.Until(patience, &s.changed, func() bool { return t.answered() || t.ended }) != nil || t.answered() || t.style == s.style {
			return ctx.Err()
		}
	}
}

// Next returns the next bytes, in the host's memory. They never cross the end of a part.
func (r *Reader) Next(ctx context.Context) (blob.Blob, error) {
	for {
		r.readAt = time.Now()
		if err := r.await(ctx); err != nil {
			return nil, err
		}
		s, rest := r.s, r.rest()
		if b := s.batchAt(rest.Start); b != nil {
			return r.deliver(b.take(rest)), nil
		}
		v := r.version
		piece, err := s.m.store.Read(v, rest.First(min(max(firstPiece, r.consumed), lastPiece)))
		if err == nil {
			s.m.store.Touch(v, rest.First(piece.Len()))
			s.m.store.Counters.BytesFromCache += piece.Len()
			return r.deliver(piece), nil
		}
		if !errors.Is(err, store.ErrMissing) {
			s.m.owner.Log("%s: goes on from the network, since storage failed: %v", s.Key, err)
			r.leaveStore()
		}
	}
}

// leaveStore moves the reader to a session of its own that has nothing stored.
func (r *Reader) leaveStore() {
	old := r.s
	if !slices.Contains(old.readers, r) {
		return
	}
	r.Close()
	r.version, r.awaited = store.Unstored(old.Key, r.version.Representation), nil
	r.s = old.m.newSession(old.Target, r.version)
	r.s.detached, r.s.access, r.s.readers = true, old.access, []*Reader{r}
}

func (r *Reader) deliver(piece blob.Blob) blob.Blob {
	s := r.s
	r.parts[0].Start += piece.Len()
	r.consumed += piece.Len()
	r.failures, r.awaited = 0, nil
	if s.run.leader == r {
		s.run.advance(piece.Len())
	}
	if r.rest().Empty() {
		r.parts = r.parts[1:]
	}
	s.trim()
	if !r.version.Complete() {
		r.prefetch()
		s.changed.Notify()
		if gap, urgent := s.goal(); urgent && !gap.Empty() && s.mayAddTransfer(true) {
			s.m.wake()
		}
	}
	return piece
}
