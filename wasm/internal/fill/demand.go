package fill

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/retry"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// prefetch asks for the next stretch as the transfer before it nears its end, so that the link is
// never idle and never shared.
func (r *Reader) prefetch() {
	s, next := r.s, r.next()
	gap := s.unclaimed(next)
	if gap.Empty() || gap.Start > next.Start+next.Len()/2 || s.style != byRanges || s.halted || s.failures > 0 {
		return
	}
	if !slices.ContainsFunc(s.transfers, func(t *transfer) bool {
		return t.whole || t.rest().Overlaps(next) && !t.nearsEnd()
	}) {
		s.start(httprange.Spec{Range: gap.First(s.host.requestBytes())}, r, nil)
	}
}

// await returns once the reader's next byte is stored or in memory.
func (r *Reader) await(ctx context.Context) error {
	for {
		s, rest := r.s, r.rest()
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case rest.Empty():
			return io.EOF
		case r.version != s.version:
			return ErrChanged
		case s.lacking(rest.First(1)).Empty():
			return nil
		case r.awaited != nil && r.awaited.ended:
			if err := r.judge(ctx); err != nil {
				return err
			}
			continue
		}
		if err := r.arrange(ctx); err != nil {
			return err
		}
	}
}

// arrange finds or starts the transfer that brings the reader's next byte, and waits for news.
func (r *Reader) arrange(ctx context.Context) error {
	s, pos := r.s, r.rest().Start
	var covering *transfer
	for _, t := range s.transfers {
		if t.rest().Has(pos) && (covering == nil || t.pos > covering.pos) {
			covering = t
		}
	}
	distance := pos
	if covering != nil {
		distance -= covering.pos
	}
	far := distance > max(minRequestBytes, s.host.bytesIn(quietFor+2*s.host.latency))
	switch {
	case s.style != byRanges && far && distance > firstRequestBytes && !r.started && len(r.parts) == 1 &&
		(s.honoursRange || s.hidesRange && s.size() < span.Endless):
		return s.access.bypass() // the origin has ranges for the page, though none that we can store
	case covering != nil && (!far || covering == r.awaited || s.style != byRanges || covering.whole && !s.honoursRange):
		r.awaited = covering
	case covering != nil && s.host.rate == 0 && time.Since(covering.answeredAt) < rateSettles:
		// The link may be so fast that waiting is cheaper than asking twice.
		patience, cancel := context.WithTimeout(ctx, rateSettles)
		defer cancel()
		_ = r.wait(patience)
		return nil
	default:
		for _, t := range s.transfers {
			if !t.whole && t.rest().Has(pos) {
				t.stop, t.asked.End = pos, pos
			}
		}
		gap := s.unclaimed(r.next())
		if gap.Start != pos || gap.Empty() {
			gap = s.lacking(r.next())
		}
		r.ask(httprange.Spec{Range: gap.First(max(s.host.requestBytes(), firstRequestBytes))})
	}
	return r.wait(ctx)
}

func (r *Reader) ask(spec httprange.Spec) {
	s := r.s
	if !r.hasAsked {
		r.hasAsked, s.host.newReaderAt = true, time.Now()
		if spec.Len() >= minRequestBytes {
			s.giveWay()
		}
	}
	r.awaited = s.start(spec, r, nil)
}

// wait holds back the origin's background traffic meanwhile, unless this may be a live stream.
func (r *Reader) wait(ctx context.Context) error {
	s := r.s
	if h := s.host; s.version == nil || s.version.Size >= 0 {
		h.waiting, h.hungryAt = h.waiting+1, time.Now()
		defer func() { h.waiting, h.hungryAt = h.waiting-1, time.Now() }()
	}
	return s.m.turn.Wait(ctx, &s.changed)
}

// judge decides what the end of the awaited transfer means for the reader. Nil means try again.
func (r *Reader) judge(ctx context.Context) error {
	s, t := r.s, r.awaited
	r.awaited = nil
	switch {
	case r.rejected != nil:
		rejected := &Rejected{r.rejected}
		r.rejected = nil
		return rejected
	case s.skipped != nil && !r.started:
		return s.access.bypass()
	case t == nil || t.err == nil:
		return nil
	}
	if !t.progressed {
		r.failures++
	}
	wait := retry.Delay(100*time.Millisecond, r.failures)
	var refusal *origin.Refusal
	if errors.As(t.err, &refusal) {
		if !r.started && r.failures <= readerTries {
			return nil // to get the origin's answer for itself
		}
		if wait = max(wait, refusal.RetryAfter); !refusal.Passing() && t.url == s.URL || wait > stuckAfter {
			return t.err
		}
	}
	if r.failures >= readerTries || s.version == nil && !s.access.reached || s.m.owner.Connection().Offline {
		return t.err
	}
	return s.m.turn.Sleep(ctx, wait)
}
