package cache_test

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

// failBodies has listings of resources' directories and opens of bundles fail while failing is set.
func (r *rig) failBodies(failing *atomic.Bool) {
	r.fs.Locked(func(testkit.Disk) {
		r.fs.Fail = func(op, name string) error {
			ofBodies := op == "list" && len(name) > len(store.Root)+60 || op == "open" && strings.Contains(name, "/bundles/")
			return map[bool]error{true: syscall.EIO}[ofBodies && failing.Load()]
		}
	})
}

// bootUncatalogued starts a worker that has to scan everything.
func (r *rig) bootUncatalogued() {
	disk := r.fs.Snapshot()
	delete(disk, store.Root+"/catalog")
	r.boot(disk)
}

// traceOf names a file that holds the text, or is "".
func (r *rig) traceOf(text string) string {
	for name, file := range r.fs.Snapshot() {
		if bytes.Contains(file.Data, []byte(text)) {
			return name
		}
	}
	return ""
}

func TestClearRemovesWhatCouldNotBeReadAtTheStartOrRejects(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/a.mp4", 300*kib)
		for _, path := range []string{"/b.mp4", "/c.mp4", "/d.mp4"} {
			r.put(path, kib)
		}
		r.download(download.Request{Items: items("/b.mp4", "/c.mp4", "/d.mp4")})
		r.rest()
		names, _ := resourceFiles(r.fs.Snapshot())
		r.check(strings.Contains(strings.Join(names, " "), "/bundles/"), "there is no bundle among %v", names)
		r.bootUncatalogued()
		var failing atomic.Bool
		failing.Store(true)
		r.failBodies(&failing)
		_, _, err := r.cache.Call("clear", cache.Params{}.Decode)
		r.check(fault.Is(err, fault.Storage), "while the disk fails, clear answered %v", err)
		failing.Store(false)
		r.call("clear", cache.Params{})
		r.check(r.traceOf(".mp4") == "", "%s is left", r.traceOf(".mp4"))
	})
}

func TestPinsHoldAgainstAWorkerOfAnotherScope(t *testing.T) {
	run(t, func(r *rig) {
		r.put("/a.mp4", 3*mib)
		r.download(download.Request{Items: items("/a.mp4")})
		r.keep("/pinned/b.mp4", 2*mib)
		r.keep("/loose.mp4", 2*mib)
		r.options.Scope, r.options.Folders[0].Include, r.options.Folders[0].Pinned = site+"/other/", []string{"*.bin"}, nil
		r.kill()
		r.keep("/fits.bin", 4*mib)
		r.keep("/large.bin", 8*mib)
		r.wantComplete(true, "/a.mp4", "/pinned/b.mp4", "/fits.bin")
		r.wantComplete(false, "/loose.mp4")
	}, withBudget(10*mib))
}

func TestThePinsOfARemovedFolderGiveWayAlsoWithoutACatalog(t *testing.T) {
	for _, paths := range [][]string{{"/a.mp4"}, {"/a.mp4", "/b.mp4", "/c.mp4"}} {
		for _, scope := range []string{"", site + "/other/"} {
			run(t, func(r *rig) {
				for _, path := range paths {
					r.put(path, kib)
				}
				r.download(download.Request{Items: items(paths...)})
				r.rest()
				r.options.Scope, r.options.Folders[0].Include = cmp.Or(scope, r.options.Scope), []string{"*.bin"}
				r.bootUncatalogued()
				r.check((r.stats().PinnedBytes > 0) == (scope != ""), "scope %q: %+v", scope, r.stats())
			})
		}
	}
}

func TestACorrectedTypeIsServedAlsoByTheNextWorkersFirstHit(t *testing.T) {
	for _, paths := range [][]string{{"/a.mp4"}, {"/a.mp4", "/b.mp4", "/c.mp4"}} {
		run(t, func(r *rig) {
			for _, path := range paths {
				r.put(path, kib)
			}
			r.download(download.Request{Items: items(paths...)})
			time.Sleep(25 * time.Hour)
			r.change("/a.mp4", func(f *testkit.File) { f.Type = "video/webm" })
			r.get("/a.mp4", "")
			r.rest()
			r.change("/a.mp4", func(f *testkit.File) { f.Down = true })
			for _, start := range []func(){func() {}, r.kill, r.bootUncatalogued} {
				start()
				got := r.get("/a.mp4", "")
				r.check(got.header.Get("Content-Type") == "video/webm" && len(got.body) == kib && r.entry("/a.mp4").Type == "video/webm", "got %v", got.header)
				r.wantUsageOnDisk()
			}
		})
	}
}

// owners is a model of who pins which of six files. Those of even number are in the folder "even".
// Two titles list three files each, of which they share one.
type owners struct {
	*rig
	random *rand.Rand
	// pins holds, by path, the owners: "user", or a title's path. stored holds what must be whole.
	pins   map[string][]string
	stored map[string]bool
	// failing makes the disk fail for bodies.
	failing atomic.Bool
}

var listedBy = map[string][]string{
	"/t0.m3u8": {"/f0.mp4", "/f1.mp4", "/f2.mp4"},
	"/t1.m3u8": {"/f2.mp4", "/f3.mp4", "/f4.mp4"},
}

func (m *owners) own(owner string, paths ...string) {
	for _, path := range paths {
		if !slices.Contains(m.pins[path], owner) {
			m.pins[path] = append(m.pins[path], owner)
		}
	}
}

func (m *owners) letGo(title string) {
	m.pins[title] = nil
	for _, path := range listedBy[title] {
		m.pins[path] = slices.DeleteFunc(m.pins[path], func(owner string) bool { return owner == title })
		m.stored[path] = m.stored[path] && len(m.pins[path]) > 0
	}
}

// remove makes a call that removes the paths. While the disk fails it may reject, and is made again.
func (m *owners) remove(method string, params cache.Params, paths ...string) {
	if _, _, err := m.cache.Call(method, params.Decode); err != nil {
		m.check(m.failing.Swap(false), "%s: %v", method, err)
		m.call(method, params)
	}
	m.failing.Store(false)
	for _, path := range paths {
		m.letGo(path)
		m.stored[path] = false
		m.check(m.traceOf(`"url":"`+site+path) == "", "after %s, %s has the bytes of %s", method, m.traceOf(`"url":"`+site+path), path)
	}
}

func (m *owners) step() (did string) {
	file, title := fmt.Sprintf("/f%d.mp4", m.random.IntN(6)), fmt.Sprintf("/t%d.m3u8", m.random.IntN(2))
	n := m.random.IntN(12)
	if n >= 8 && m.random.IntN(2) == 0 {
		m.bootUncatalogued()
		m.failing.Store(true)
		m.failBodies(&m.failing)
		m.stats()
		m.failing.Store(m.random.IntN(2) == 0)
	}
	switch n {
	case 0, 1:
		m.downloadTitle(download.Request{Items: items(file)})
		m.own("user", file)
		m.stored[file] = true
	case 2, 3, 4:
		m.downloadTitle(titleItem(title))
		m.own(title, append([]string{title}, listedBy[title]...)...)
		for _, path := range listedBy[title] {
			m.stored[path] = true
		}
	case 5:
		m.on("unpin", file)
		m.pins[file], m.stored[file] = nil, false
	case 6:
		m.on("unpin", title)
		m.letGo(title)
	case 7:
		m.kill()
	case 8:
		m.remove("delete", cache.Params{URL: site + file}, file)
	case 9:
		m.remove("delete", cache.Params{URL: site + title}, title)
	case 10:
		m.remove("clear", cache.Params{Folder: new("even")}, "/f0.mp4", "/f2.mp4", "/f4.mp4", "/t0.m3u8", "/t1.m3u8")
	default:
		m.remove("clear", cache.Params{}, "/f0.mp4", "/f1.mp4", "/f2.mp4", "/f3.mp4", "/f4.mp4", "/f5.mp4", "/t0.m3u8", "/t1.m3u8")
		m.check(m.traceOf(".mp4") == "" && m.traceOf(".m3u8") == "", "clear left %s%s", m.traceOf(".mp4"), m.traceOf(".m3u8"))
	}
	return fmt.Sprint(n, file, title)
}

func TestTheModelOfPinsOwnersClearsAndFailingListings(t *testing.T) {
	for seed := range modelSeeds() {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			run(t, func(r *rig) {
				even := r.options.Folders[0]
				even.Name, even.Include = "even", []string{"/f{0,2,4}.mp4"}
				r.options.Folders = []route.Folder{even, r.options.Folders[0]}
				r.kill()
				contents := map[string][]byte{}
				for i := range 6 {
					contents[fmt.Sprintf("/f%d.mp4", i)] = r.put(fmt.Sprintf("/f%d.mp4", i), 20*kib)
				}
				for title, paths := range listedBy {
					r.putText(title, "#EXTM3U\n#EXTINF:2,\n"+strings.Join(paths, "\n#EXTINF:2,\n")+"\n#EXT-X-ENDLIST\n")
				}
				m := &owners{rig: r, random: rand.New(rand.NewPCG(seed, 4)), pins: map[string][]string{}, stored: map[string]bool{}}
				var history []string
				for range 40 {
					history = append(history, m.step())
					r.connect(fill.Connection{Offline: true})
					for path, data := range contents {
						r.check(r.cache.Pinned(site+path) == (len(m.pins[path]) > 0), "%s should be pinned by %v, after %v", path, m.pins[path], history)
						r.check(!m.stored[path] || bytes.Equal(r.get(path, "").body, data), "%s is lost, after %v", path, history)
					}
					r.connect(fill.Connection{})
				}
				r.rest()
				r.wantUsageOnDisk()
			})
		})
	}
}
