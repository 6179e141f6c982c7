package cache

import (
	"cmp"
	"context"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/hls"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/library"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

// titles is the parts of package library.
type titles struct {
	shelf     *library.Shelf
	library   *library.Library
	server    *library.Server
	watcher   *library.Watcher
	rechecker *library.Rechecker
}

func newTitles(c *Cache, shelf *library.Shelf, remote library.Remote, requests *library.Requests) titles {
	rechecker := library.NewRechecker(shelf, c.fills, c.checker)
	return titles{
		shelf: shelf, library: library.New(shelf, remote), rechecker: rechecker,
		server:  library.NewServer(shelf, remote, c.fills, rechecker, func() bool { return c.host.Connection().Offline }),
		watcher: library.NewWatcher(shelf, c.fills, requests, c.downloads),
	}
}

// forget removes the titles whose manifests are chosen.
func (t titles) forget(chosen func(key string) bool) error {
	t.watcher.Forget(chosen)
	t.server.Forget(chosen)
	return t.library.Forget(chosen)
}

var manifestTypes = map[bool]string{true: "application/vnd.apple.mpegurl", false: "application/dash+xml"}

// answerTitle serves a manifest that lists only what is stored, where the request calls for one.
// For any other request, it drops a stored file that has turned out to be of an older packaging.
func answerTitle(ctx context.Context, x *exchange) (Response, bool) {
	if x.req.Use == origin.Code || x.req.Use == origin.Document {
		return Response{}, false
	}
	if !x.req.Head {
		x.titles.watcher.Asked(x.target)
	}
	d, ready := x.titles.server.Answer(ctx, x.target)
	rep := httprange.Representation{Size: int64(len(d.Text)), Type: manifestTypes[hls.Is(d.Text)]}
	rep.Source, rep.Manifest, rep.FinalURL = d.Source, true, d.FinalURL
	if d.Text == "" || !x.req.Accepts(rep) {
		if x.req.CacheMode != "only-if-cached" {
			x.titles.rechecker.Check(ctx, x.target)
		}
		return Response{}, false
	}
	if !ready && !x.req.Head {
		x.titles.watcher.Opened(x.target)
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
		x.titles.watcher.Opened(x.target)
		x.titles.rechecker.Served(x.target)
	case layout.Status == 206:
		x.titles.watcher.Read(x.target, layout.Len())
	default:
		x.titles.watcher.Read(x.target, 0)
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
func titleTimes(c *Cache, url string) (found *Times, isTitle bool) {
	c.fills.AwaitWrites(everyKey)
	duration, stored, isTitle := c.titles.library.Times(url)
	if stored == nil {
		return nil, isTitle
	}
	found = &Times{DurationSeconds: duration, Exact: true}
	for _, s := range stored {
		found.Stored = append(found.Stored, timeline.Interval{Start: s.Start, End: s.End})
	}
	return found, true
}

// titleState needs the store's index. isTitle is false for a plain file.
func titleState(c *Cache, url string) (state library.State, isTitle bool) {
	if !c.titles.library.IsTitle(c.router.Key(url)) {
		return state, false
	}
	c.fills.AwaitWrites(everyKey)
	return c.titles.library.State(url), true
}

// titleEntry is nil for a title of which nothing but manifests is stored.
func titleEntry(c *Cache, state library.State) *Entry {
	if state.CachedBytes == 0 {
		return nil
	}
	_, folder := c.router.Place(state.URL)
	return &Entry{
		URL: state.URL, Folder: folder, Size: state.Size, CachedBytes: state.CachedBytes, Ranges: span.Set{{End: state.CachedBytes}},
		Complete: state.Complete, Pinned: state.Pinned, Type: manifestTypes[state.Kind == "hls"], LastAccessed: state.Accessed.UnixMilli(),
	}
}

// titleSize estimates the title that is stored at url, or else the one that a download with no
// choices would store. isTitle is false for a plain file.
func titleSize(c *Cache, url string) (size int64, isTitle bool) {
	state, isTitle := titleState(c, url)
	if state.Size > state.CachedBytes || state.Complete {
		return state.Size, true
	}
	key := c.router.Key(url)
	v := c.store.Current(key)
	if isManifest := isTitle || origin.NamesManifest(key, "") || v != nil && v.Manifest; !isManifest {
		return 0, false
	}
	files := c.titles.library.DefaultFiles(url)
	var sample *title.File
	var unsized float64
	for _, f := range files {
		if size += f.EstimatedBytes; f.EstimatedBytes == 0 && f.Seconds > 0 && f.Rendition.Leads() {
			sample, unsized = cmp.Or(sample, f), unsized+f.Seconds
		}
	}
	if sample != nil { // a playlist with no master tells no bandwidth
		size += int64(float64(fileSize(c, sample.URL)) * unsized / sample.Seconds)
	}
	return size, isTitle || files != nil
}
