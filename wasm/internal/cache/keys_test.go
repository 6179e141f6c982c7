package cache_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/filltest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

const keySite = "https://keys.test"

// withTokenInPath drops a path's first step. No pattern takes its keys, and it would shorten them again.
func withTokenInPath(_ *cache.Options, f *route.Folder) {
	f.CacheKey = func(url string) (string, error) {
		u, _ := route.Split(url)
		_, rest, _ := strings.Cut(u.Path[1:], "/")
		return keySite + "/" + rest, nil
	}
}

func TestTheNextWorkerKnowsTheKeysOfACacheKey(t *testing.T) {
	for _, catalogIsWritten := range []bool{true, false} {
		run(t, func(r *rig) {
			large := r.put("/token1/a/large.mp4", 6*mib)
			r.put("/token1/a/small.mp4", kib)
			r.download(download.Request{Items: items("/token1/a/large.mp4", "/token1/a/small.mp4")})
			time.Sleep(900 * time.Millisecond)
			if catalogIsWritten {
				r.rest()
			}
			r.kill()
			entries := r.listed("media")
			r.check(len(entries) == 2 && entries[0].URL == keySite+"/a/large.mp4" && entries[0].Pinned && entries[1].Pinned, "%+v", entries)
			r.check(r.stats().PinnedBytes > 6*mib, "%+v", r.stats())
			r.wantRange("/token2/a/large.mp4", large, mib, 2*mib)
			r.check(r.call("delete", cache.Params{URL: entries[1].URL}) == true && len(r.listed("media")) == 1, "delete left %+v", r.listed("media"))
			r.call("clear", cache.Params{Folder: new("media")})
			r.check(r.stats().Entries == 0, "clear left %+v", r.stats())
		}, withTokenInPath)
	}
}

func TestAPinnedPatternSeesTheRealURLAfterARestart(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/pinned/a/large.mp4", 6*mib)
		r.keep("/pinned/a/small.mp4", kib)
		for range 2 {
			r.kill()
			entries := r.listed("media")
			r.check(len(entries) == 2 && entries[0].Pinned && entries[1].Pinned, "%+v", entries)
			r.rest()
		}
	}, withTokenInPath)
}

func TestAFillUnderACacheKeyNeverAsksForTheKey(t *testing.T) {
	run(t, func(r *rig) {
		data := r.put("/token1/a.mp4", 12*mib)
		r.connect(fill.Connection{Cellular: true, SaveData: true})
		r.wantRange("/token1/a.mp4", data, 0, 6*mib)
		r.rest()
		r.kill()
		r.Put(keySite+"/a.mp4", 99, kib)
		r.connect(fill.Connection{})
		r.rest()
		r.check(len(r.Requests(keySite+"/a.mp4")) == 0, "the key was requested")
		r.wantRange("/token1/a.mp4", data, 0, kib)
		r.rest()
		r.wantComplete(true, "/token2/a.mp4")
	}, withTokenInPath)
}

func TestWhatWasStoredUnderAKeyWithCMCDCanBeListedAndDeleted(t *testing.T) {
	keys := []string{site + "/a.mp4?CMCD=su", site + "/a.mp4?id=1&CMCD=bl%3D100"}
	var disk testkit.Disk
	filltest.Run(t, route.FillWhole, func(r *filltest.Rig) {
		r.Put(filltest.URL, 1, kib)
		for _, r.Target.Key = range keys {
			r.Play(r.Open("bytes=0-"), math.MaxInt, math.MaxInt)
		}
		r.Sleep(time.Minute)
		disk = r.FS.Snapshot()
	})
	run(t, func(r *rig) {
		r.boot(disk)
		entries := r.listed("media")
		r.check(len(entries) == 2 && entries[0].URL == keys[0] && entries[1].URL == keys[1], "%+v", entries)
		r.check(r.call("delete", cache.Params{URL: keys[0]}) == true && len(r.listed("media")) == 1, "delete left %+v", r.listed("media"))
		r.call("clear", cache.Params{Folder: new("media")})
		r.check(r.stats().Entries == 0, "clear left %+v", r.stats())
	})
}
