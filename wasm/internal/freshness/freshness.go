// Package freshness asks origins whether what is stored is still what they have, and has package
// fill act on the answer. Every method needs the turn.
package freshness

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/skip"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	// patience is how long a request waits for the origin before the stored copy answers it.
	patience = time.Second
	// checkLasts is how long after a check a new reading needs no check of its own.
	checkLasts = 2 * time.Second
	// recheckAfter is the pause after a background revalidation has failed.
	recheckAfter = time.Minute
	// readersFinish is how long a stream may hold up the removal of a version that has been replaced.
	readersFinish = 2 * time.Second
	// compareBytes is how much of a body with neither length nor validator is compared, to tell a file from a live
	// stream.
	compareBytes = 64 << 10
)

// Checker makes the checks.
type Checker struct {
	Turn    *turn.Turn
	Store   *store.Store
	Fills   *fill.Manager
	Network origin.Origin
	Host    fill.Host
	// Stall is the longest that an origin may stay silent.
	Stall time.Duration

	// checks holds, for each revalidation that is running or has failed, when another may start.
	checks map[string]time.Time
}

// Request is what a page's request has to say about freshness.
type Request struct {
	fill.Asked
	Head bool
	// Reload is set by the cache modes "reload" and "no-cache".
	Reload bool
}

// PastEnd reports whether the request lies beyond v, which may have grown.
func (r Request) PastEnd(v *store.Version) bool {
	return len(r.Specs) == 1 && v.Size > 0 && r.Specs[0].Start >= v.Size
}

// MustAsk reports whether the origin is to be asked before v answers the request.
func MustAsk(v *store.Version, req Request) bool {
	res := v.Resource
	return req.Reload || !res.Written.IsZero() || req.PastEnd(v) ||
		v.Reuse != httprange.Freely && req.StartsReading() && time.Since(res.Checked) >= checkLasts
}

// AskFirst checks v before it answers a request. It fails with a *fill.PassOn if the page is to have
// the origin's answer. Otherwise the store and the fills are right for the request.
func (c *Checker) AskFirst(ctx context.Context, t fill.Target, v *store.Version, req Request) error {
	c.Fills.UseStored(t.Key)
	if c.Host.Connection().Offline {
		return nil
	}
	// If the body will probably be needed, check with the page's own request instead of a probe.
	question := probe(t, v)
	if (!v.CanJoin() || req.PastEnd(v)) && req.Plain() && !req.Head {
		question.Mode, question.Range = origin.AsPage, req.Range
	}
	question.Background = false
	answer, err := c.ask(ctx, question, patience)
	verdict := origin.Unknown
	if err == nil {
		verdict = c.judge(ctx, t, v, answer, patience)
	}
	own := answer != nil && answer.Sent.Mode == origin.AsPage
	var refusal *origin.Refusal
	switch refused := errors.As(err, &refusal); {
	case v.Gone:
	case answer == nil || refused && refusal.Unavailable():
		if answer == nil && fault.Is(err, fault.NetworkTimeout) {
			c.Turn.Go(func() { c.Revalidate(t, v) })
		}
	case verdict == origin.Same:
		c.Store.Revalidated(v, answer.Representation)
	case err != nil || req.Head || verdict == origin.Unknown && (!own || !answer.Entire() || c.Fills.BeingRead(t.Key)):
		if refused && refusal.Kind == origin.Live {
			c.Store.Index.Drop(v)
		}
		return passOn(answer, own)
	default:
		return c.renew(t, v, answer, verdict, own)
	}
	answer.Close()
	return nil
}

func passOn(answer *transfer.Transfer, own bool) error {
	if own {
		return &fill.PassOn{Response: answer.Response, Access: answer.Access}
	}
	answer.Close()
	return &fill.PassOn{Access: transfer.Access{Credentials: answer.Access.Credentials}}
}

// renew has the request answered from the version that the origin has now.
func (c *Checker) renew(t fill.Target, v *store.Version, answer *transfer.Transfer, verdict origin.Verdict, own bool) error {
	if verdict == origin.Different {
		c.Host.Emit(v.Event(event.Changed))
	}
	how := fill.Renewal{Keep: c.keeps(v) || v.Complete() && verdict == origin.Unknown, Now: true, Access: answer.Access}
	switch {
	case own && answer.Range.Start > 0 && !how.Keep:
		// A page that keeps reading the end of a growing file must not make us fetch all of it each time.
		c.Store.Index.Drop(v)
		c.Fills.Skip(t, skip.Entry{Reason: skip.Unstable, OneReading: true, Access: answer.Access,
			Message: t.Key + " has grown. It is stored when it is next read from the start."})
		return passOn(answer, own)
	case own && (!t.Accepts(answer.Representation) || !answer.Entire() && !answer.CanJoin()):
		c.Fills.Renew(t, v, how)
		return passOn(answer, own)
	case own:
		how.Brought = answer
	default:
		answer.Close()
	}
	c.Fills.Renew(t, v, how)
	return nil
}

// keeps reports whether v stays until its replacement is whole.
func (c *Checker) keeps(v *store.Version) bool {
	return v.Complete() && (c.Store.Index.Protected(v.Resource.Key) || v.Source.Redirected())
}

// Revalidate asks whether v is still what the origin has, and acts if it is not. An error, or a
// page in place of the file, changes nothing.
func (c *Checker) Revalidate(t fill.Target, v *store.Version) {
	now := time.Now()
	maps.DeleteFunc(c.checks, func(_ string, next time.Time) bool { return next.Before(now) })
	if _, recent := c.checks[t.Key]; recent || c.Fills.Replacing(t.Key) || c.Host.Connection().Holds(t.Folder) {
		return
	}
	if c.checks == nil {
		c.checks = map[string]time.Time{}
	}
	c.checks[t.Key] = now.Add(recheckAfter)
	ctx := context.Background()
	answer, err := c.firstOf(ctx, probe(t, v), headProbe(t, v))
	if err != nil {
		return
	}
	defer delete(c.checks, t.Key)
	if c.judge(ctx, t, v, answer, c.Stall) != origin.Different {
		c.Store.Revalidated(v, answer.Representation)
		return
	}
	if t.Use == origin.Media && v.Complete() && v.Resource.Written.IsZero() {
		// The element plays on from this version. The mark has the next load ask first.
		c.Store.MarkWritten(t.Key)
		c.Host.Emit(v.Event(event.Changed))
		return
	}
	readers, cancel := context.WithTimeout(ctx, readersFinish)
	defer cancel()
	if c.Fills.AwaitReaders(readers, t.Key); !v.Gone {
		c.Host.Emit(v.Event(event.Changed))
		c.Fills.Renew(t, v, fill.Renewal{Keep: c.keeps(v), Access: answer.Access})
	}
}

// Size returns a resource's size, or 0 if neither the store nor the origin tells it. A signed URL
// may be good for GET alone, and a route may know no HEAD, so that is followed by a GET of one byte.
func (c *Checker) Size(ctx context.Context, t fill.Target) int64 {
	if v := c.Store.Current(t.Key); v != nil && v.Size >= 0 {
		return v.Size
	}
	answer, err := c.firstOf(ctx, headProbe(t, nil), probe(t, nil))
	if err != nil {
		return 0
	}
	return max(answer.Size, 0)
}

// probe returns a request for one byte, whose response shows which version the origin has. v may be nil.
func probe(t fill.Target, v *store.Version) transfer.Request {
	req := transfer.Request{Key: t.Key}
	req.Page, req.Folder, req.Mode, req.Range, req.Background, req.Probe = t.Page, t.Folder.Name, origin.Own, "bytes=0-0", true, true
	if v == nil {
		return req
	}
	switch req.Known = new(v.Representation); {
	case v.Manifest || v.Size == 0:
		req.Range = "" // only all of a manifest tells whether it has become live
	case origin.IsPage(v.Type):
		req.Range = "bytes=0-63" // only its first bytes tell media from a page
	}
	return req
}

func headProbe(t fill.Target, v *store.Version) transfer.Request {
	req := probe(t, v)
	req.Range, req.Head = "", true
	return req
}

// ask gives up after wait. The transfer is as from transfer.Start.
func (c *Checker) ask(ctx context.Context, req transfer.Request, wait time.Duration) (answer *transfer.Transfer, err error) {
	limited, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	c.Host.Log("%s: checks with the origin by %q (%s)", req.Key, req.Range, req.Mode)
	c.Turn.Block(func() {
		answer, err = transfer.Start(limited, c.Network, req)
		if req.Mode == origin.Own && (errors.Is(err, origin.ErrRangeHidden) || errors.Is(err, origin.ErrRangeUnusable)) {
			answer.Close()
			req.Range, req.Access.Credentials = "", answer.Access.Credentials
			answer, err = transfer.Start(limited, c.Network, req)
		}
	})
	if answer == nil && limited.Err() != nil {
		err = transfer.TimeoutFault(req.Key, wait)
	}
	return answer, err
}

// firstOf returns the first answer that describes the resource, with its body closed.
func (c *Checker) firstOf(ctx context.Context, requests ...transfer.Request) (answer *transfer.Transfer, err error) {
	for _, req := range requests {
		answer, err = c.ask(ctx, req, c.Stall)
		if answer.Close(); err == nil && (answer.Size >= 0 || !req.Head) || !req.Head && fault.Is(err, fault.NotFound) {
			break
		}
	}
	return answer, err
}

// judge compares v with what the origin has sent.
func (c *Checker) judge(ctx context.Context, t fill.Target, v *store.Version, answer *transfer.Transfer, wait time.Duration) origin.Verdict {
	verdict := origin.Compare(v.Representation, answer.Representation)
	switch {
	case verdict == origin.Unknown && v.Reuse == httprange.CompareFirst && answer.Sent.Mode == origin.AsPage && answer.Range.Start == 0:
		if c.beginsAlike(ctx, v, answer) {
			return origin.Same
		}
	case verdict == origin.Different && v.Complete() && v.Source.Redirected() && answer.Source.Redirected():
		// If the redirect leads to a different file every time, none of them is newer than ours, so keep it.
		again, err := c.ask(ctx, probe(t, v), wait)
		if again.Close(); err == nil && origin.Compare(answer.Representation, again.Representation) == origin.Different {
			answer.Type, answer.Details = v.Type, v.Details
			return origin.Same
		}
	}
	return verdict
}

// beginsAlike reports whether a body starts with v's stored bytes, as far as it comes without a pause.
func (c *Checker) beginsAlike(ctx context.Context, v *store.Version, answer *transfer.Transfer) bool {
	stored := make([]byte, v.Stored.Gap(span.Range{End: compareBytes}).Start)
	if _, err := c.Store.Bodies.Reader(v).ReadAt(stored, 0); err != nil {
		return false
	}
	for compared := 0; compared < len(stored); {
		var fresh []byte
		var err error
		limited, cancel := context.WithTimeout(ctx, patience)
		c.Turn.Block(func() { fresh, err = answer.Peek(limited, compared+1, len(stored)) })
		cancel()
		if err != nil || len(fresh) <= compared || string(fresh) != string(stored[:len(fresh)]) {
			return false
		}
		compared = len(fresh)
	}
	return len(stored) > 0
}
