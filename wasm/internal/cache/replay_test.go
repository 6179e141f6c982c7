package cache_test

import (
	"math"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

func TestAnElementKeepsItsVersionUntilItLoadsAgain(t *testing.T) {
	page := origin.Page{URL: site + "/loop.mp4", Use: origin.Media}
	element := func(r *rig, ranges string, replay bool) *reply {
		return r.send(cache.Request{Page: page, Range: "bytes=" + ranges, Replay: replay}).read(math.MaxInt)
	}
	firstRequests := map[string]func(*rig){
		"a load":   func(r *rig) { element(r, "0-", false) },
		"a seek":   func(r *rig) { element(r, "5-", false) },
		"a loop":   func(r *rig) { element(r, "0-", true) },
		"a ticket": func(r *rig) { r.cache.Redeemed(page, span.Range{End: kib}) },
	}
	for name, first := range firstRequests {
		run(t, func(r *rig) {
			old := r.keep("/loop.mp4", 2*mib)
			fresh := r.put("/loop.mp4", mib)
			first(r)
			for range 2 {
				r.rest()
				r.want(element(r, "0-", true), 206, old)
				r.want(element(r, "5-", false), 206, old[5:])
				r.rest()
				r.kill()
			}
			r.check(len(r.heard(event.Changed, "")) == 1, "after %s: %+v", name, r.heard(event.Changed, ""))
			r.want(element(r, "0-", false), 206, fresh)
		}, func(_ *cache.Options, f *route.Folder) { f.RevalidateAfterSeconds = 0 })
	}
}
