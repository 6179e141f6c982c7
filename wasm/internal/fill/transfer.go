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
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// errAgain ends a transfer that taught us a better way to ask. It is no failure.
var errAgain = errors.New("ask again in another style")

// transfer is one request to the origin, and its body.
type transfer struct {
	s *session
	// purpose is what is lacking, and asked what the session's style lets us ask for.
	purpose, asked httprange.Spec
	style          style
	url            string
	// pos is the next byte to arrive, and stop where we lose interest. bodyEnd is where the response ends.
	pos, stop, bodyEnd int64
	// whole marks a body that can only be had from its start, so that it is not worth interrupting.
	whole bool
	// brought marks a response that the browser has fetched for us.
	brought bool
	batch   *batch

	// starter, while it has no headers to send yet, gets the origin's own error as rejected.
	starter  *Reader
	rejected origin.Response

	startedAt, answeredAt time.Time
	// waitingSince is zero unless we are waiting for the origin.
	waitingSince time.Time
	received     int64
	watchdog     *turn.Alarm
	cancel       context.CancelFunc

	progressed, ended bool
	err               error
}

// start begins a transfer. A response that is already there is taken in place of a request.
func (s *session) start(purpose httprange.Spec, starter *Reader, ready origin.Response) *transfer {
	asked := purpose
	if s.style != byRanges {
		asked = httprange.Spec{Range: span.Range{End: span.Endless}}
	}
	ctx, cancel := context.WithCancel(context.Background())
	t := &transfer{
		s: s, purpose: purpose, asked: asked, style: s.style, url: s.URL, pos: asked.Start, stop: asked.End, whole: s.style != byRanges || ready != nil,
		brought: ready != nil, starter: starter, startedAt: time.Now(), cancel: cancel,
	}
	t.watchdog = s.m.turn.NewAlarm(t.checkStall)
	s.transfers, s.askedAt, s.lastRequestBytes = append(s.transfers, t), t.startedAt, asked.Len()
	s.m.owner.WorkChanged()
	s.m.turn.Go(func() { t.end(t.run(ctx, ready)) })
	return t
}

// rest is what the transfer has yet to bring.
func (t *transfer) rest() span.Range { return span.Range{Start: t.pos, End: t.stop} }

func (t *transfer) answered() bool { return !t.answeredAt.IsZero() }

// nearsEnd reports whether a request made now would be answered about when this one is over.
func (t *transfer) nearsEnd() bool {
	h := t.s.host
	return t.answered() && t.rest().Len() <= max(nearBytes, h.bytesIn(2*h.latency))
}

// end stops the transfer at once, and keeps what has arrived. Only its first call counts.
func (t *transfer) end(err error) {
	if t.ended {
		return
	}
	s := t.s
	t.ended = true
	t.cancel()
	t.watchdog.Stop()
	t.closeBatch()
	s.transfers = slices.DeleteFunc(s.transfers, func(other *transfer) bool { return other == t })
	if err != nil && !errors.Is(err, errAgain) {
		t.err = err
		s.failed(t, err)
	}
	s.usedAt = time.Now()
	s.changed.Notify()
	s.m.wake()
}

func (t *transfer) awaitOrigin() {
	t.waitingSince = time.Now()
	t.watchdog.Within(t.s.m.stall)
}

func (t *transfer) checkStall() {
	if t.waitingSince.IsZero() {
		return
	}
	if left := t.s.m.stall - time.Since(t.waitingSince); left > 0 {
		t.watchdog.Within(left)
	} else {
		t.end(t.s.m.timeoutFault(t.s.Key))
	}
}

func (t *transfer) run(ctx context.Context, resp origin.Response) (err error) {
	defer func() {
		if resp != nil && resp != t.rejected {
			resp.Close()
		}
	}()
	if !t.brought && !t.ended {
		resp, err = t.open(ctx)
	}
	if err != nil || t.ended {
		return err
	}
	if err := t.admit(resp); err != nil {
		return err
	}
	t.s.changed.Notify()
	if err := t.pump(ctx, resp); err != nil || t.progressed || t.brought || t.bodyEnd == 0 || t.s.lacking(t.meant()).Empty() {
		return err
	}
	return fault.New(fault.HTTP, "The origin does not send the bytes of %s that it is asked for. Check its support for Range.", t.s.Key)
}

// meant is the first byte that the transfer was started for.
func (t *transfer) meant() span.Range { return t.purpose.Resolve(t.s.size()).First(1) }

// pump reads the body for as long as someone has use for it.
func (t *transfer) pump(ctx context.Context, resp origin.Response) error {
	s := t.s
	// The last bytes wait for the end of the body, so that no reader finishes on one that runs over.
	var last blob.Blob
	for {
		t.waitingSince = time.Time{}
		if err := s.m.turn.Until(ctx, &s.changed, func() bool { return last != nil || !t.paused() }); err != nil {
			return err
		}
		if last == nil && t.received > 0 && t.interest() == unwanted {
			t.end(nil)
			return nil
		}
		var chunk blob.Blob
		var err error
		t.awaitOrigin()
		s.m.turn.Block(func() { chunk, err = resp.Read(ctx) })
		switch {
		case t.ended:
			return nil
		case err != nil:
			return t.finish(last, err)
		case chunk.Len() == 0:
			continue
		}
		t.measure(chunk.Len())
		switch end := min(t.bodyEnd, s.size()); {
		case last != nil || t.pos+chunk.Len() > end:
			s.discard(t)
			if s.restarts > maxRestarts {
				return s.giveUp(origin.Different)
			}
			return fault.New(fault.HTTP, "The origin sent more of %s than its headers announced. Check its compression settings.", s.Key)
		case t.pos+chunk.Len() == end:
			last = chunk
		default:
			t.keep(chunk)
		}
	}
}

// finish handles the end of the body, clean or not.
func (t *transfer) finish(last blob.Blob, err error) error {
	s, clean := t.s, errors.Is(err, io.EOF)
	switch {
	case last != nil:
		t.keep(last)
	case clean && s.version.Size <= 0:
		// The last span records the size, so there must be one, if only an empty one.
		s.version.Size, t.progressed = t.pos, true
		t.openBatch(t.pos)
	case clean:
		return networkFault(s.Key, io.ErrUnexpectedEOF)
	default:
		return networkFault(s.Key, err)
	}
	return nil
}

func (t *transfer) measure(n int64) {
	t.received += n
	t.s.m.store.Counters.BytesFromNetwork += n
	if elapsed := time.Since(t.answeredAt); elapsed > rateSettles || t.pos+n >= t.bodyEnd && t.received >= minRequestBytes {
		t.s.host.rate = float64(t.received) / max(elapsed, time.Millisecond).Seconds()
	}
}
