package cache_test

import (
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

// spoil downloads the paths, and starts a worker that has no catalog and can never open their files.
// It returns the count of that worker's writes.
func (r *rig) spoil(paths ...string) *atomic.Int64 {
	for _, path := range paths {
		r.put(path, kib)
	}
	r.download(download.Request{Items: items(paths...)})
	r.rest()
	spoilt, _ := resourceFiles(r.fs.Snapshot())
	r.check(len(paths) == 1 || strings.Contains(strings.Join(spoilt, " "), "/bundles/"), "there is no bundle among %v", spoilt)
	r.keep("/sound.mp4", kib)
	r.bootUncatalogued()
	var writes atomic.Int64
	r.fs.Fail = func(op, name string) error {
		if op == "write" {
			writes.Add(1)
		}
		return map[bool]error{true: syscall.EIO}[op == "open" && slices.Contains(spoilt, name)]
	}
	return &writes
}

func TestAFileThatCanNeverBeReadFailsOnlyTheRemovalsThatItMayConcern(t *testing.T) {
	for _, paths := range [][]string{{"/a.mp4"}, {"/a.mp4", "/b.mp4", "/c.mp4"}} {
		run(t, func(r *rig) {
			r.spoil(paths...)
			for range 2 {
				r.on("delete", "/sound.mp4")
				r.on("delete", "/never-stored.mp4")
				for _, path := range paths {
					_, _, err := r.cache.Call("delete", cache.Params{URL: site + path}.Decode)
					r.check(fault.Is(err, fault.Storage), "deleting %s answered %v", path, err)
				}
				_, _, err := r.cache.Call("clear", cache.Params{Folder: new("media")}.Decode)
				r.check(fault.Is(err, fault.Storage), "clearing the folder answered %v", err)
				r.rest()
				fail := r.fs.Fail
				r.kill()
				r.fs.Fail = fail
			}
			r.call("clear", cache.Params{})
			r.check(r.traceOf(".mp4") == "", "%s is left", r.traceOf(".mp4"))
			r.wantUsageOnDisk()
			r.on("delete", "/a.mp4")
		})
	}
}

func TestAFileThatCannotBeReadDoesNotMakeQuestionsWrite(t *testing.T) {
	run(t, func(r *rig) {
		writes := r.spoil("/a.mp4")
		r.stats()
		r.rest()
		writes.Store(0)
		r.stats()
		r.rest()
		r.check(writes.Load() == 0, "it wrote %d times", writes.Load())
	})
}

func TestADeleteNeedsNoRoomForTheCatalog(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/a.mp4", kib)
		r.keep("/b.mp4", kib)
		r.fs.Locked(func(testkit.Disk) {
			r.fs.Fail = func(op, name string) error {
				return map[bool]error{true: syscall.ENOSPC}[op == "write" && strings.Contains(name, "/catalog")]
			}
		})
		r.on("delete", "/a.mp4")
		r.check(r.traceOf("/a.mp4") == "", "%s names it", r.traceOf("/a.mp4"))
		r.kill()
		r.wantComplete(true, "/b.mp4")
	})
}

func TestAPinThatFollowsASlowDeleteOutlastsIt(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/a.mp4", kib)
		r.fs.Locked(func(testkit.Disk) { r.fs.Slow = func(op string) bool { return op == "remove" } })
		deleted := make(chan any)
		go func() { deleted <- r.on("delete", "/a.mp4") }()
		time.Sleep(time.Second)
		r.on("pin", "/a.mp4")
		<-deleted
		r.fs.Locked(func(testkit.Disk) { r.fs.Slow = nil })
		r.check(r.cache.Pinned(site+"/a.mp4"), "the earlier call took the pin of the later")
	})
}

func TestABundleThatCannotBeCopiedFailsOnlyTheDeleteOfItsMember(t *testing.T) {
	for _, op := range []string{"open", "write"} {
		run(t, func(r *rig) {
			paths := []string{"/a.mp4", "/b.mp4", "/c.mp4", "/d.mp4"}
			for _, path := range paths {
				r.put(path, kib)
			}
			r.download(download.Request{Items: items(paths...)})
			r.rest()
			var member string
			for name, file := range r.fs.Snapshot() {
				for _, path := range paths {
					if strings.Contains(name, "/bundles/") && strings.Contains(string(file.Data), path) {
						member = path
					}
				}
			}
			for range 2 {
				r.kill()
				r.fs.Fail = func(tried, name string) error {
					return map[bool]error{true: syscall.EIO}[tried == op && strings.Contains(name, "/bundles/")]
				}
				_, _, err := r.cache.Call("delete", cache.Params{URL: site + member}.Decode)
				r.check(fault.Is(err, fault.Storage), "with its bytes still there, delete answered %v", err)
				r.keep("/sound.mp4", kib)
				r.on("delete", "/sound.mp4")
			}
			r.call("clear", cache.Params{})
			r.check(r.traceOf(".mp4") == "", "%s is left", r.traceOf(".mp4"))
		})
	}
}
