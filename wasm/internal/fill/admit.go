package fill

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// open makes the request, and a second one where the first failed in a way that hides its cause.
func (t *transfer) open(ctx context.Context) (origin.Response, error) {
	s := t.s
	resp, err := t.request(ctx)
	switch {
	case t.ended || t.style != byRanges:
	case err == nil && resp.Head().Status == 416:
		// The file is shorter than we thought, or than the reader did. Its first byte tells its size.
		resp.Close()
		t.asked = httprange.Spec{Range: span.Range{End: 1}}
		return t.request(ctx)
	case err != nil && !s.access.reached && s.version == nil && s.failures == 0 && !s.NoCORS && !s.m.owner.Connection().Offline:
		// With Range the browser asks for no compression, and Chromium fails a response that has it anyway.
		t.style = withoutRange
		whole, wholeErr := t.request(ctx)
		if wholeErr == nil && (whole.Head().ContentEncoding != "" || whole.Head().CrossOrigin) {
			s.style, t.whole, t.asked = withoutRange, true, httprange.Spec{Range: span.Range{End: span.Endless}}
			return whole, nil
		}
		if t.style = byRanges; wholeErr == nil {
			whole.Close()
		}
	}
	return resp, err
}

func (t *transfer) request(ctx context.Context) (origin.Response, error) {
	s := t.s
	req := origin.Request{Background: t.starter == nil}
	if t.style != withoutRange {
		req.Range = t.asked.Header()
	}
	s.m.owner.Log("%s: asks the origin for %q", s.Key, req.Range)
	t.awaitOrigin()
	return s.m.fetch(ctx, s.Target, &s.access, req)
}

// admit checks the response's status, range, size and version, before any of it is kept.
func (t *transfer) admit(resp origin.Response) error {
	s := t.s
	var knownType string
	if s.version != nil {
		knownType = s.version.Type
	}
	answer, err := origin.Inspect(resp.Head(), s.Key, knownType)
	var refusal *origin.Refusal
	switch {
	case errors.As(err, &refusal):
		if refusal.Impostor {
			s.m.Explain(s.Target, NotTheFile, err.Error())
		}
		if r := t.starter; r != nil && r.undecided() {
			t.rejected, r.rejected = resp, resp
		}
		return err
	case err != nil && t.brought:
		return errAgain
	case err != nil:
		s.honoursRange, s.hidesRange = false, errors.Is(err, origin.ErrRangeHidden) && resp.Head().CrossOrigin
		return t.advance(withoutRange, err)
	}

	s.honoursRange = answer.Partial || s.honoursRange && s.style == withoutRange
	entire := answer.Range.Start == 0 && (answer.Size < 0 || answer.Range.End == answer.Size)
	if !entire && !origin.CanJoin(answer.Representation) {
		return t.advance(max(inOneGo, t.style+1), errors.New("it sends only parts, with no validator to join them by"))
	}
	if wanted := t.asked.Resolve(answer.Size).First(1); answer.Partial && !t.brought && !wanted.Empty() && !answer.Range.Has(wanted.Start) {
		s.honoursRange = false
		return t.advance(withoutRange, errors.New("it sends another range than the one asked for"))
	}
	if err := s.adopt(t, answer.Representation); err != nil {
		return err
	}
	if !origin.CanJoin(answer.Representation) {
		s.style = max(s.style, inOneGo)
	}
	t.answeredAt = time.Now()
	s.host.latency = t.answeredAt.Sub(t.startedAt)
	t.pos, t.bodyEnd, t.whole = answer.Range.Start, answer.Range.End, t.whole || !answer.Partial
	if t.stop = t.bodyEnd; !t.whole && t.asked.Suffix == 0 {
		t.stop = min(t.stop, t.asked.End)
	}
	if t.whole && !t.brought && slices.ContainsFunc(s.transfers, func(other *transfer) bool {
		return other != t && other.whole && other.answered() && other.rest().Has(t.purpose.Start)
	}) {
		return errAgain
	}
	return nil
}

// advance moves the session on to a style that the origin may answer better, if there is one.
func (t *transfer) advance(next style, why error) error {
	s := t.s
	if t.style == withoutRange {
		return fault.New(fault.HTTP, "The origin's answers for %s cannot be used: %v.", s.Key, why)
	}
	s.m.owner.Log("%s: asks for the whole, since %v", s.Key, why)
	s.style = max(s.style, next)
	return errAgain
}
