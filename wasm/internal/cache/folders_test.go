package cache_test

import (
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
)

// leaveFolder downloads, and so pins, a large and a small file. The next worker has another folder.
func (r *rig) leaveFolder(include string) {
	r.put("/large.mp4", 6*mib)
	r.put("/small.mp4", kib)
	r.download(download.Request{Items: items("/large.mp4", "/small.mp4")})
	r.rest()
	r.options.Folders[0].Name, r.options.Folders[0].Include = "new", []string{include}
	r.kill()
}

func (r *rig) listed(folder string) []cache.Entry {
	return r.call("list", cache.Params{Folder: &folder}).([]cache.Entry)
}

func TestARenamedFolderKeepsItsFilesAndPins(t *testing.T) {
	run(t, func(r *rig) {
		r.leaveFolder("*.mp4")
		entries := r.listed("new")
		r.check(len(entries) == 2 && entries[0].Folder == "new" && entries[1].Pinned && r.stats().PinnedBytes > 6*mib, "%+v", entries)
	})
}

func TestARemovedFolderCanBeListedAndEmptied(t *testing.T) {
	run(t, func(r *rig) {
		r.leaveFolder("*.bin")
		r.keep("/other.bin", kib)
		entries := r.listed("media")
		r.check(len(entries) == 2 && !entries[0].Pinned && len(r.listed("new")) == 1, "%+v", entries)
		r.check(r.on("delete", "/large.mp4") == true && len(r.listed("media")) == 1, "delete left %+v", r.listed("media"))
		r.call("clear", cache.Params{Folder: new("media")})
		_, _, err := r.cache.Call("list", cache.Params{Folder: new("media")}.Decode)
		r.check(fault.Is(err, fault.FolderNotRegistered) && r.stats().Entries == 1, "%v, with %+v", err, r.stats())
		r.wantUsageOnDisk()
	})
}

func TestThePinsOfARemovedFolderHoldOnlyOnceItIsBack(t *testing.T) {
	run(t, func(r *rig) {
		r.leaveFolder("*.bin")
		r.check(r.stats().PinnedBytes == 0, "%+v", r.stats())
		r.rest()
		r.options.Folders[0].Include = []string{"*.mp4"}
		r.kill()
		r.check(r.entry("/large.mp4").Pinned && r.stats().PinnedBytes > 6*mib, "%+v", r.stats())
		r.options.Folders[0].Include = []string{"*.bin"}
		r.kill()
		r.keep("/other.bin", 8*mib)
		r.wantComplete(true, "/other.bin")
		r.wantComplete(false, "/large.mp4")
	}, withBudget(10*mib))
}

func TestAKeyFromBeforeIgnoreSearchCanBeDeleted(t *testing.T) {
	run(t, func(r *rig) {
		data := r.put("/a.mp4", kib)
		r.want(r.get("/a.mp4?v=1", ""), 200, data)
		r.rest()
		r.options.Folders[0].IgnoreSearch = true
		r.kill()
		r.check(r.call("delete", cache.Params{URL: r.listed("media")[0].URL}) == true && r.stats().UsedBytes == 0, "%+v", r.stats())
	})
}
