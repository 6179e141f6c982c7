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
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/pace"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/plan"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/skip"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
)

// replanBytes is how much may arrive, or be read, between two plans.
const replanBytes = 256 << 10

// openTransfer is a transfer of a fill, from its request to its end.
type openTransfer struct {
	f   *fill
	url string
	// reader is whom it was started for, or nil. brought marks a response that was there already.
	reader  *Reader
	brought bool
	asked   httprange.Spec
	// pos is the next byte to arrive and bodyEnd where they stop. The plan allows reading up to until.
	pos, bodyEnd, until int64
	// beside is how many other requests we had open to the origin when this one began.
	beside int

	startedAt, answeredAt time.Time
	// silentSince is zero unless we are waiting for the origin, and reading adds up those waits.
	silentSince time.Time
	reading     time.Duration
	received    int64

	cancel            context.CancelFunc
	progressed, ended bool
}

// start asks the origin for r. It sends the reader's own request if that asks for exactly r.
func start(f *fill, r span.Range, reader *Reader) {
	req := transfer.Request{Key: f.Key, Access: f.abilities.access}
	req.Page, req.Folder, req.Mode, req.Background = f.Page, f.Folder.Name, origin.Own, reader == nil
	if f.version != nil {
		req.Known = new(f.version.Representation)
	} else if len(f.orders) > 0 && len(f.readers) == 0 {
		req.AtOnceBytes = f.schedule.pace.AtOnceBytes()
	}
	asked := httprange.Spec{Range: r}
	if reader != nil {
		if req.Page = reader.Page; reader.SeesRedirects {
			req.Access.FinalURL = ""
		}
		asked, req.Mode = reader.request(r)
	}
	switch {
	case req.Mode == origin.AsPage:
		req.Range = reader.asked.Range
	case f.abilities.takesRange():
		req.Range = asked.Header()
	}
	f.m.host.Log("%s: asks the origin for %q (%s)", f.Key, req.Range, req.Mode)
	t := &openTransfer{f: f, url: req.URL, reader: reader, asked: asked, beside: f.schedule.connections()}
	t.launch(func(ctx context.Context) (*transfer.Transfer, error) { return transfer.Start(ctx, f.m.network, req) })
}

// bring begins a transfer from a response that has already been fetched, such as by a Background Fetch.
func bring(f *fill, check func(context.Context) (*transfer.Transfer, error)) {
	t := &openTransfer{f: f, url: f.URL, brought: true, asked: httprange.Spec{Range: span.Range{End: span.Endless}}}
	t.launch(check)
}

func (t *openTransfer) launch(open func(context.Context) (*transfer.Transfer, error)) {
	f := t.f
	ctx, cancel := context.WithCancel(context.Background())
	if t.pos, t.bodyEnd = t.asked.Start, t.asked.End; t.asked.Suffix > 0 {
		if t.bodyEnd = span.Endless; f.size() < span.Endless {
			t.pos = t.asked.Resolve(f.size()).Start
		}
	}
	t.cancel, t.startedAt = cancel, time.Now()
	t.awaitOrigin()
	f.transfers, f.abilities.askedAt = append(f.transfers, t), t.startedAt
	f.m.turn.Go(func() {
		var answer *transfer.Transfer
		var err error
		f.m.turn.Block(func() { answer, err = open(ctx) })
		if answer != nil && !t.ended {
			if err = t.admit(answer, err); err == nil {
				err = t.pump(ctx, answer)
			} else if t.passOn(answer, err) {
				answer = nil
			}
		}
		answer.Close()
		t.end(err)
	})
}

func (t *openTransfer) rest() span.Range { return span.Range{Start: t.pos, End: t.bodyEnd} }

func (t *openTransfer) answered() bool { return !t.answeredAt.IsZero() }

// moving is false while the body is left unread.
func (t *openTransfer) moving() bool { return !t.answered() || t.pos < t.until }

func (t *openTransfer) state() plan.Transfer {
	// After a failure, a reader's request is timed out as a background one is.
	firstTry := t.reader != nil && t.reader.failures == 0
	return plan.Transfer{Rest: t.rest(), AnsweredAt: t.answeredAt, SilentSince: t.silentSince, ForReader: firstTry, Brought: t.brought}
}

func (t *openTransfer) awaitOrigin() {
	t.silentSince = time.Now()
	t.f.schedule.alarm.Within(t.f.m.stall)
}

// errNotForPage ends a transfer whose response the page must get from the network itself, and not from us.
var errNotForPage = errors.New("this request needs the network's own response")

// admit decides whether a response is kept. checked is the error of the transfer's own check.
func (t *openTransfer) admit(answer *transfer.Transfer, checked error) error {
	f := t.f
	f.abilities.access = answer.Access
	var refusal *origin.Refusal
	switch {
	case errors.As(checked, &refusal):
		return t.refused(answer, refusal)
	case t.brought && (checked != nil || !answer.Entire() && !answer.CanJoin()):
		return errAgain
	case errors.Is(checked, origin.ErrUnsatisfiable) && answer.Sent.Mode == origin.AsPage:
		return errNotForPage
	case checked == nil && t.reader != nil && answer.Sent.Mode == origin.AsPage && !t.reader.Accepts(answer.Representation):
		return errNotForPage
	}
	if t.brought {
		f.abilities.offered, f.abilities.unjoinable = true, !answer.CanJoin()
	} else if err := t.learn(answer, checked); err != nil {
		return err
	}
	if err := f.adopt(t, answer); err != nil {
		return err
	}
	if t.reader != nil && answer.Sent.Mode == origin.AsPage && answer.Size < 0 && answer.Head().ContentEncoding == "" {
		t.reader.announcedLength = answer.Head().ContentLength
	}
	if t.reader != nil && f.backoff.Halted() {
		f.backoff = pace.Backoff{} // this request has what the refused one lacked
	}
	t.answeredAt, t.silentSince = time.Now(), time.Time{}
	if t.pos, t.bodyEnd = answer.Range.Start, answer.Range.End; !t.brought {
		f.schedule.pace.Latency = t.answeredAt.Sub(t.startedAt)
	}
	f.changed.Notify()
	f.schedule.wake()
	return nil
}

func (t *openTransfer) learn(answer *transfer.Transfer, checked error) error {
	f := t.f
	if specs, _ := httprange.Parse(answer.Sent.Range); len(specs) == 1 {
		t.asked = specs[0]
	}
	why := f.abilities.learn(answer, t.asked, checked)
	switch {
	case why == nil:
		return nil
	case answer.Sent.Range == "":
		return fault.New(fault.HTTP, "The origin's answers for %s cannot be used: %v.", f.Key, why)
	case errors.Is(why, errUnjoinable):
		if f.abilities.ranges == plan.Broken || answer.Sent.Mode == origin.AsPage && !f.wantsAll && len(f.orders) == 0 {
			f.m.Explain(f.Target, skip.NoValidator, f.Key+" is not stored: "+noValidator)
		}
		return why
	}
	f.m.host.Log("%s: asks for the whole file, since %v", f.Key, why)
	return errAgain
}

func (t *openTransfer) refused(answer *transfer.Transfer, refusal *origin.Refusal) error {
	f := t.f
	switch refusal.Kind {
	case origin.Impostor, origin.Unfit:
		f.m.Explain(f.Target, skip.NotTheFile, refusal.Error())
	case origin.Live:
		f.discard(t)
		f.m.Explain(f.Target, skip.Live, refusal.Error())
	case origin.Status:
		if answer.Sent.Range == "" && f.abilities.unjoinable && !f.abilities.takesRange() && refusal.Status >= 400 && !refusal.Passing() {
			return f.skip(skip.Entry{Reason: skip.NoValidator, Message: noValidator}, fault.Changed)
		}
	}
	return refusal
}

// passOn gives a response that we do not keep to the reader for whom it was asked, if it is the
// answer that the page would have had. It reports whether the reader took it.
func (t *openTransfer) passOn(answer *transfer.Transfer, why error) bool {
	r := t.reader
	if r == nil || !r.undecided() || errors.Is(why, errAgain) || r.after(t).Ignores(t.failure(why)) {
		return false
	}
	var refusal *origin.Refusal
	// Any other range would have had the same error, or the same whole body.
	same := errors.As(why, &refusal) && (refusal.Status == 200 && !r.asked.Conditional ||
		refusal.Status >= 400 && refusal.Status != 416 && (answer.Sent.Range == "") == (r.asked.Range == ""))
	// An answer from the final URL would not show that it was redirected, which an element never asks.
	if answer.Sent.Mode != origin.AsPage && !same || answer.Sent.FinalURL != "" && r.Use != origin.Media {
		return false
	}
	r.fail(&PassOn{Response: answer.Response, Access: answer.Access})
	return true
}

// pump reads the body for as long as the plan allows.
func (t *openTransfer) pump(ctx context.Context, body *transfer.Transfer) error {
	f := t.f
	for {
		if err := f.m.turn.Until(ctx, &f.changed, func() bool { return t.rest().Empty() || t.pos < t.until && !f.diskBehind() }); err != nil || t.ended {
			return err
		}
		var chunk blob.Blob
		var err error
		end := min(t.bodyEnd, f.size())
		t.awaitOrigin()
		f.m.turn.Block(func() { chunk, err = body.Next(ctx, end) })
		t.reading, t.silentSince = t.reading+time.Since(t.silentSince), time.Time{}
		switch {
		case t.ended:
			return nil
		case errors.Is(err, transfer.ErrOverrun):
			return t.overran()
		case errors.Is(err, io.EOF):
			return t.finish()
		case err != nil:
			return err
		}
		if t.keep(chunk); t.pos == end {
			return t.finish()
		}
	}
}

// keep takes those of the chunk's bytes that we lack.
func (t *openTransfer) keep(chunk blob.Blob) {
	f := t.f
	arrived := span.Range{Start: t.pos, End: t.pos + chunk.Len()}
	for fresh := f.lacking(arrived); !fresh.Empty(); fresh = f.lacking(span.Range{Start: fresh.End, End: arrived.End}) {
		f.writer.add(fresh.Start, chunk.Slice(fresh.Start-arrived.Start, fresh.End-arrived.Start))
		t.progressed = true
		f.progressed()
	}
	t.pos, t.received = arrived.End, t.received+chunk.Len()
	f.m.store.Counters.BytesFromNetwork += chunk.Len()
	// If we have paused reading, chunks come from the browser's buffers, and their timing is not the network's.
	if elapsed := time.Since(t.answeredAt); !t.brought && t.reading >= elapsed/2 {
		f.schedule.pace.Measure(t.received, elapsed, t.rest().Empty())
	}
	if t.pos >= t.until || arrived.Start/replanBytes != arrived.End/replanBytes {
		f.schedule.wake()
	}
	f.changed.Notify()
}

func (t *openTransfer) overran() error {
	f := t.f
	if f.discard(t); f.restarts > maxRestarts {
		return f.giveUp(t, origin.Different)
	}
	return fault.New(fault.HTTP, "The origin sent more of %s than its headers announced. Check its compression settings.", f.Key)
}

// finish handles the clean end of the body.
func (t *openTransfer) finish() error {
	f := t.f
	switch {
	case f.version.Size < 0:
		// The last span records the size, so there must be one, if only an empty one.
		f.m.store.Index.SetSize(f.version, t.pos)
		t.progressed = true
		f.writer.Grow(t.pos, time.Now())
	case !t.progressed && !t.brought && !f.lacking(t.asked.Resolve(f.size()).First(1)).Empty():
		return fault.New(fault.HTTP, "The origin does not send the bytes of %s that it is asked for. Check its support for Range.", f.Key)
	}
	t.bodyEnd = t.pos
	if t.received == f.version.Size && !t.brought {
		f.schedule.pace.Fetched(t.received, time.Since(t.startedAt))
	}
	return nil
}

// end stops the transfer at once, and keeps what has arrived. Only its first call counts.
func (t *openTransfer) end(err error) {
	if t.ended {
		return
	}
	f := t.f
	t.ended = true
	t.cancel()
	f.transfers = slices.DeleteFunc(f.transfers, func(other *openTransfer) bool { return other == t })
	f.writer.flushUnfed()
	switch {
	case errors.Is(err, errAgain), errors.Is(err, errNotForPage), errors.Is(err, errUnjoinable):
	case err != nil:
		f.failed(t, err)
	case !t.rest().Empty():
		// Pause after a request that brought nothing, so that starting and stopping cannot spin.
		switch f.schedule.stoppedAt = time.Now(); {
		case t.progressed:
		case t.reader != nil:
			t.reader.notBefore = time.Now().Add(pace.ReaderDelay)
		default:
			f.backoff.Failed(time.Now(), true, 0)
		}
	}
	if len(f.readers) > 0 || t.progressed {
		f.usedAt = time.Now()
	}
	f.changed.Notify()
	f.schedule.wake()
}
