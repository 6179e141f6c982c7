package cache_test

import (
	"strings"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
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

func TestAHitByTicketOnAPartlyStoredFileGoesOnWithItsFill(t *testing.T) {
	run(t, func(r *rig) {
		r.put("/a.mp4", 4*mib)
		r.get("/a.mp4", "0-99999")
		time.Sleep(48 * time.Hour) // a new worker takes up only the last day's fills by itself
		tickets, _ := r.fs.Snapshot().ReadFile(store.Root + "/tickets")
		r.check(strings.Contains(string(tickets), `"start":0,"end":100000`), "the tickets are %s", tickets)
		r.options.Folders[0].Fill = route.FillWhole
		r.kill()
		r.call("hello", cache.Params{})
		r.rest()
		r.wantComplete(false, "/a.mp4")
		r.cache.Redeemed(origin.Page{URL: site + "/a.mp4"}, span.Range{End: 1000})
		r.rest()
		r.wantComplete(true, "/a.mp4")
	}, withFill(route.FillRequested))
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
