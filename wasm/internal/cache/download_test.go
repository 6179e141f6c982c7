package cache_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

func items(paths ...string) (list []download.Item) {
	for _, path := range paths {
		list = append(list, download.Item{URL: site + path})
	}
	return list
}

func checked(path string, data []byte) []download.Item {
	return []download.Item{{URL: site + path, SHA256: fmt.Sprintf("%X", sha256.Sum256(data)), Size: new(int64(len(data)))}}
}

func (r *rig) download(req download.Request) string {
	r.Helper()
	return r.call("download", cache.Params{Request: req}).(download.Accepted).Status.ID
}

func (r *rig) status(id string) download.Status {
	return r.call("ping", cache.Params{IDs: []string{id}}).([]download.Status)[0]
}

func (r *rig) control(id, action string) { r.call("control", cache.Params{ID: id, Action: action}) }

func (r *rig) wantState(id string, want download.State) download.Status {
	r.Helper()
	status := r.status(id)
	r.check(status.State == want, "the download is %s, not %s: %s", status.State, want, jsontext.Marshal(status))
	return status
}

func TestADownloadFetchesWhatIsMissingAndPinsIt(t *testing.T) {
	for _, mode := range []route.Fill{route.FillRequested, route.FillNever} {
		run(t, func(r *rig) {
			a := r.put("/a.mp4", 3*mib)
			r.put("/empty.bin", 0)
			r.wantRange("/a.mp4", a, mib, 2*mib)
			id := r.download(download.Request{Items: append(checked("/a.mp4", a), items("/empty.bin", "/b.txt")...)})
			r.check(r.download(download.Request{Items: items("/b.txt", "/empty.bin", "/a.mp4")}) == id, "the same set should attach")
			r.rest()
			status := r.wantState(id, download.Completed)
			r.check(status.LoadedBytes == 3*mib && slices.Equal(status.FilteredOut, []string{site + "/b.txt"}), "%+v", status)
			r.check(r.sent("/a.mp4") == map[route.Fill]int64{route.FillNever: mib}[mode]+3*mib, "%d bytes", r.sent("/a.mp4"))
			r.kill()
			r.wantComplete(true, "/a.mp4", "/empty.bin")
			r.check(r.entry("/a.mp4").Pinned && r.workState() == "idle", "%+v", r.entry("/a.mp4"))
		}, withFill(mode))
	}
}

func TestPriorityAndPlaces(t *testing.T) {
	run(t, func(r *rig) {
		for i, priority := range []int{0, 0, 5, 1} {
			r.put(fmt.Sprintf("/%d.mp4", i), 8*mib)
			r.download(download.Request{Items: items(fmt.Sprintf("/%d.mp4", i)), Priority: priority, Pin: new(false)})
			time.Sleep(100 * time.Millisecond)
		}
		r.rest()
		var order []string
		for _, request := range r.Requests("") {
			if !request.Head {
				order = append(order, strings.TrimPrefix(request.URL, site))
			}
		}
		order = slices.Compact(order)
		r.check(slices.Equal(order, []string{"/0.mp4", "/2.mp4", "/3.mp4", "/1.mp4"}) && !r.entry("/0.mp4").Pinned, "the order is %v", order)
	}, func(o *cache.Options, _ *route.Folder) { o.MaxConcurrentDownloads = 1 })
}

func TestADownloadOutlivesKillsPausesAndSpellsOffline(t *testing.T) {
	run(t, func(r *rig) {
		r.Rate = mib
		data := r.put("/a.mp4", 30*mib)
		id := r.download(download.Request{Items: checked("/a.mp4", data)})
		for range 3 {
			time.Sleep(5 * time.Second)
			r.kill()
			r.wantState(id, download.Running)
		}
		r.control(id, "pause")
		r.kill()
		sent := r.sent("/")
		time.Sleep(time.Hour)
		paused := r.wantState(id, download.Paused)
		r.check(r.sent("/") == sent && r.workState() == "idle" && *paused.Files[0].AcceptsRanges, "traffic went on")
		r.control(id, "resume")
		time.Sleep(time.Second)
		r.change("/a.mp4", func(f *testkit.File) { f.Down = true })
		r.connect(fill.Connection{Offline: true})
		time.Sleep(time.Hour)
		r.check(r.workState() == "held", "work is %s", r.workState())
		r.change("/a.mp4", func(f *testkit.File) { f.Down = false })
		r.connect(fill.Connection{})
		time.Sleep(time.Minute)
		r.wantState(id, download.Completed)
		r.check(r.sent("/") <= 30*mib+3*(2*mib+256*kib), "%d bytes", r.sent("/"))
	})
}

func TestADownloadRestartsCleanly(t *testing.T) {
	for _, noRanges := range []bool{false, true} {
		run(t, func(r *rig) {
			r.Rate = mib
			data := r.put("/a.mp4", 10*mib)
			r.change("/a.mp4", func(f *testkit.File) { f.IgnoreRange = noRanges })
			id := r.download(download.Request{Items: items("/a.mp4")})
			time.Sleep(5 * time.Second)
			if r.kill(); !noRanges {
				data = r.put("/a.mp4", 9*mib)
			}
			r.check(*r.status(id).Files[0].AcceptsRanges != noRanges, "range support was not kept")
			time.Sleep(time.Minute)
			r.wantState(id, download.Completed)
			r.want(r.get("/a.mp4", ""), 200, data)
		})
	}
}

func TestAttemptsAndTheLastErrorPersist(t *testing.T) {
	run(t, func(r *rig) {
		r.put("/a.mp4", mib)
		r.change("/a.mp4", func(f *testkit.File) { f.Status = 503 })
		id := r.download(download.Request{Items: items("/a.mp4")})
		time.Sleep(40 * time.Second)
		r.control(id, "pause")
		before := r.status(id).Files[0]
		r.kill()
		after := r.status(id).Files[0]
		r.check(before.Attempts >= 6 && after.Attempts == before.Attempts && after.Error.Code == fault.HTTP, "%+v", after)
		time.Sleep(31 * 24 * time.Hour)
		r.kill()
		r.check(len(r.call("downloads", cache.Params{}).([]download.Status)) == 0, "a stale download was kept")
	})
}

func TestEveryErrorCode(t *testing.T) {
	behave := func(change func(*testkit.File)) func(*rig) { return func(r *rig) { r.change("/a.mp4", change) } }
	for code, arrange := range map[fault.Code]func(*rig){
		fault.Network:           behave(func(f *testkit.File) { f.Down = true }),
		fault.NetworkTimeout:    behave(func(f *testkit.File) { f.Hang = true }),
		fault.HTTP:              behave(func(f *testkit.File) { f.Status = 403 }),
		fault.NotFound:          behave(func(f *testkit.File) { f.Status = 410 }),
		fault.ChecksumMismatch:  behave(func(f *testkit.File) { f.Data = testkit.Content(99, len(f.Data)) }),
		fault.InsufficientSpace: behave(func(f *testkit.File) { f.Data = make([]byte, 20*mib) }),
		fault.Changed: behave(func(f *testkit.File) {
			f.Script = func(n int, _ origin.Request, f *testkit.File) { f.ETag, f.Most = fmt.Sprintf(`"%d"`, n), mib }
		}),
		fault.Storage: func(r *rig) {
			r.fs.Locked(func(testkit.Disk) {
				r.fs.Fail = func(_, name string) error { return map[bool]error{true: syscall.EIO}[strings.HasSuffix(name, ".span")] }
			})
		},
		fault.FolderNotRegistered: func(r *rig) {
			r.download(download.Request{Items: items("/a.mp4", "/pinned/b.mp4")})
			r.options.Folders[0].Exclude = []string{"/a.*"}
			r.kill()
		},
	} {
		run(t, func(r *rig) {
			item := checked("/a.mp4", r.put("/a.mp4", 5*mib))[0]
			item.Size = nil
			r.keep("/pinned/b.mp4", kib)
			arrange(r)
			var id string
			if unfinished := r.call("downloads", cache.Params{}).([]download.Status); len(unfinished) > 0 {
				id = unfinished[0].ID
			} else {
				id = r.download(download.Request{Items: append([]download.Item{item}, items("/pinned/b.mp4")...)})
			}
			time.Sleep(time.Hour)
			files := r.wantState(id, download.Failed).Files
			r.check(files[0].Error.Code == code && files[1].State == "written", "want %s, got %s", code, jsontext.Marshal(files))
			r.check(r.entry("/a.mp4").CachedBytes == 0 && r.workState() == "idle", "%s: %+v", code, r.entry("/a.mp4"))
			if code == fault.InsufficientSpace {
				r.check(r.sent("/a.mp4") == 0 && regexp.MustCompile(`needs 20\d{6} bytes, and 10\d{6} are`).MatchString(files[0].Error.Message), "%v", files[0].Error)
			}
		}, withBudget(10*mib))
	}
}

func TestSpaceThatAnEarlierDownloadNeedsIsNotPromisedTwice(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/old.mp4", 3*mib)
		r.put("/a.mp4", 6*mib)
		r.put("/b.mp4", 6*mib)
		first, second := r.download(download.Request{Items: items("/a.mp4")}), r.download(download.Request{Items: items("/b.mp4")})
		r.rest()
		r.wantState(first, download.Completed)
		r.wantState(second, download.Failed)
		r.wantComplete(true, "/old.mp4")
		r.check(r.sent("/b.mp4") == 0, "bytes were fetched")
	}, withBudget(10*mib))
}

func TestAFileIsNotCompleteUntilItIsChecked(t *testing.T) {
	run(t, func(r *rig) {
		data := r.keep("/a.mp4", 3*mib)
		r.fs.Locked(func(testkit.Disk) { r.fs.Slow = func(op string) bool { return op == "read" } })
		id := r.download(download.Request{Items: checked("/a.mp4", data)})
		r.rest()
		r.wantComplete(false, "/a.mp4")
		time.Sleep(time.Hour)
		r.wantState(id, download.Completed)
		r.wantComplete(true, "/a.mp4")
	})
}

func TestCancellingRemovesOnlyWhatTheDownloadBrought(t *testing.T) {
	for stage, behave := range map[string]func(*testkit.File){
		"before the head": func(f *testkit.File) { f.Hang = true },
		"mid-body":        func(*testkit.File) {},
		"in a back-off":   func(f *testkit.File) { f.Status, f.RetryAfter = 503, "60" },
	} {
		run(t, func(r *rig) {
			r.Rate = mib
			data := r.put("/a.mp4", 20*mib)
			r.put("/own.mp4", kib)
			r.put("/shared.mp4", kib)
			r.wantRange("/a.mp4", data, 0, mib)
			r.rest()
			r.change("/a.mp4", behave)
			id := r.download(download.Request{Items: items("/a.mp4", "/own.mp4", "/shared.mp4")})
			r.download(download.Request{Items: items("/shared.mp4"), Pin: new(false)})
			time.Sleep(5 * time.Second)
			r.control(id, "cancel")
			synctest.Wait()
			requests := len(r.Requests(""))
			_, open := r.Traffic("")
			r.kill()
			r.wantState(id, download.Cancelled)
			time.Sleep(time.Hour)
			r.check(open == 0 && len(r.Requests("")) == requests, "%s: traffic went on", stage)
			a := r.entry("/a.mp4")
			r.check(slices.Equal(a.Ranges, span.Set{{End: mib}}) && !a.Pinned, "%s: %+v", stage, a)
			r.wantComplete(false, "/own.mp4")
			r.wantComplete(true, "/shared.mp4")
			r.wantUsageOnDisk()
		}, withFill(route.FillRequested))
	}
}

func TestClearLeavesNoTrace(t *testing.T) {
	run(t, func(r *rig) {
		r.put("/secret-a.mp4", kib)
		r.put("/secret-b.mp4", 40*mib)
		r.download(download.Request{Items: items("/secret-a.mp4")})
		r.call("savePosition", cache.Params{URL: site + "/secret-a.mp4", Seconds: 12.5})
		r.rest()
		r.check(r.on("position", "/secret-a.mp4") == 12.5, "the position was not kept")
		r.download(download.Request{Items: items("/secret-b.mp4")})
		time.Sleep(3 * time.Second)
		r.call("clear", cache.Params{})
		for name, file := range r.fs.Snapshot() {
			r.check(!bytes.Contains(file.Data, []byte("secret")), "%s still names a file", name)
		}
		r.rest()
		_, open := r.Traffic("")
		r.check(open == 0 && r.stats().UsedBytes == 0, "%d open, %+v", open, r.stats())
	})
}

func TestAFullQueueRefusesMoreUntilSomeLeave(t *testing.T) {
	numbered := func(prefix string, count int) (paths []string) {
		for i := range count {
			paths = append(paths, fmt.Sprintf("/%s/%d.mp4", prefix, i))
		}
		return paths
	}
	for _, sets := range []struct{ count, files int }{{download.MaxDownloads, 1}, {5, download.MaxFiles / 5}} {
		run(t, func(r *rig) {
			r.connect(fill.Connection{Offline: true})
			var last string
			for i := range sets.count {
				last = r.download(download.Request{Items: items(numbered(fmt.Sprint(i), sets.files)...), Pin: new(false)})
			}
			extra := download.Request{Items: items("/extra.mp4")}
			_, _, err := r.cache.Call("download", cache.Params{Request: extra}.Decode)
			r.check(fault.Is(err, fault.InvalidArgument) && strings.Contains(err.Error(), "queue is full"), "the answer is %v", err)
			r.control(last, "cancel")
			r.download(extra)
		})
	}
}
