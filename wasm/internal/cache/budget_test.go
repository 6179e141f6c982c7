package cache_test

import (
	"math"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

func TestRecencySurvivesAKill(t *testing.T) {
	run(t, func(r *rig) {
		a := r.keep("/a.mp4", mib)
		r.keep("/b.mp4", mib)
		r.want(r.get("/a.mp4", ""), 200, a)
		r.rest()
		r.kill()
		r.keep("/c.mp4", mib)
		r.wantComplete(true, "/a.mp4", "/c.mp4")
		r.wantComplete(false, "/b.mp4")
		r.wantEvent(event.Evicted, "budget")
		r.wantEvent(event.LimitReached, "budget")
		stats := r.stats()
		r.check(stats.UsedBytes > stats.LimitBytes*7/8, "more went than was needed: %+v", stats)
	}, withBudget(2*mib+mib/2))
}

func TestTheUnwatchedPartGoesFirst(t *testing.T) {
	for _, restart := range []bool{false, true} {
		run(t, func(r *rig) {
			film := r.put("/film.mp4", 6*mib)
			r.wantRange("/film.mp4", film, 2*mib, 3*mib)
			r.rest()
			r.wantComplete(true, "/film.mp4")
			if restart {
				r.kill()
			}
			r.keep("/other.mp4", 6*mib)
			left := r.entry("/film.mp4")
			r.check(left.Ranges.Covers(span.Range{Start: 2 * mib, End: 3 * mib}) && left.CachedBytes < 2*mib, "what is left is %v", left.Ranges)
			r.check(r.sent("/film.mp4") == 6*mib, "the evicted part was fetched again")
		}, withBudget(8*mib))
	}
}

func TestPinsHold(t *testing.T) {
	run(t, func(r *rig) {
		r.on("pin", "/a.mp4")
		r.keep("/a.mp4", mib)
		r.keep("/pinned/b.mp4", mib)
		r.kill()
		r.keep("/c.mp4", mib/2)
		r.keep("/d.mp4", mib/2+mib/4)
		r.wantComplete(true, "/a.mp4", "/pinned/b.mp4", "/d.mp4")
		r.on("unpin", "/a.mp4")
		r.keep("/e.mp4", mib+mib/2)
		r.wantComplete(false, "/a.mp4")
		r.wantComplete(true, "/pinned/b.mp4", "/e.mp4")
	}, withBudget(3*mib))
}

func TestALentBodyIsSparedEvenByTheNextWorker(t *testing.T) {
	run(t, func(r *rig) {
		a := r.keep("/a.mp4", mib)
		r.check(r.open("/a.mp4", "").Stream == nil, "a hit should be lent")
		r.rest()
		r.kill()
		r.keep("/b.mp4", 6*mib)
		r.keep("/c.mp4", 3*mib)
		r.wantComplete(true, "/a.mp4", "/c.mp4")
		time.Sleep(2 * time.Minute)
		r.keep("/d.mp4", 2*mib)
		r.wantComplete(false, "/a.mp4")
		r.want(r.get("/a.mp4", ""), 200, a)
	}, withBudget(8*mib))
}

func TestAnOpenStreamIsSpared(t *testing.T) {
	run(t, func(r *rig) {
		a := r.keep("/a.mp4", 2*mib)
		slow := r.open("/a.mp4", "").read(1)
		r.keep("/b.mp4", mib+mib/2)
		r.keep("/c.mp4", mib+mib/2)
		r.want(slow.read(math.MaxInt), 200, a)
		r.check(r.sent("/a.mp4") == 2*mib, "a part of it was fetched again")
	}, withBudget(4*mib))
}

func TestAFileOverTheBudgetPlaysWithAWindowAndEvictsNoOther(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/small.mp4", mib)
		r.keep("/huge.mp4", 20*mib)
		r.wantComplete(true, "/small.mp4")
		r.wantEvent(event.Skipped, "too-large")
		window := r.entry("/huge.mp4").Ranges
		r.check(window.Len() > 2*mib && window.Overlaps(span.Range{Start: 16 * mib, End: 20 * mib}), "the window is %v", window)
		time.Sleep(time.Hour)
		r.check(r.sent("/huge.mp4") == 20*mib, "%d bytes were fetched", r.sent("/huge.mp4"))
		r.check(r.stats().UsedBytes <= 4*mib, "over the budget")
	}, withBudget(4*mib))
}

func TestARealQuotaLowersTheBudget(t *testing.T) {
	run(t, func(r *rig) {
		r.fs.Quota = 5 * mib
		r.keep("/pinned/a.mp4", mib)
		r.keep("/b.mp4", 3*mib)
		r.keep("/c.mp4", 2*mib)
		r.wantComplete(true, "/c.mp4")
		r.keep("/huge.mp4", 12*mib)
		r.wantComplete(true, "/pinned/a.mp4")
		r.wantEvent(event.QuotaExceeded, "quota")
		r.wantEvent(event.Evicted, "quota")
		r.check(r.stats().LimitBytes < 6*mib, "the budget is still %d", r.stats().LimitBytes)
		r.wantUsageOnDisk()
	})
}

func TestAStreamWithoutEndIsSkipped(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/a.mp4", 2*mib)
		live := r.put("/live.mp4", 12*mib)
		r.change("/live.mp4", func(f *testkit.File) { f.IgnoreRange, f.NoLength, f.ETag, f.LastModified = true, true, "", "" })
		r.want(r.get("/live.mp4", "0-"), 200, live)
		r.rest()
		r.wantEvent(event.Skipped, "endless")
		r.wantComplete(true, "/a.mp4")
		r.check(r.stats().Entries == 1, "a part of the stream is still stored")
		r.check(r.get("/live.mp4", "0-").Relay != nil, "the second request should pass by")
		r.wantUsageOnDisk()
	}, withBudget(4*mib))
}

func TestMaxAge(t *testing.T) {
	run(t, func(r *rig) {
		used := r.keep("/used.mp4", kib)
		r.keep("/unused.mp4", kib)
		r.keep("/pinned/a.mp4", kib)
		time.Sleep(40 * time.Minute)
		r.want(r.get("/used.mp4", ""), 200, used)
		time.Sleep(40 * time.Minute)
		r.kill()
		r.wantComplete(true, "/used.mp4", "/pinned/a.mp4")
		r.wantComplete(false, "/unused.mp4")
		r.wantEvent(event.Evicted, "max-age")
		r.rest()
		r.wantUsageOnDisk()
	}, func(_ *cache.Options, f *route.Folder) { f.MaxAgeSeconds = 3600 })
}

func TestTwoFilesThatDoNotFitTogetherStopFetchingEachOtherOut(t *testing.T) {
	run(t, func(r *rig) {
		files := map[string][]byte{"/a.mp4": r.put("/a.mp4", 3*mib), "/b.mp4": r.put("/b.mp4", 3*mib)}
		for i := range 60 {
			path := [...]string{"/a.mp4", "/b.mp4"}[i%2]
			r.wantRange(path, files[path], i*kib, i*kib+10)
			r.rest()
		}
		r.check(r.sent("/") < 30*mib, "%d MiB were fetched", r.sent("/")/mib)
	}, withBudget(4*mib))
}

func TestAHitDoesNotWaitForAWriteOrAnEviction(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/old.mp4", mib)
		a := r.keep("/a.mp4", 100*kib)
		r.put("/b.mp4", mib+mib/2)
		r.fs.Locked(func(testkit.Disk) { r.fs.Slow = func(op string) bool { return op == "remove" } })
		r.get("/b.mp4", "")
		began := time.Now()
		r.want(r.get("/a.mp4", ""), 200, a)
		r.check(time.Since(began) < time.Second, "the hit waited for the disk's other work")
		r.fs.Locked(func(testkit.Disk) { r.fs.Slow = nil })
	}, withBudget(2*mib))
}

func TestAnExcessThatALeaseHeldGoesWhenItEnds(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/a.mp4", mib)
		r.check(r.open("/a.mp4", "").Stream == nil, "a hit should be lent")
		r.rest()
		r.options.MaxBytes = mib / 2
		r.kill()
		r.stats()
		r.rest()
		r.wantComplete(true, "/a.mp4")
		time.Sleep(2 * time.Minute)
		_, onDisk := resourceFiles(r.fs.Snapshot())
		r.check(onDisk <= mib/2, "%d bytes are stored", onDisk)
	}, withBudget(8*mib))
}
