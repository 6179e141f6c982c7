package cache_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

// Each released format has a sample in testdata, which every later version must open whole.
// A sample is never changed. WRITE_SAMPLE=1 writes the current format's, if it has none.

func writeSample(r *rig, folder string) {
	r.switchTo(ann)
	r.Put(site+"/whole.mp4", 20, 2000)
	r.saveWhole(lesson("lesson", "/whole.mp4"))
	r.call("savePosition", cache.Params{URL: site + "/whole.mp4", Seconds: 7})
	r.switchTo(nobody)
	r.on("pin", "/whole.mp4")
	r.keep("/whole.mp4", 3000)
	r.keep("/empty.bin", 0)
	tiles := r.put("/tiles.mp4", 4000)
	for i := range 33 {
		r.wantRange("/tiles.mp4", tiles, i*100, i*100+10)
	}
	r.wantRange("/paused.mp4", r.put("/paused.mp4", 2000), 0, 500)
	r.change("/paused.mp4", func(f *testkit.File) { f.Status = 503 })
	id := r.download(download.Request{Items: checked("/paused.mp4", testkit.Content(4, 2000)), Priority: 2})
	var small []download.Item
	for i := range 4 {
		small = append(small, download.Item{URL: fmt.Sprintf("%s/small%d.mp4", site, i)})
		r.Put(small[i].URL, 10+i, 100)
	}
	r.download(download.Request{Items: small})
	r.putText("/small.m3u8", "#EXTM3U\n#EXTINF:2,\nsmall0.mp4\n#EXTINF:2,\nsmall1.mp4\n#EXT-X-ENDLIST\n")
	r.download(titleItem("/small.m3u8"))
	r.call("savePosition", cache.Params{URL: site + "/whole.mp4", Seconds: 61.5})
	r.rest()
	r.control(id, "pause")
	r.rest()
	root, _ := r.fs.Snapshot().Sub(store.Root)
	if err := os.CopyFS(folder, root); err != nil {
		r.Fatal(err)
	}
}

func readSample(r *rig, folder string) testkit.Disk {
	disk := testkit.Disk{}
	err := fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var data []byte
			data, err = os.ReadFile(filepath.Join(folder, name))
			disk[store.Root+"/"+name] = &fstest.MapFile{Data: data}
		}
		return err
	})
	r.check(err == nil, "%v", err)
	return disk
}

func TestStoredSamplesOpen(t *testing.T) {
	if os.Getenv("WRITE_SAMPLE") != "" {
		run(t, func(r *rig) { writeSample(r, fmt.Sprint("testdata/format-", footer.Format)) }, withFill(route.FillRequested))
	}
	for format := 1; format <= footer.Format; format++ {
		for _, withCatalog := range []bool{true, false} {
			run(t, func(r *rig) {
				disk := readSample(r, fmt.Sprint("testdata/format-", format))
				if !withCatalog {
					delete(disk, store.Root+"/catalog")
				}
				r.boot(disk)
				whole := r.entry("/whole.mp4")
				r.check(whole.Pinned && whole.ETag == `"1"` && whole.Type == "video/mp4" && r.stats().Entries == map[bool]int{true: 4, false: 8}[format == 1], "%+v", whole)
				r.check(r.on("position", "/whole.mp4") == 61.5 && (r.stats().Misses > 30) == withCatalog, "%+v", r.stats())
				r.want(r.get("/whole.mp4", ""), 200, testkit.Content(1, 3000))
				r.want(r.get(map[bool]string{true: "/empty.mp4", false: "/empty.bin"}[format == 1], ""), 200, nil)
				for i := range 33 {
					r.wantRange("/tiles.mp4", testkit.Content(3, 4000), i*100, i*100+10)
				}
				for i := 0; i < 4 && format > 1; i++ {
					r.want(r.get(fmt.Sprintf("/small%d.mp4", i), ""), 200, testkit.Content(10+i, 100))
				}
				if format > 2 {
					r.check(r.has("/small.m3u8"), "the title is not whole")
					r.on("unpin", "/small.m3u8")
					r.check(r.entry("/small0.mp4").Pinned, "a file of two owners has lost both pins")
				}
				r.wantUsageOnDisk()

				paused := r.call("downloads", cache.Params{}).([]download.Status)[0]
				r.check(paused.State == download.Paused && paused.Files[0].Error.Code == fault.HTTP, "%+v", paused)
				r.Put(site+"/paused.mp4", 4, 2000)
				r.control(paused.ID, "resume")
				r.rest()
				r.wantState(paused.ID, download.Completed)
				r.check(r.sent("/") == 1500, "%d bytes were fetched", r.sent("/"))

				r.switchTo(ann)
				r.check(r.has("/whole.mp4") == (format > 2), "%+v", r.entry("/whole.mp4"))
				if format > 2 {
					r.wantList("lesson:completed")
					r.want(r.get("/whole.mp4", ""), 200, testkit.Content(20, 2000))
					r.check(r.entry("/whole.mp4").Pinned && r.on("position", "/whole.mp4") == 7.0, "%+v", r.entry("/whole.mp4"))
				}
			}, withFill(route.FillRequested))
		}
	}
}

func TestAPowerCutAtEveryStepOfTheMigration(t *testing.T) {
	cutMigration(t, "testdata/format-1")
	cutMigration(t, "testdata/format-2")
}

func cutMigration(t *testing.T, sample string) {
	run(t, func(r *rig) {
		released := readSample(r, sample)
		r.boot(released)
		var cuts []testkit.Disk
		r.fs.BeforeChange = func(_ string, state testkit.Disk) { cuts = append(cuts, state) }
		r.Put(site+"/paused.mp4", 4, 2000)
		id := r.call("downloads", cache.Params{}).([]download.Status)[0].ID
		r.on("pin", "/tiles.mp4")
		r.call("savePosition", cache.Params{URL: site + "/tiles.mp4", Seconds: 1})
		r.control(id, "resume")
		r.rest()
		r.fs.Locked(func(testkit.Disk) { r.fs.BeforeChange = nil })
		r.check(len(cuts) >= 8, "only %d steps", len(cuts))

		spans, _ := resourceFiles(released)
		for step, disk := range append(cuts, r.fs.Snapshot()) {
			r.boot(disk)
			r.check(r.entry("/whole.mp4").Pinned && r.on("position", "/whole.mp4") == 61.5, "step %d lost a pin or a position", step)
			r.want(r.get("/whole.mp4", ""), 200, testkit.Content(1, 3000))
			r.wantRange("/tiles.mp4", testkit.Content(3, 4000), 3200, 3210)
			r.control(id, "resume")
			r.rest()
			r.wantState(id, download.Completed)
			r.want(r.get("/paused.mp4", ""), 200, testkit.Content(4, 2000))
			after := r.fs.Snapshot()
			for _, name := range spans {
				r.check(after[name] == released[name], "step %d: %s was written again", step, name)
			}
		}
	}, withFill(route.FillRequested))
}

func TestAnOlderPinThatNoFolderTakesIsEvictedAsItsManualSaid(t *testing.T) {
	for format := 1; format <= 2; format++ {
		run(t, func(r *rig) {
			r.options.Folders[0].Include = []string{"*.bin"}
			r.boot(readSample(r, fmt.Sprint("testdata/format-", format)))
			r.wantComplete(true, "/whole.mp4")
			time.Sleep(time.Hour) // for the sample's leases to end
			for i := range 3 {
				r.keep(fmt.Sprint("/", i, ".bin"), 50*kib)
				r.rest()
			}
			r.wantComplete(false, "/whole.mp4")
		}, withBudget(128*kib))
	}
}
