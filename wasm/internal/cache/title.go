package cache

import (
	"context"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/hls"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/library"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
)

// titles is the parts of package library.
type titles struct {
	library *library.Library
	server  *library.Server
	watcher *library.Watcher
}

func newTitles(parts *library.Parts) titles {
	l := library.New(parts)
	w := library.NewWatcher(l)
	return titles{l, library.NewServer(l, w), w}
}

// forget removes the titles whose manifests are chosen.
func (t titles) forget(chosen func(key string) bool) error {
	t.server.Forget(chosen)
	return t.library.Forget(chosen)
}

// answerTitle serves a manifest that lists only what is stored, where the request calls for one.
func answerTitle(ctx context.Context, x *exchange) (Response, bool) {
	if x.req.Use == origin.Code || x.req.Use == origin.Document {
		return Response{}, false
	}
	d, ok := x.titles.server.Answer(ctx, x.target)
	rep := httprange.Representation{Size: int64(len(d.Text)), Type: "application/dash+xml"}
	if rep.Source, rep.Manifest, rep.FinalURL = d.Source, true, d.FinalURL; !ok || !x.req.Accepts(rep) {
		return Response{}, false
	}
	if hls.Is(d.Text) {
		rep.Type = "application/vnd.apple.mpegurl"
	}
	layout := x.lay(rep)
	layout.Add("X-Range-Cache", "hit")
	resp := Response{Status: layout.Status, Headers: layout.Headers, FinalURL: d.FinalURL}
	for _, part := range layout.Parts {
		resp.Parts = append(resp.Parts, blob.Bytes(part.Text+d.Text[part.Start:part.End]))
	}
	x.log("is a title's manifest")
	x.store.Counters.Hits++
	x.store.Counters.BytesFromCache += layout.Len()
	return resp, true
}

// noteForTitles tells the watcher of a response that is about to be given.
func noteForTitles(x *exchange, rep httprange.Representation, layout httprange.Plan) {
	switch {
	case x.req.Head:
	case rep.Manifest:
		x.titles.watcher.Opened(x.target.Key, x.req.URL)
	case layout.Status == 206:
		x.titles.watcher.Requested(x.target, layout.Len())
	default:
		x.titles.watcher.Requested(x.target, 0)
	}
}

func inspect(c *Cache, p urlParams) (any, error) { return c.titles.library.Inspect(p.URL) }

func listTitles(c *Cache, _ noParams) (any, error) {
	var found []library.Summary
	if upToDate(c, everyKey) == nil {
		found = c.titles.library.List()
	}
	return found, nil
}

// titleTimes needs the store's index. It returns nil for a title of which nothing would play.
func titleTimes(c *Cache, key string) (found *Times, isTitle bool) {
	duration, stored, isTitle := c.titles.library.Times(key)
	if stored == nil {
		return nil, isTitle
	}
	found = &Times{DurationSeconds: duration, Exact: true}
	for _, s := range stored {
		found.Stored = append(found.Stored, timeline.Interval{Start: s.Start, End: s.End})
	}
	return found, true
}
