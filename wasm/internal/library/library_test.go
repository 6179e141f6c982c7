package library_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/filltest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/library"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

const site = "https://app.test/"

var whole = &download.Title{Stretch: title.Always}

// rig takes the place of the download queue.
type rig struct {
	*filltest.Rig
	*library.Planner
	*library.Library
	*library.Shelf
}

// reopen starts a library that knows only what the last one saved.
func (r *rig) reopen() {
	r.Shelf = library.NewShelf(&r.Turn, r.Router, r.Store, func() error { return nil })
	remote := library.Remote{Turn: &r.Turn, Router: r.Router, Network: r.Origin, Stall: 30 * time.Second}
	r.Library = library.New(r.Shelf, remote)
	r.Planner = library.NewPlanner(r.Shelf, remote, library.NewRequests(r.Router), r.Emit)
}

func run(t *testing.T, test func(*rig)) {
	t.Helper()
	filltest.Run(t, route.FillRequested, func(fills *filltest.Rig) {
		r := &rig{Rig: fills}
		r.reopen()
		test(r)
	})
}

func (r *rig) publish(name string, segments ...string) {
	text := "#EXTM3U\n#EXT-X-TARGETDURATION:2\n"
	for _, segment := range segments {
		text += "#EXTINF:2,\n" + segment + "\n"
		r.Put(site+segment, 1, 20_000)
	}
	r.Put(site+name, 1, 0)
	r.Change(site+name, func(f *testkit.File) { f.Data = []byte(text + "#EXT-X-ENDLIST\n") })
}

func (r *rig) download(name string) {
	files, err := r.Plan(r.Context(), site+name, whole)
	r.Check(err == nil, "%v", err)
	for _, f := range files.Files {
		match, _ := r.Router.Match(f.URL)
		_, err := r.Fills.Fetch(r.Context(), fill.Order{
			Target: fill.Target{Match: match, Page: origin.Page{URL: f.URL}}, MaxAttempts: 1,
			Report: func(int, error) {},
		})
		r.Check(err == nil, "%v", err)
	}
	r.Check(r.Planner.Completed(site+name, whole, true) == nil, "it was not saved")
}

func TestADownloadedTitleIsKnownWithoutItsOrigin(t *testing.T) {
	run(t, func(r *rig) {
		r.publish("a.m3u8", "0.ts", "1.ts")
		r.download("a.m3u8")
		r.Change(site+"a.m3u8", func(f *testkit.File) { f.Down = true })
		r.reopen()
		listed := r.List()
		r.Check(len(listed) == 1 && listed[0].Complete && listed[0].Pinned && listed[0].CachedBytes == 40_000, "%+v", listed)
		files, err := r.Plan(r.Context(), site+"a.m3u8", whole)
		r.Check(err == nil && len(files.Files) == 2 && r.Keeps(site+"1.ts") && !r.Keeps(site+"2.ts"), "%v, %v", files, err)
	})
}

func TestASharedSegmentBelongsToNeitherTitleAlone(t *testing.T) {
	run(t, func(r *rig) {
		r.publish("a.m3u8", "intro.ts", "a.ts")
		r.publish("b.m3u8", "intro.ts", "b.ts")
		r.download("a.m3u8")
		r.download("b.m3u8")
		_, err := r.Pin(site+"a.m3u8", false)
		r.Check(err == nil, "it was not unpinned")
		r.Check(r.Store.Index.Protected(site+"intro.ts") && !r.Store.Index.Protected(site+"a.ts"), "pins: %v", r.Store.Pins.Keys())
		own := r.Contents([]string{site + "a.m3u8"})
		r.Check(len(own) == 2 && own[site+"a.ts"] && own[site+"a.m3u8"], "%v", own)
	})
}

func TestAChangedManifestNeverSpoilsAPinnedTitle(t *testing.T) {
	run(t, func(r *rig) {
		r.publish("a.m3u8", "0.ts", "1.ts")
		r.download("a.m3u8")
		r.publish("a.m3u8", "new-0.ts", "new-1.ts", "new-2.ts")
		_, err := r.Plan(r.Context(), site+"a.m3u8", &download.Title{Stretch: title.Stretch{Start: 4, End: 6}})
		r.Check(fault.Is(err, fault.Changed), "%v", err)
		files := r.Recall(site+"a.m3u8", whole).Files
		r.Check(len(files) == 2 && !slices.ContainsFunc(files, func(f *title.File) bool { return strings.Contains(f.URL, "new") }), "%v", files)
	})
}
