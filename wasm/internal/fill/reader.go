package fill

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/plan"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
)

const (
	// A reader is fed from the store in pieces that grow from firstPiece to lastPiece.
	firstPiece = 128 << 10
	lastPiece  = 4 << 20

	// A response that joins stored bytes to new ones waits up to confirmWait to hear that they are
	// of one version, unless the origin was asked within confirmLasts. Redirects take longer, and
	// more often lead elsewhere.
	confirmWait           = time.Second
	confirmWaitRedirected = 5 * time.Second
	confirmLasts          = 2 * time.Second

	// playedAfter is how long an element that no page reports on must read to count as playing.
	playedAfter = 10 * time.Second
)

// Reader gives one response its bytes, all of one version. Call Describe, Start, Next until io.EOF,
// and always Close. Only the first two may fail with a *PassOn.
type Reader struct {
	Target
	asked   Asked
	f       *fill
	version *store.Version
	// parts is what is left to read. It is nil until Start.
	parts []span.Range
	// hasAsked is set once a request has been made for it, and started once the page has its head.
	hasAsked, started bool
	consumed          int64
	startedAt, readAt time.Time
	announcedLength   string

	waitingSince, notBefore time.Time
	toldWaiting             bool
	// failures counts its transfers in a row that brought nothing, and err ends it at its next gap.
	failures int
	err      error
}

func newReader(f *fill, t Target, asked Asked) *Reader {
	r := &Reader{Target: t, asked: asked, f: f, readAt: time.Now()}
	if (asked.StartsReading() || t.Use != origin.Media) && !f.active() && !f.version.HasFiles() {
		f.abilities.access.FinalURL = "" // nothing ties this reading to where the last one was led
	}
	f.requested(t)
	f.readers = append(f.readers, r)
	return r
}

// Close leaves the fill. It may be called more than once.
func (r *Reader) Close() {
	f := r.f
	if !slices.Contains(f.readers, r) {
		return
	}
	if f.leader == r {
		if f.leader = nil; !r.rest().Empty() {
			f.run.Break()
		}
	}
	if unclaimed := (*PassOn)(nil); errors.As(r.err, &unclaimed) && unclaimed.Response != nil {
		unclaimed.Response.Close()
	}
	f.readers = slices.DeleteFunc(f.readers, func(other *Reader) bool { return other == r })
	f.usedAt = time.Now()
	f.changed.Notify()
	f.schedule.wake()
}

// undecided reports whether the reader could still answer with something other than the file.
func (r *Reader) undecided() bool {
	return !r.started && r.err == nil && slices.Contains(r.f.readers, r)
}

// first is the first range of the request.
func (r *Reader) first() httprange.Spec {
	if len(r.asked.Specs) > 0 {
		return r.asked.Specs[0]
	}
	return httprange.Spec{Range: span.Range{End: span.Endless}}
}

// needsSize reports whether the request cannot be answered until the size is known.
func (r *Reader) needsSize() bool {
	first, v := r.first(), r.f.version
	switch {
	case r.parts != nil || v != nil && v.Size >= 0:
		return false
	case first.Empty() || first.Start > httprange.MaxSize:
		return true
	default:
		return v != nil && (len(r.asked.Specs) > 1 || first.End >= span.Endless && first.Start > 0)
	}
}

// rest is what is left of the part being read.
func (r *Reader) rest() span.Range {
	switch {
	case r.needsSize():
		return span.Range{End: span.Endless}
	case r.parts == nil:
		return r.first().Resolve(r.f.size())
	case len(r.parts) == 0:
		return span.Range{}
	default:
		return r.parts[0].Intersect(span.Range{End: sizeOf(r.version)})
	}
}

func (r *Reader) state() plan.Reader {
	if r.err != nil || r.version != nil && r.version != r.f.version {
		return plan.Reader{Started: true}
	}
	return plan.Reader{
		Rest: r.rest(), Consumed: r.consumed, NeedsSize: r.needsSize(), Asked: r.hasAsked, Started: r.started,
		AllAtOnce:    r.asked.Range == "" && r.Use != origin.Media || origin.NamesManifest(r.Key, ""),
		WaitingSince: r.waitingSince, NotBefore: r.notBefore,
	}
}

// request says how to ask for what the reader lacks: as the page did, if that comes to the same.
func (r *Reader) request(lacking span.Range) (httprange.Spec, origin.Mode) {
	f, first, whole := r.f, r.first(), span.Range{End: r.f.size()}
	r.hasAsked = true
	same := lacking.Intersect(whole) == first.Resolve(f.size())
	unplaced := f.version == nil && r.needsSize() && f.abilities.takesRange() && !f.abilities.unjoinable
	switch {
	case r.Use == origin.Media && r.asked.Range == "" && f.abilities.takesRange():
		// The browser asks for media without compression. Only a Range header does that for us.
		return httprange.Spec{Range: lacking}, origin.Own
	case !r.started && r.asked.Plain() && (same || unplaced) && (r.asked.Range == "" || f.abilities.takesRange()):
		return first, origin.AsPage
	case unplaced:
		return httprange.Spec{Range: span.Range{End: 1}}, origin.Own
	default:
		return httprange.Spec{Range: lacking}, origin.Own
	}
}

// Describe returns the version that the reader is going to get, once the origin has told of it.
// The size may be unknown only where httprange.Answer can do without.
func (r *Reader) Describe(ctx context.Context) (httprange.Representation, error) {
	f := r.f
	if v := f.version; v != nil && v.Size < 0 && f.abilities.unjoinable && time.Since(f.abilities.askedAt) > confirmLasts {
		return httprange.Representation{}, &PassOn{Access: f.abilities.access} // a broadcast is joined where it is now
	}
	for !r.described() {
		if err := r.wait(ctx); err != nil {
			return httprange.Representation{}, err
		}
	}
	r.version = f.version
	return r.version.Representation, nil
}

func (r *Reader) described() bool {
	v, first := r.f.version, r.first()
	return r.err == nil && v != nil && (v.Size >= 0 || !r.needsSize() && (first.End >= span.Endless || r.f.lacking(first.Range).Empty()))
}

// Access is how the origin has been found to let us in.
func (r *Reader) Access() transfer.Access { return r.f.abilities.access }

// AnnouncedLength is the Content-Length that the page's own request got, where we could not rely on it.
func (r *Reader) AnnouncedLength() string { return r.announcedLength }

// Start sets the ranges to read. It returns once the first byte is at hand, or is to be waited for.
func (r *Reader) Start(ctx context.Context, parts []span.Range) error {
	f := r.f
	if r.parts = append([]span.Range{}, slices.DeleteFunc(parts, span.Range.Empty)...); len(r.parts) > 0 {
		f.leader = r
		f.run.Begin(r.parts[0].Start)
		r.confirm(ctx)
		if err := r.await(ctx, func() bool { return r.failures > 0 && r.waitsAtGaps() }); err != nil && !errors.Is(err, io.EOF) {
			return err
		}
	}
	r.started, r.startedAt = true, time.Now()
	f.schedule.wake()
	return nil
}

// confirm gives the origin the chance to show a new version while the response can still start over.
func (r *Reader) confirm(ctx context.Context) {
	f := r.f
	gap := f.lacking(r.rest())
	recent := !f.abilities.unjoinable && time.Since(f.abilities.askedAt) < confirmLasts
	if f.schedule.replan(); gap.Empty() || gap.Start == r.rest().Start || recent {
		return
	}
	wait := confirmWait
	if r.version.Source.Redirected() {
		wait = confirmWaitRedirected
	}
	waiting, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	_ = f.m.turn.Until(waiting, &f.changed, func() bool {
		return !f.schedule.woken && !slices.ContainsFunc(f.transfers, func(t *openTransfer) bool { return t.reader == r && !t.answered() })
	})
}

// await returns once the reader's next byte is stored or in memory, or enough reports true.
func (r *Reader) await(ctx context.Context, enough func() bool) error {
	for {
		rest := r.rest()
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case r.err != nil && !r.started:
		case rest.Empty():
			return io.EOF
		case r.version != r.f.version:
			return ErrChanged
		case r.f.lacking(rest.First(1)).Empty() || enough():
			return nil
		}
		if err := r.wait(ctx); err != nil {
			return err
		}
	}
}

// wait returns after the fill's next change, or with the error that ends the reader.
func (r *Reader) wait(ctx context.Context) error {
	f := r.f
	if err := r.err; err != nil {
		r.err = ErrChanged // a response in it now belongs to the caller
		return err
	}
	if r.waitingSince.IsZero() {
		r.waitingSince = time.Now()
		// A reader at the head of a flowing transfer waits for each chunk, which calls for no plan.
		pos := r.rest().Start
		if r.consumed < replanBytes || !slices.ContainsFunc(f.transfers, func(t *openTransfer) bool { return t.pos == pos && t.moving() }) {
			f.schedule.wake()
		}
	}
	if r.failures > 0 && r.waitsAtGaps() {
		r.tellWaiting()
	}
	return f.m.turn.Wait(ctx, &f.changed)
}

func (r *Reader) fail(err error) {
	if r.err == nil {
		r.err = err
		r.f.changed.Notify()
	}
}

// Next returns the next bytes, which no change of the store can spoil. They never cross the end of a part.
func (r *Reader) Next(ctx context.Context) (blob.Blob, error) {
	for {
		r.readAt = time.Now()
		if err := r.await(ctx, func() bool { return false }); err != nil {
			return nil, err
		}
		f, rest, v := r.f, r.rest(), r.version
		if piece := f.writer.Take(rest); piece != nil {
			return r.deliver(piece), nil
		}
		piece, err := f.m.store.Bodies.Read(v, rest.First(min(max(firstPiece, r.consumed), lastPiece)))
		if err == nil {
			f.m.store.Index.Touch(v, rest.First(piece.Len()))
			f.m.store.Counters.BytesFromCache += piece.Len()
			return r.deliver(piece), nil
		}
		if !errors.Is(err, store.ErrMissing) {
			f.m.host.Log("%s: goes on from the network, since storage failed: %v", f.Key, err)
			r.leaveStore()
		}
	}
}

// leaveStore moves the reader to a fill of its own that has nothing stored.
func (r *Reader) leaveStore() {
	old := r.f
	if !slices.Contains(old.readers, r) {
		return
	}
	r.Close()
	r.version = store.Unstored(old.Key, r.version.Representation)
	r.f = old.m.add(r.Target, r.version, detached)
	r.f.abilities, r.f.readers = old.abilities, []*Reader{r}
}

func (r *Reader) deliver(piece blob.Blob) blob.Blob {
	f, before := r.f, r.consumed
	r.parts[0].Start += piece.Len()
	if r.consumed += piece.Len(); f.leader == r {
		f.run.Advance(piece.Len())
	}
	if r.rest().Empty() {
		r.parts = r.parts[1:]
	}
	if !r.waitingSince.IsZero() {
		if r.waitingSince, r.failures = (time.Time{}), 0; f.size() < span.Endless {
			f.schedule.readerWaitedAt = time.Now()
		}
	}
	if r.Use == origin.Media {
		r.notePlayback()
	}
	f.writer.trim()
	if before/replanBytes != r.consumed/replanBytes || slices.ContainsFunc(f.transfers, func(t *openTransfer) bool { return !t.moving() }) {
		f.schedule.wake()
	}
	return piece
}

func (r *Reader) notePlayback() {
	f := r.f
	r.tellResumed()
	if _, watched := f.m.watched[f.Key]; !watched && f.Folder.Fill == route.FillPlayed && !f.wantsAll && r.readAt.Sub(r.startedAt) >= playedAfter {
		f.wantAll()
		f.schedule.wake()
	}
}
