package cache

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// A body of up to smallHitBytes fits in the browser's buffers, and so is read at once.
	smallHitBytes = 256 << 10
	// versionTries bounds how often one request starts over because the file has changed.
	versionTries = 3
	// confirmEndWithin is how long a request past the end waits to hear that the file has grown.
	confirmEndWithin = 2 * time.Second
)

// Request is a page's GET or HEAD.
type Request struct {
	origin.Page
	Head bool
	// Navigation marks a request whose response becomes a document.
	Navigation bool
	Range      string
	httprange.Conditions
}

// Response has one of three bodies: Parts, which may be none, a Stream, or the origin's own Relay.
type Response struct {
	Status int
	// Headers alternates names and values. With Relay, they are added to its own.
	Headers []string
	Parts   []blob.Blob
	Stream  *Stream
	Relay   origin.Response
}

// Serve answers a request. An error is for the page to see as a network error.
func (c *Cache) Serve(ctx context.Context, req Request) (resp Response, err error) {
	c.turn.Do(func() {
		if !c.resumed {
			c.resumeAlarm.Within(resumeAfter)
		}
		x := exchange{Cache: c, req: req}
		resp, err = x.serve(ctx)
	})
	return resp, err
}

// exchange is one request on its way to an answer.
type exchange struct {
	*Cache
	req    Request
	target fill.Target
	ask    httprange.Request
}

func (x *exchange) log(format string, args ...any) {
	if x.debug {
		x.host.Log(x.target.Key + " " + x.req.Range + ": " + fmt.Sprintf(format, args...))
	}
}

func (x *exchange) serve(ctx context.Context) (Response, error) {
	match, taken := x.router.Match(x.req.URL)
	x.target = fill.Target{Match: match, Page: x.req.Page}
	if !taken {
		return x.relay(ctx, &fill.Bypass{})
	}
	specs, err := httprange.Parse(x.req.Range)
	if err != nil {
		return refuseRanges(err), nil
	}
	x.ask = httprange.Request{Head: x.req.Head, Specs: specs, Conditions: x.req.Conditions}

	var pos int64
	if len(specs) > 0 {
		pos = specs[0].Start
	}
	if err := x.lookup(match.Key, pos); err != nil {
		if errors.Is(err, footer.ErrNewer) {
			x.fills.Explain(x.target, fill.NewerFormat, match.Key+" is left alone: "+err.Error()+".")
		}
		x.log("storage is off: %v", err)
		return x.relay(ctx, &fill.Bypass{})
	}
	if resp, ok := x.hit(ctx); ok {
		return resp, nil
	}
	v := x.store.Current(match.Key)
	var bypass *fill.Bypass
	if x.req.Head || v == nil && match.Folder.Fill == route.FillNever || v != nil && x.unsafeAsDocument(v.Type) {
		bypass = &fill.Bypass{}
	} else if !v.Complete() {
		bypass = x.fills.Skipped(x.target)
	}
	if bypass != nil {
		x.store.Counters.Misses++
		return x.relay(ctx, bypass)
	}
	x.loadSoon()
	return x.read(ctx)
}

func refuseRanges(why error) Response {
	return Response{Status: 416, Headers: []string{"Content-Type", "text/plain"}, Parts: []blob.Blob{blob.Bytes(why.Error())}}
}

// unsafeAsDocument keeps us from showing a stored page without the headers that sandboxed it.
func (x *exchange) unsafeAsDocument(contentType string) bool {
	return x.req.Navigation && !origin.IsInert(contentType)
}

func (x *exchange) plan(rep httprange.Representation) httprange.Plan {
	plan := httprange.Answer(x.ask, rep)
	plan.Add("Cache-Control", x.target.Folder.CacheControl)
	return plan
}

// read answers through a fill.Reader: from the network, from the store, or from both.
func (x *exchange) read(ctx context.Context) (resp Response, err error) {
	for range versionTries {
		reader := x.fills.Open(x.target)
		if resp, err = x.stream(ctx, reader); resp.Stream == nil {
			reader.Close()
		}
		if !errors.Is(err, fill.ErrChanged) {
			break
		}
	}
	if err == nil {
		return resp, nil
	}
	x.store.Counters.Misses++
	var rejected *fill.Rejected
	var bypass *fill.Bypass
	switch {
	case errors.As(err, &rejected):
		return Response{Relay: rejected.Response}, nil
	case errors.As(err, &bypass):
		return x.relay(ctx, bypass)
	case errors.Is(err, fill.ErrChanged) || fault.Is(err, fault.HTTP):
		return x.relay(ctx, &fill.Bypass{Readable: true})
	case x.store.Current(x.target.Key) != nil || ctx.Err() != nil:
		return resp, err
	}
	// A refusal by CORS looks like any failure of the network. The page's own request tells them apart.
	if resp, err = x.relay(ctx, &fill.Bypass{}); err == nil && resp.Relay.Head().Status == 0 && !x.req.Navigation {
		x.fills.SkipOpaque(x.target)
	}
	return resp, err
}

func (x *exchange) stream(ctx context.Context, reader *fill.Reader) (Response, error) {
	rep, err := reader.Describe(ctx, x.ask.Specs)
	if err != nil {
		return Response{}, err
	}
	if x.unsafeAsDocument(rep.Type) {
		return Response{}, &fill.Bypass{}
	}
	plan := x.plan(rep)
	v := x.store.Current(x.target.Key)
	hit := covers(v, plan)
	ranges := make([]span.Range, len(plan.Parts))
	for i, part := range plan.Parts {
		ranges[i] = part.Range
	}
	if err := reader.Start(ctx, ranges); err != nil {
		return Response{}, err
	}
	x.counted(v, &plan, hit)
	resp := Response{Status: plan.Status, Headers: plan.Headers}
	if plan.Len() > 0 {
		resp.Stream = newStream(&x.turn, reader, plan.Parts)
	}
	return resp, nil
}

// relay gives the page the origin's answer to its own request.
func (x *exchange) relay(ctx context.Context, bypass *fill.Bypass) (Response, error) {
	x.log("goes to the network")
	req := origin.Request{Page: x.req.Page, Mode: origin.Untouched}
	if x.target.Folder != nil {
		req.Folder = x.target.Folder.Name
	}
	// A media element fails if some of its responses are opaque and others are ours.
	if bypass.Readable && x.req.NoCORS {
		req.Mode, req.Anonymous = origin.Readable, bypass.Anonymous
	}
	var resp Response
	var err error
	x.turn.Block(func() { resp.Relay, err = x.host.Fetch(ctx, req) })
	if err != nil {
		return Response{}, fault.New(fault.Network, "%s is not stored, and the network failed: %v", x.req.URL, err)
	}
	head, v := resp.Relay.Head(), x.store.Current(x.target.Key)
	if head.Status == 206 && head.ContentRange == "" && v != nil && v.Size >= 0 && len(x.ask.Specs) == 1 {
		// CORS hid the header. We can tell what it says if the body is as long as the range.
		r := x.ask.Specs[0].Resolve(v.Size)
		if length, _ := httprange.Number(head.ContentLength); length == r.Len() && head.LastModified == v.LastModified {
			resp.Headers = []string{"Content-Range", httprange.ContentRange(r, v.Size), "Accept-Ranges", "bytes"}
		}
	}
	return resp, nil
}
