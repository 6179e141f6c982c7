package cache_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

func (r *rig) wantNoTraceOf(text string) {
	r.Helper()
	for name, file := range r.fs.Snapshot() {
		r.check(!bytes.Contains(file.Data, []byte(text)), "%s still has %q", name, text)
	}
}

func (r *rig) failFiles(fail func(op, name string) error) {
	r.fs.Locked(func(testkit.Disk) { r.fs.Fail = fail })
}

func TestATitleLetsGoOnlyOfItsOwnPinsAndBytes(t *testing.T) {
	for _, call := range []string{"unpin", "delete"} {
		run(t, func(r *rig) {
			r.putTitle(3, "")
			r.downloadTitle(download.Request{Items: []download.Item{{URL: site + "/film/high-0.mp4"}}})
			r.downloadTitle(titleItem(film))
			r.on("pin", "/film/high-1.mp4")
			r.kill()
			r.on(call, film)
			r.kill()
			for path, want := range map[string]bool{"/film/high-0.mp4": true, "/film/high-1.mp4": true, "/film/high-2.mp4": false, film: false} {
				entry := r.entry(path)
				r.check(entry.Pinned == want && entry.Complete == (want || call == "unpin"), "after %s, %s: %+v", call, path, entry)
			}
		})
	}
}

func TestACallOnATitlesFileConcernsThatFile(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(2, "")
		r.downloadTitle(titleItem(film))
		r.on("unpin", "/film/high-0.mp4")
		r.check(!r.entry("/film/high-0.mp4").Pinned && r.entry("/film/high-1.mp4").Pinned && r.has(film), "%+v", r.titles())
		r.on("delete", "/film/high-1.mp4")
		r.check(!r.has(film) && !r.entry(film).Complete && r.entry("/film/en-1.mp4").Pinned, "%+v", r.titles())
	})
}

func TestATitleWhosePinFailsIsNotPinned(t *testing.T) {
	for _, failing := range []string{"/pin", "/title-", "/titles."} {
		run(t, func(r *rig) {
			r.putTitle(2, "")
			request := titleItem(film)
			request.Pin = new(false)
			r.downloadTitle(request)
			r.failFiles(func(_, name string) error { return map[bool]error{true: syscall.EIO}[strings.Contains(name, failing)] })
			_, _, err := r.cache.Call("pin", cache.Params{URL: site + film}.Decode)
			r.check(err != nil, "%s failed, and pin did not", failing)
			r.failFiles(nil)
			for range 2 {
				r.check(r.has(film) && !r.titles()[0].Pinned && r.stats().PinnedBytes == 0, "%s failed: %+v", failing, r.titles())
				r.kill()
			}
			r.on("pin", film)
			r.check(r.titles()[0].Pinned && r.entry("/key.bin").Pinned, "%+v", r.titles())
		})
	}
}

func TestClearTakesATitleThatSpansTwoFoldersWhole(t *testing.T) {
	for _, folder := range []string{"lists", "media"} {
		for _, paused := range []bool{false, true} {
			t.Run(fmt.Sprint(folder, paused), func(t *testing.T) {
				run(t, func(r *rig) {
					lists := route.Folder{Name: "lists", Include: []string{"*.m3u8"}}
					others := route.Folder{Name: "others", Include: []string{"/other.mp4"}}
					lists.SetDefaults()
					others.SetDefaults()
					r.options.Folders = append([]route.Folder{lists, others}, r.options.Folders...)
					r.kill()
					r.keep("/other.mp4", kib)
					r.putTitle(4, "")
					r.change("/film/high-3.mp4", func(f *testkit.File) { f.Hang = paused })
					id := r.download(titleItem(film))
					r.rest()
					r.control(id, "pause")
					r.kill()
					r.call("clear", cache.Params{Folder: &folder})
					r.wantNoTraceOf(map[string]string{"lists": ".m3u8", "media": "film"}[folder])
					r.kill()
					stats := r.stats()
					r.check(r.titles() == nil && stats.Entries == 1 && stats.PinnedBytes == 0 && r.has("/other.mp4"), "%+v", r.call("list", cache.Params{}))
				})
			})
		}
	}
}

func TestClearRejectsWhileTheTitlesCannotBeListed(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(2, "")
		r.downloadTitle(titleItem(film))
		r.kill()
		r.failFiles(func(_, name string) error {
			return map[bool]error{true: syscall.EIO}[strings.Contains(name, "/titles.")]
		})
		_, _, err := r.cache.Call("clear", cache.Params{}.Decode)
		r.check(err != nil, "it resolved")
		r.failFiles(nil)
		r.call("clear", cache.Params{})
		r.wantNoTraceOf("film")
	})
}

func TestDeleteLeavesNoTraceOfASignedTitle(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(2, "?sig=secret")
		r.putText("/other.m3u8", "#EXTM3U\n#EXTINF:2,\nother.mp4\n#EXT-X-ENDLIST\n")
		r.put("/other.mp4", kib)
		r.downloadTitle(titleItem(film + "?sig=secret"))
		r.downloadTitle(titleItem("/other.m3u8"))
		r.on("delete", film+"?sig=secret")
		r.rest()
		r.wantNoTraceOf("secret")
		r.check(r.has("/other.m3u8"), "%+v", r.titles())
	})
}

func TestAHitReadsNoTitle(t *testing.T) {
	run(t, func(r *rig) {
		for n := range 20 {
			r.putText(fmt.Sprintf("/%d.m3u8", n), fmt.Sprintf("#EXTM3U\n#EXTINF:2,\n%d.mp4\n#EXT-X-ENDLIST\n", n))
			r.Put(fmt.Sprintf("%s/%d.mp4", site, n), n, kib)
			request := titleItem(fmt.Sprintf("/%d.m3u8", n))
			request.Pin = new(n%2 == 0)
			r.downloadTitle(request)
		}
		time.Sleep(48 * time.Hour)
		r.kill()
		requests := len(r.Requests(""))
		for n := range 10 {
			r.want(r.get(fmt.Sprintf("/%d.mp4", n), ""), 200, testkit.Content(n, kib))
		}
		r.rest()
		r.fs.Locked(func(testkit.Disk) {
			r.check(!slices.ContainsFunc(r.fs.Opened, func(name string) bool { return strings.Contains(name, "title-") }), "%v", r.fs.Opened)
		})
		r.check(len(r.Requests("")) == requests, "the origin was asked for %v", r.Requests("")[requests:])
	})
}

// The sample was written in format 2. It has three downloaded titles of two segments, of which a and b
// are pinned, and a pinned file. The second segment of b is stored as "b^1.mp4", which no player asks for.
func TestTitlesOfFormat2Open(t *testing.T) {
	run(t, func(r *rig) {
		r.boot(readSample(r, "testdata/titles-format-2"))
		var cuts []testkit.Disk
		r.fs.BeforeChange = func(_ string, state testkit.Disk) { cuts = append(cuts, state) }
		r.titles()
		r.rest()
		r.fs.Locked(func(testkit.Disk) { r.fs.BeforeChange = nil })
		r.check(len(cuts) > 4, "only %d steps", len(cuts))
		r.putText("/b.m3u8", "#EXTM3U\n#EXTINF:2,\nb-0.mp4\n#EXTINF:2,\nb^1.mp4\n#EXT-X-ENDLIST\n")
		r.Put(site+"/b%5E1.mp4", 2, 100)
		for step, disk := range append(cuts, r.fs.Snapshot()) {
			r.boot(disk)
			r.connect(offline)
			r.wantLinks("/a.m3u8", "a-0 a-1")
			r.wantLinks("/b.m3u8", "b-0")
			r.connect(online)
			r.check(r.has("/a.m3u8") && !r.has("/b.m3u8") && r.has("/c.m3u8"), "step %d: %+v", step, r.titles())
			r.check(r.entry("/a-1.mp4").Pinned && r.entry("/b-0.mp4").Pinned && !r.entry("/c-1.mp4").Pinned, "step %d: %+v", step, r.titles())
			r.downloadTitle(titleItem("/b.m3u8"))
			r.check(r.has("/b.m3u8"), "step %d: it was not mended", step)
			r.on("unpin", "/a.m3u8")
			r.on("delete", "/b.m3u8")
			for _, entry := range r.call("list", cache.Params{}).([]cache.Entry) {
				r.check(entry.Pinned == (entry.URL == site+"/own.mp4") && !strings.HasPrefix(entry.URL, site+"/b"), "step %d: %+v", step, entry)
			}
		}
	})
}

func TestATitleOfFormat2GetsItsPinsAlsoWhileNoFolderTakesIt(t *testing.T) {
	run(t, func(r *rig) {
		taken := r.options.Folders[0].Include
		r.options.Folders[0].Include = []string{"*.bin"}
		r.boot(readSample(r, "testdata/titles-format-2"))
		r.titles()
		r.rest()
		r.options.Folders[0].Include = taken
		r.kill()
		r.check(r.has("/a.m3u8") && r.entry("/a-1.mp4").Pinned, "its pins have not come back: %+v", r.titles())
		r.on("unpin", "/a.m3u8")
		r.check(!r.entry("/a-1.mp4").Pinned, "a segment has kept its pin")
	})
}
