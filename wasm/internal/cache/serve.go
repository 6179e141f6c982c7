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
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/freshness"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/skip"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
)

// versionTries bounds how often one request starts over because the file has changed.
const versionTries = 3

// Request is a page's GET or HEAD.
type Request struct {
	origin.Page
	Head  bool
	Range string
	httprange.Conditions
	// CacheMode is the request's cache option.
	CacheMode string
	// OtherRange marks a request that has its range in a header of its own, such as x-ms-range.
	OtherRange bool
	// Replay marks a request from the start by a media element that has the file loaded, as in a loop.
	Replay bool
}

// Response has one of three bodies: Parts, which may be none, a Stream, or the origin's own Relay.
type Response struct {
	Status int
	// Headers alternates names and values. With Relay, they are added to its own.
	Headers []string
	Parts   []blob.Blob
	Stream  *Stream
	Relay   origin.Response
	// FinalURL, if set, is where the page must see the response come from.
	FinalURL string
}

func refuseRanges(why error) Response {
	return Response{Status: 416, Headers: []string{"Content-Type", "text/plain"}, Parts: []blob.Blob{blob.Bytes(why.Error())}}
}

// exchange is one request on its way to an answer.
type exchange struct {
	*Cache
	req    Request
	target fill.Target
	asked  fill.Asked
	// opaqueBefore is set if CORS kept us from the resource the last time.
	opaqueBefore bool
}

// continuesPlayback reports whether the request is a media element's, and not its first for the file.
func (x *exchange) continuesPlayback() bool {
	return x.req.Use == origin.Media && (x.req.Replay || !x.asked.StartsReading())
}

func (x *exchange) log(format string, args ...any) {
	if x.debug {
		x.host.Log(x.target.Key + " " + x.req.Range + ": " + fmt.Sprintf(format, args...))
	}
}

func (x *exchange) serve(ctx context.Context) (Response, error) {
	match, taken := x.router.Match(x.req.URL)
	x.target = fill.Target{Match: match, Page: x.req.Page}
	if !taken || x.req.OtherRange || x.req.Use == origin.Code && match.CrossOrigin {
		return relay(ctx, x, &fill.PassOn{})
	}
	specs, err := httprange.Parse(x.req.Range)
	if err != nil {
		return refuseRanges(err), nil
	}
	x.asked = fill.Asked{Range: x.req.Range, Specs: specs, Conditional: x.req.Conditions != httprange.Conditions{}}

	resp, err := x.answer(ctx)
	if passOn := (*fill.PassOn)(nil); errors.As(err, &passOn) {
		x.store.Counters.Misses++
		return relay(ctx, x, passOn)
	}
	return resp, err
}

// answer may fail with a *fill.PassOn.
func (x *exchange) answer(ctx context.Context) (Response, error) {
	if err := x.lookUp(); err != nil {
		return Response{}, err
	}
	if resp, ok := answerTitle(ctx, x); ok {
		return resp, nil
	}
	if err := x.checkStored(ctx); err != nil {
		return Response{}, err
	}
	key := x.target.Key
	if !x.fills.Outdated(key) {
		if resp, ok := hit(x); ok {
			return resp, nil
		}
	}
	v := x.store.Current(key)
	if x.req.Head || x.req.CacheMode == "only-if-cached" && !v.Complete() || v == nil && x.target.Folder.Fill == route.FillNever {
		return Response{}, &fill.PassOn{}
	}
	if entry, listed := x.fills.Skipped(key); listed && !v.Complete() {
		if entry.Takes(x.req.URL, x.asked.StartsReading()) {
			x.fills.Explain(x.target, entry.Reason, entry.Message)
			return Response{}, &fill.PassOn{Access: entry.Access}
		}
		x.fills.Unskip(key)
		x.opaqueBefore = entry.Reason == skip.NoCORS && entry.URL == x.req.URL
	}
	x.loadSoon()
	return x.read(ctx)
}

func (x *exchange) lookUp() error {
	var pos int64
	if len(x.asked.Specs) > 0 {
		pos = x.asked.Specs[0].Start
	}
	err := x.lookup(x.target.Key, pos)
	if err == nil {
		return x.fills.Admit(x.target, x.asked)
	}
	if errors.Is(err, footer.ErrNewer) {
		x.fills.Explain(x.target, skip.NewerFormat, x.target.Key+" is served from the network: "+err.Error()+".")
	}
	x.log("storage is off: %v", err)
	return &fill.PassOn{}
}

// checkStored makes sure that whatever stays stored is fit to answer this request.
func (x *exchange) checkStored(ctx context.Context) error {
	v := x.store.Current(x.target.Key)
	if v == nil {
		return nil
	}
	if v.Source == httprange.Unrecorded && !v.Manifest && v.Complete() {
		x.judgeOldManifest(v)
	}
	asked := freshness.Request{Asked: x.asked, Head: x.req.Head, Reload: x.req.CacheMode == "reload" || x.req.CacheMode == "no-cache"}
	switch {
	case v.Gone:
	case !x.req.Accepts(v.Representation):
		if x.req.Use == origin.Code && v.Source == httprange.Unrecorded && v.Complete() {
			// Format 1 did not record who sent a body, so a script has to be fetched once more.
			x.loadSoon()
			x.fills.Renew(x.target, v, fill.Renewal{Keep: true})
		}
		return &fill.PassOn{}
	case v.Size >= 0 && x.req.CacheMode != "only-if-cached" && freshness.MustAsk(v, asked) && !x.titles.shelf.Keeps(x.target.Key):
		x.loadSoon()
		if x.continuesPlayback() && v.Complete() && !asked.PastEnd(v) {
			x.turn.Go(func() { x.checkBehind(v) }) // the element would fail on another version
			return nil
		}
		return x.checker.AskFirst(ctx, x.target, v, asked)
	}
	return nil
}

// judgeOldManifest drops a live manifest, which format 1 stored like any file.
func (x *exchange) judgeOldManifest(v *store.Version) {
	if v.Size > origin.ManifestBytes || !origin.NamesManifest(x.target.Key, v.Type) {
		return
	}
	text := make([]byte, v.Size)
	if _, err := x.store.Bodies.Reader(v).ReadAt(text, 0); err == nil && origin.IsManifest(text) {
		x.store.Index.MarkManifest(v)
		if origin.IsLive(text) {
			x.store.Index.Drop(v)
		}
	}
}

// lay lays out the response, with the origin's headers about the resource.
func (x *exchange) lay(rep httprange.Representation) httprange.Plan {
	layout := httprange.Answer(httprange.Request{Head: x.req.Head, Specs: x.asked.Specs, Conditions: x.req.Conditions}, rep)
	layout.AddKept(rep, x.target.Folder.CacheControl)
	return layout
}

// respond counts the request, and begins its response. A hit on an old version has the origin
// asked behind it.
func (x *exchange) respond(rep httprange.Representation, layout httprange.Plan, hit *store.Version) Response {
	x.store.Changed()
	if hit == nil {
		x.log("miss")
		x.store.Counters.Misses++
		layout.Add("X-Range-Cache", "miss")
	} else {
		x.log("hit")
		x.store.Counters.Hits++
		layout.Add("X-Range-Cache", "hit")
		x.revalidate(hit)
	}
	noteForTitles(x, rep, layout)
	resp := Response{Status: layout.Status, Headers: layout.Headers}
	if rep.Manifest {
		resp.FinalURL = rep.FinalURL // its links are relative to that
	}
	return resp
}

func (x *exchange) revalidate(v *store.Version) {
	stale := func() bool { return time.Since(v.Resource.Checked) >= seconds(x.target.Folder.RevalidateAfterSeconds) }
	if !stale() {
		return
	}
	x.turn.Go(func() {
		// Only the catalog knows of the last check, and reading it can wait for the response.
		if !x.store.Loaded() {
			_ = x.turn.Sleep(context.Background(), 100*time.Millisecond)
		}
		if x.load() == nil && stale() {
			x.checkBehind(v)
		}
	})
}

// checkBehind asks the origin about a version that has been served.
func (x *exchange) checkBehind(v *store.Version) {
	if x.load() != nil || x.titles.shelf.Keeps(x.target.Key) || x.broadcaster.closed {
		return
	}
	if awaitsNextLoad := x.continuesPlayback() && !v.Resource.Written.IsZero(); !awaitsNextLoad {
		x.checker.Revalidate(x.target, v)
	}
}

// read answers through a fill.Reader: from the network, from the store, or from both.
func (x *exchange) read(ctx context.Context) (resp Response, err error) {
	var access transfer.Access
	for range versionTries {
		reader, refused := x.fills.Open(x.target, x.asked)
		if refused != nil {
			return resp, refused
		}
		if resp, err = x.stream(ctx, reader); resp.Stream == nil {
			reader.Close()
		}
		if access = reader.Access(); !errors.Is(err, fill.ErrChanged) {
			break
		}
	}
	var passOn *fill.PassOn
	switch {
	case err == nil || errors.As(err, &passOn) || ctx.Err() != nil:
		return resp, err
	case errors.Is(err, fill.ErrChanged) || fault.Is(err, fault.HTTP):
		return resp, &fill.PassOn{Access: access}
	case x.fills.Outdated(x.target.Key) && x.asked.StartsReading():
		x.fills.UseStored(x.target.Key)
		return x.read(ctx)
	case x.store.Current(x.target.Key).HasFiles():
		x.store.Counters.Misses++
		return resp, err
	}
	return x.passOnOpaque(ctx)
}

// passOnOpaque follows a failure of our request. A refusal by CORS looks like any failure of the
// network, and the page's own request tells them apart.
func (x *exchange) passOnOpaque(ctx context.Context) (Response, error) {
	x.store.Counters.Misses++
	resp, err := relay(ctx, x, &fill.PassOn{})
	if err == nil && resp.Relay.Head().Status == 0 && x.req.NoCORS {
		// An opaque response may be an error that lacks the headers which the file has.
		x.fills.Skip(x.target, skip.Entry{
			Reason: skip.NoCORS, URL: x.req.URL, OneReading: !x.opaqueBefore,
			Message: x.target.Key + " is not stored: its origin sends no Access-Control-Allow-Origin header that allows this page's origin. Enable CORS on that server.",
		})
	}
	return resp, err
}

func (x *exchange) stream(ctx context.Context, reader *fill.Reader) (Response, error) {
	rep, err := reader.Describe(ctx)
	if err != nil {
		return Response{}, err
	}
	if !x.req.Accepts(rep) {
		return Response{}, &fill.PassOn{}
	}
	layout := x.lay(rep)
	v := x.store.Current(x.target.Key)
	if x.fills.Outdated(x.target.Key) || !covers(v, layout) {
		v = nil
	}
	ranges := make([]span.Range, len(layout.Parts))
	for i, part := range layout.Parts {
		ranges[i] = part.Range
	}
	if err := reader.Start(ctx, ranges); err != nil {
		return Response{}, err
	}
	if rep.Size < 0 && layout.Status == 200 {
		layout.Add("Content-Length", reader.AnnouncedLength())
	}
	resp := x.respond(rep, layout, v)
	if layout.Len() > 0 {
		resp.Stream = newStream(&x.turn, reader, layout.Parts)
	}
	return resp, nil
}
