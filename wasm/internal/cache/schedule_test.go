package cache_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

func withReadAhead(n int64) setup {
	return func(_ *cache.Options, f *route.Folder) { f.ReadAheadBytes = n }
}

func TestFillModes(t *testing.T) {
	const read = 4 * 256 * kib
	for mode, want := range map[route.Fill][2]int64{
		route.FillWhole:     {20 * mib, 20 * mib},
		route.FillAhead:     {read + 3*mib, read + 4*mib},
		route.FillRequested: {read, read},
		route.FillNever:     {0, 0},
	} {
		run(t, func(r *rig) {
			data := r.put("/a.mp4", 20*mib)
			for start := 0; start < read; start += 256 * kib {
				r.wantRange("/a.mp4", data, start, start+256*kib)
			}
			r.rest()
			got := r.entry("/a.mp4").CachedBytes
			r.check(want[0] <= got && got <= want[1] && r.sent("/a.mp4") == max(got, read), "%s: stored %d, fetched %d", mode, got, r.sent("/a.mp4"))
			background := mode == route.FillWhole || mode == route.FillAhead
			r.check(len(r.heard(event.FillStarted, "")) == map[bool]int{true: 1}[background], "%s: fill-started is wrong", mode)
			r.check(mode == route.FillNever || len(r.heard(event.Idle, "")) > 0, "%s: no idle event", mode)
		}, withFill(mode), withReadAhead(4*mib))
	}
}

func TestAPausedOrDepartedReaderStopsTheTraffic(t *testing.T) {
	for _, mode := range []route.Fill{route.FillAhead, route.FillRequested} {
		for _, ignoreRange := range []bool{false, true} {
			run(t, func(r *rig) {
				data := r.put("/a.mp4", 40*mib)
				r.change("/a.mp4", func(f *testkit.File) { f.IgnoreRange = ignoreRange })
				paused := r.open("/a.mp4", "0-").read(3 * mib)
				time.Sleep(2 * time.Minute)
				r.check(r.sent("/a.mp4") <= 7*mib+256*kib, "%s: %d bytes while paused", mode, r.sent("/a.mp4"))
				paused.read(10 * mib).leave()
				r.check(bytes.HasPrefix(data, paused.body) && paused.err == nil, "it did not resume: %v", paused.err)
				r.rest()
				sent, open := r.Traffic("")
				r.check(sent <= int64(len(paused.body))+4*mib+256*kib && open == 0, "%s: %d bytes, %d open", mode, sent, open)
			}, withFill(mode), withReadAhead(4*mib))
		}
	}
}

func TestASeekEndsTheBackgroundTransferAtOnce(t *testing.T) {
	for _, mode := range []route.Fill{route.FillWhole, route.FillAhead} {
		run(t, func(r *rig) {
			r.Rate = mib
			data := r.put("/a.mp4", 40*mib)
			for start := 0; start < mib; start += 256 * kib {
				r.wantRange("/a.mp4", data, start, start+256*kib)
			}
			time.Sleep(500 * time.Millisecond)
			_, open := r.Traffic("")
			r.check(open == 1, "%d transfers before the seek", open)
			before := len(r.Requests(""))
			defer r.open("/a.mp4", fmt.Sprint(30*mib, "-")).leave()
			for i, request := range r.Requests("") {
				r.check(request.Open == (i == before), "%s: request %d (%s): open = %v", mode, i, request.Range, request.Open)
			}
		}, withFill(mode))
	}
}

func TestBackgroundTrafficLeavesReadersTwoConnections(t *testing.T) {
	run(t, func(r *rig) {
		r.Rate = 100 * kib
		var items []download.Item
		for i := range 10 {
			r.put(fmt.Sprintf("/%d.mp4", i), mib)
			r.get(fmt.Sprintf("/%d.mp4", i), "0-0")
			items = append(items, download.Item{URL: fmt.Sprintf("%s/%d.mp4", site, i)})
		}
		r.call("download", cache.Params{Request: download.Request{Items: items[2:]}})
		most := 0
		for range 600 {
			time.Sleep(100 * time.Millisecond)
			_, open := r.Traffic("")
			most = max(most, open)
		}
		r.check(most == 4 && r.sent("/") == 10*mib, "%d at once, %d bytes", most, r.sent("/"))
	}, func(o *cache.Options, _ *route.Folder) { o.MaxConcurrentDownloads = 8 })
}

func TestScatteredReadsFetchLittleAndLeaveFewFiles(t *testing.T) {
	for _, mode := range []route.Fill{route.FillAhead, route.FillRequested} {
		run(t, func(r *rig) {
			data := r.put("/tiles.mp4", 64*mib)
			starts := rand.New(rand.NewPCG(1, 1)).Perm(64 * mib / (16 * kib))[:1200]
			readAll := func() {
				for _, tile := range starts {
					r.wantRange("/tiles.mp4", data, tile*16*kib, tile*16*kib+4*kib)
				}
			}
			readAll()
			r.rest()
			names, _ := resourceFiles(r.fs.Snapshot())
			r.check(len(names) < 60 && r.sent("/") < 1200*4*kib*11/10, "%s: %d files, %d bytes", mode, len(names), r.sent("/"))
			r.wantUsageOnDisk()
			r.kill()
			r.change("/tiles.mp4", func(f *testkit.File) { f.Down = true })
			readAll()
		}, withFill(mode))
	}
}

func TestCellularHoldsBackgroundTraffic(t *testing.T) {
	for _, row := range []struct {
		wifiOnly   bool
		connection fill.Connection
		held       bool
	}{
		{true, fill.Connection{Cellular: true}, true},
		{false, fill.Connection{Cellular: true, SaveData: true}, true},
		{false, fill.Connection{Cellular: true}, false},
		{true, fill.Connection{SaveData: true}, false},
	} {
		run(t, func(r *rig) {
			r.connect(row.connection)
			r.wantRange("/a.mp4", r.put("/a.mp4", 3*mib), 0, 100)
			r.rest()
			r.wantComplete(!row.held, "/a.mp4")
			r.check((r.workState() == "held") == row.held, "work is %s", r.workState())
			r.connect(fill.Connection{})
			r.rest()
			r.wantComplete(true, "/a.mp4")
		}, func(_ *cache.Options, f *route.Folder) { f.LoadOnlyOnWiFi = row.wifiOnly })
	}
}

// failAfterFirst lets one read through, and returns the pauses between the requests that follow.
func failAfterFirst(r *rig, fail func(*testkit.File), watch time.Duration) (pauses []time.Duration) {
	r.wantRange("/a.mp4", r.put("/a.mp4", mib), 0, 100)
	r.change("/a.mp4", fail)
	time.Sleep(watch)
	requests := r.Requests("")
	for i := 2; i < len(requests); i++ {
		pauses = append(pauses, requests[i].At.Sub(requests[i-1].At)-r.Latency)
	}
	return pauses
}

func TestRetriesBackOffAndGiveUp(t *testing.T) {
	run(t, func(r *rig) {
		pauses := failAfterFirst(r, func(f *testkit.File) { f.Status = 503 }, time.Hour)
		r.check(len(pauses) == 19 && r.workState() == "idle", "%d retries, and work is %s", len(pauses), r.workState())
		for i, pause := range pauses[:6] {
			full := 500 * time.Millisecond << i
			r.check(full/2 <= pause && pause <= full, "pause %d is %v", i, pause)
		}
	})
}

func TestRetryAfterIsHonoured(t *testing.T) {
	run(t, func(r *rig) {
		pauses := failAfterFirst(r, func(f *testkit.File) { f.Status, f.RetryAfter = 429, "90" }, 4*time.Minute)
		r.check(slices.Equal(pauses, []time.Duration{90 * time.Second, 90 * time.Second}), "pauses: %v", pauses)
	})
}

func TestOnlyAttemptsWithoutProgressCount(t *testing.T) {
	run(t, func(r *rig) {
		r.put("/a.mp4", 2*mib)
		r.change("/a.mp4", func(f *testkit.File) {
			f.Script = func(nth int, _ origin.Request, f *testkit.File) { f.CutAt, f.Down = int64(nth/2+1)*32*kib, nth%2 == 1 }
		})
		r.get("/a.mp4", "0-0")
		time.Sleep(2 * time.Minute)
		r.wantComplete(true, "/a.mp4")
		r.check(len(r.Requests("")) > 100 && r.sent("/") == 2*mib, "%d requests, %d bytes", len(r.Requests("")), r.sent("/"))
	})
}

func TestAStalledBodyTimesOutAndIsContinued(t *testing.T) {
	run(t, func(r *rig) {
		data := r.put("/a.mp4", mib)
		r.change("/a.mp4", func(f *testkit.File) {
			f.Script = func(nth int, _ origin.Request, f *testkit.File) { f.StallAt = map[int]int64{0: 256 * kib}[nth] }
		})
		began := time.Now()
		r.want(r.get("/a.mp4", ""), 200, data)
		r.check(time.Since(began).Round(time.Second) == 30*time.Second && r.sent("/") == mib, "it took %v", time.Since(began))
	})
}

func TestTheBreakerStopsAnOriginUntilAProbeSucceeds(t *testing.T) {
	run(t, func(r *rig) {
		var paths []string
		for i := range 12 {
			paths = append(paths, fmt.Sprintf("/%d.mp4", i))
			r.wantRange(paths[i], r.put(paths[i], mib), 0, 1)
		}
		setDown := func(down bool) {
			for _, path := range paths {
				r.change(path, func(f *testkit.File) { f.Down = down })
			}
		}
		setDown(true)
		time.Sleep(20 * time.Second)
		failed := len(r.Requests("")) - 12
		r.check(failed == 10 || failed == 11, "%d requests before it opened", failed) // two fills run at once
		time.Sleep(2 * time.Minute)
		r.check(len(r.Requests(""))-12-failed == 4, "%d probes", len(r.Requests(""))-12-failed)
		setDown(false)
		time.Sleep(time.Minute)
		r.wantComplete(true, paths...)
	})
}

func TestNotFoundIsRemembered(t *testing.T) {
	for _, status := range []int{404, 410} {
		run(t, func(r *rig) {
			failAfterFirst(r, func(f *testkit.File) { f.Status = status }, time.Second)
			for range 20 {
				r.check(r.get("/a.mp4", "0-9").Status == 206, "what is stored should stay")
				r.rest()
			}
			r.check(len(r.Requests("")) == 2 && r.workState() == "idle", "%d requests, and work is %s", len(r.Requests("")), r.workState())
			r.change("/a.mp4", func(f *testkit.File) { f.Status = 0 })
			time.Sleep(5 * time.Minute)
			r.get("/a.mp4", "0-9")
			r.rest()
			r.wantComplete(true, "/a.mp4")
		})
	}
}

func TestTheNextWorkerTakesUpAFill(t *testing.T) {
	run(t, func(r *rig) {
		r.Rate = mib
		r.wantRange("/a.mp4", r.put("/a.mp4", 20*mib), 0, 100)
		time.Sleep(7 * time.Second)
		r.kill()
		r.call("ping", cache.Params{})
		time.Sleep(time.Minute)
		r.wantComplete(true, "/a.mp4")
		r.check(r.sent("/") <= 22*mib+256*kib, "%d bytes were fetched", r.sent("/"))
	})
}

func TestAKeyThatEndsInAQuestionMarkIsFilledOnAndHasATicket(t *testing.T) {
	run(t, func(r *rig) {
		const path = "/a.mp4?sig=1&"
		r.Rate = mib
		r.wantRange(path, r.put("/a.mp4", 20*mib), 0, 100)
		time.Sleep(7 * time.Second)
		r.kill()
		r.call("ping", cache.Params{})
		time.Sleep(time.Minute)
		r.wantComplete(true, path)
		tickets, _ := r.fs.Snapshot().ReadFile(store.Root + "/tickets")
		r.check(strings.Contains(string(tickets), `/a.mp4?"`), "the tickets are %s", tickets)
	}, func(_ *cache.Options, f *route.Folder) { f.IgnoreParams = []string{"sig"} })
}

func TestProgressIsThrottled(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/a.mp4", 16*mib) // two seconds, in 16 spans or more
		progress := r.heard(event.Progress, "")
		r.check(len(progress) >= 3 && len(progress) <= 11 && progress[len(progress)-1].CachedBytes == 16*mib, "%d events", len(progress))
		r.check(len(r.heard(event.Stored, "")) == 1, "%d stored events", len(r.heard(event.Stored, "")))
	}, withBudget(17*mib))
}

func TestAfterASeekTheNewReaderHasTheLinkAlone(t *testing.T) {
	run(t, func(r *rig) {
		r.Rate = mib
		r.put("/a.mp4", 40*mib)
		old := r.open("/a.mp4", "0-").read(3 * mib)
		sought := r.open("/a.mp4", fmt.Sprint(30*mib, "-"))
		defer sought.leave()
		old.leave()
		for range 8 {
			sought.read(128 * kib)
			synctest.Wait()
			_, open := r.Traffic("")
			r.check(open == 1, "%d transfers share the link", open)
		}
	})
}
