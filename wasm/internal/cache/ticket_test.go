package cache_test

import (
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

func TestAHitByTicketCountsAndIsLeased(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/a.mp4", mib)
		r.keep("/b.mp4", mib)
		r.kill()
		r.cache.Redeemed(origin.Page{URL: site + "/a.mp4#t=1"}, span.Range{End: mib})
		r.rest()
		r.kill()
		stats := r.stats()
		r.check(stats.Hits == 1 && stats.BytesFromCache == mib, "%+v", stats)
		// Recency alone would spare it from the first, and not from the second.
		r.keep("/c.mp4", 6*mib)
		r.keep("/d.mp4", 3*mib)
		r.wantComplete(true, "/a.mp4", "/d.mp4")
		r.wantComplete(false, "/b.mp4")
	}, withBudget(8*mib))
}

func TestASmallFileOfFormat1HasNoTicket(t *testing.T) {
	run(t, func(r *rig) {
		r.boot(readSample(r, "testdata/format-1"))
		r.call("hello", cache.Params{})
		r.keep("/new.mp4", kib)
		tickets, _ := r.fs.Snapshot().ReadFile(store.Root + "/tickets")
		r.check(strings.Count(string(tickets), `"key"`) == 1 && strings.Contains(string(tickets), "/new.mp4"), "the tickets are %s", tickets)
	})
}
