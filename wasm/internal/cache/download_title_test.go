package cache_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

// withSecondFolder restarts the worker with a folder "other" before the first, for those patterns.
func (r *rig) withSecondFolder(include ...string) {
	other := route.Folder{Name: "other", Include: include}
	other.SetDefaults()
	r.options.Folders = append([]route.Folder{other}, r.options.Folders...)
	r.kill()
}

func (r *rig) wantNoFileNames(text string) {
	r.Helper()
	for name, file := range r.fs.Snapshot() {
		r.check(!bytes.Contains(file.Data, []byte(text)), "%s still names %s", name, text)
	}
}

func TestClearingOneFolderOfAPausedDownload(t *testing.T) {
	run(t, func(r *rig) {
		r.withSecondFolder("/secret/*")
		r.Rate = mib
		r.put("/secret/a.mp4", 10*mib)
		r.put("/b.mp4", 10*mib)
		id := r.download(download.Request{Items: items("/secret/a.mp4?sig=1", "/b.mp4")})
		time.Sleep(5 * time.Second)
		r.control(id, "pause")
		r.call("clear", cache.Params{Folder: new("other")})
		r.wantNoFileNames("secret")
		r.kill()
		r.control(id, "resume")
		r.rest()
		r.wantState(id, download.Failed)
		r.wantComplete(true, "/b.mp4")
		r.wantNoFileNames("secret")
	})
}

func TestADownloadedFileKeepsItsPinWhenATitleLetsGo(t *testing.T) {
	for _, method := range []string{"unpin", "delete"} {
		run(t, func(r *rig) {
			r.putTitle(3, "")
			r.downloadTitle(download.Request{Items: items("/key.bin")})
			r.downloadTitle(titleItem(film))
			r.on(method, film)
			r.kill()
			key := r.entry("/key.bin")
			r.check(key.Pinned && key.Complete && !r.entry("/film/en-0.mp4").Pinned, "after %s: %+v", method, key)
		})
	}
}

// The manifest is as ffmpeg writes it with -use_timeline 0: its duration implies a fourth segment.
func TestATitleEndsBeforeALastSegmentThatDoesNotExist(t *testing.T) {
	const mpd = "/dash/main.mpd"
	for existing, want := range map[int]download.State{4: download.Completed, 3: download.Completed, 2: download.Failed} {
		run(t, func(r *rig) {
			r.options.Folders[0].Include = []string{"/dash/*"}
			r.kill()
			r.putText(mpd, `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static" mediaPresentationDuration="PT15.6S"><Period><AdaptationSet mimeType="video/mp4">
<SegmentTemplate duration="5" initialization="init.mp4" media="s$Number$.mp4"/><Representation id="v" bandwidth="40000"/>
</AdaptationSet></Period></MPD>`)
			r.change(mpd, func(f *testkit.File) { f.Type = "application/dash+xml" })
			r.put("/dash/init.mp4", kib)
			for n := range existing {
				r.put(fmt.Sprintf("/dash/s%d.mp4", n+1), segmentBytes)
			}
			id := r.download(download.Request{Items: []download.Item{{Manifest: site + mpd}}, MaxAttempts: 3})
			r.rest()
			r.wantState(id, want)
			r.kill()
			r.connect(fill.Connection{Offline: true})
			r.check(r.has(mpd) == (want == download.Completed), "with %d segments, has is %v", existing, r.has(mpd))
		})
	}
}
