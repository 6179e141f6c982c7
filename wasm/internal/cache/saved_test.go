package cache_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/saved"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

// lesson is a request to save some paths. One that ends in "?" is optional.
func lesson(id string, paths ...string) saved.Request {
	req := saved.Request{ID: id}
	for _, path := range paths {
		path, optional := strings.CutSuffix(path, "?")
		req.Items = append(req.Items, download.Item{URL: site + path, Optional: optional})
	}
	return req
}

func expiring(req saved.Request, after time.Duration) saved.Request {
	req.ExpiresAt = new(float64(time.Now().Add(after).UnixMilli()))
	return req
}

type groupParams struct {
	Group   string          `json:"group"`
	Entries []saved.Request `json:"entries"`
}

type settingsParams struct {
	WiFiOnly *bool  `json:"wifiOnly"`
	MaxBytes *int64 `json:"maxBytes"`
}

func (r *rig) attempt(method string, params any) (any, error) {
	result, _, err := r.cache.Call(method, func(target any) error { return jsontext.Unmarshal(jsontext.Marshal(params), target) })
	return asPagesSee(result, r.options.Account), err
}

func (r *rig) must(method string, params any) any {
	r.Helper()
	result, err := r.attempt(method, params)
	r.check(err == nil, "%s: %v", method, err)
	return result
}

func (r *rig) save(req saved.Request) download.Status {
	r.Helper()
	return r.must("save", req).(download.Accepted).Status
}

// saveWhole returns when the item is completed.
func (r *rig) saveWhole(req saved.Request) {
	r.Helper()
	r.save(req)
	time.Sleep(30 * time.Second)
	r.wantSaved(req.ID, download.Completed)
}

func (r *rig) keepSaved(group string, entries ...saved.Request) {
	r.Helper()
	r.must("keepSaved", groupParams{group, entries})
}

func (r *rig) unsave(id string) bool { return r.call("unsave", cache.Params{ID: id}).(bool) }

func (r *rig) saved(id string) saved.Status {
	return *cmp.Or(r.call("getSaved", cache.Params{ID: id}).(*saved.Status), &saved.Status{})
}

func (r *rig) allSaved() (all []saved.Status) {
	err := jsontext.Unmarshal(jsontext.Marshal(r.call("listSaved", cache.Params{})), &all)
	r.check(err == nil, "the list is malformed: %v", err)
	return all
}

func (r *rig) wantSaved(id string, want download.State) saved.Status {
	r.Helper()
	status := r.saved(id)
	r.check(status.State == want, "%s is not %s: %s", id, want, jsontext.Marshal(status))
	return status
}

func (r *rig) wantList(want string) {
	r.Helper()
	var words []string
	for _, s := range r.allSaved() {
		words = append(words, strings.TrimSuffix(fmt.Sprint(s.ID, ":", s.State, ":", s.WaitingFor), ":"))
	}
	r.check(strings.Join(words, " ") == want, "the list is %q, not %q", words, want)
}

func (r *rig) putAll(size int, paths ...string) {
	for _, path := range paths {
		r.put(path, size)
	}
}

func (r *rig) setDown(down bool, paths ...string) {
	for _, path := range paths {
		r.change(path, func(f *testkit.File) { f.Down = down })
	}
}

func (r *rig) wantNothingStored() {
	r.Helper()
	r.check(r.stats().UsedBytes == 0 && len(r.titles()) == 0, "%+v, %+v", r.stats(), r.titles())
	r.wantUsageOnDisk()
}

func TestASavedItemIsRememberedAndRemovedTogether(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(5, "")
		r.putAll(kib, "/secret-poster.bin")
		req := lesson("secret <b>\n\"é", "/secret-poster.bin?", film)
		req.Data, req.MaxHeight = `{"title":"secret \u0000 ☃"}`, new(360)
		id := r.save(req).ID
		r.rest()
		r.wantState(id, download.Completed)
		r.kill()
		r.connect(fill.Connection{Offline: true})
		s := r.wantSaved(req.ID, download.Completed)
		r.check(s.Data == req.Data && s.DownloadID == id && s.ByUser && len(s.Files) == 2 && s.Files[1].State == "written", "%+v", s)
		r.check(s.LoadedBytes == 10*segmentBytes+16+kib && s.TotalBytes == s.LoadedBytes && time.Since(time.UnixMilli(s.SavedAt)) < time.Minute, "%+v", s)
		r.wantLinks(film, "en low")
		r.check(r.has(film) && r.entry(film).Pinned, "%+v", r.entry(film))

		before := len(r.heard(event.SavedChanged, ""))
		r.check(r.unsave(req.ID) && !r.unsave(req.ID) && len(r.heard(event.SavedChanged, "")) > before, "unsave")
		r.check(r.heard(event.SavedChanged, "")[0].ID == req.ID, "the event names another")
		r.wantNothingStored()
		r.wantNoFileNames("secret")
		r.wantNoFileNames("film")
	})
}

func TestUnsavingLeavesWhatOthersPin(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(3, "")
		r.putAll(kib, "/own.mp4", "/shared.mp4", "/user.mp4", "/pinned/a.mp4")
		low := lesson("low", film, "/own.mp4", "/shared.mp4", "/user.mp4", "/pinned/a.mp4")
		low.MaxHeight = new(360)
		r.saveWhole(low)
		r.saveWhole(lesson("high", film, "/shared.mp4"))
		r.on("pin", "/user.mp4")
		r.unsave("low")
		r.kill()
		r.wantComplete(true, "/shared.mp4", "/user.mp4", "/pinned/a.mp4", "/film/en-0.mp4")
		r.wantComplete(false, "/own.mp4", "/film/low-0.mp4")
		r.wantSaved("high", download.Completed)
		r.wantLinks(film, "en high")

		r.downloadTitle(titleItem(film))
		r.unsave("high")
		r.check(r.has(film) && r.entry("/film/high-0.mp4").Pinned, "the downloaded title went with the item")
	})
}

func TestCancellingADownloadOfASavedTitleLeavesIt(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(3, "")
		r.saveWhole(lesson("a", film))
		r.connect(fill.Connection{Offline: true})
		r.control(r.download(download.Request{Items: []download.Item{{Manifest: site + film}, {URL: site + "/b.mp4"}}}), "cancel")
		r.wantSaved("a", download.Completed)
		r.wantLinks(film, "en high")
	})
}

func TestSavingAgainFetchesOnlyWhatDiffers(t *testing.T) {
	run(t, func(r *rig) {
		r.putAll(mib, "/same.mp4", "/old.mp4", "/new.mp4")
		r.saveWhole(lesson("a", "/same.mp4", "/old.mp4"))
		savedAt, requests := r.saved("a").SavedAt, len(r.Requests(""))
		again := lesson("a", "/same.mp4", "/old.mp4")
		again.Data = "2"
		r.check(r.save(again).State == download.Completed && r.saved("a").Data == "2" && len(r.Requests("")) == requests, "%+v", r.saved("a"))

		r.setDown(true, "/new.mp4")
		r.save(lesson("a", "/same.mp4", "/new.mp4"))
		time.Sleep(time.Hour)
		r.check(r.wantSaved("a", download.Failed).Error.Code == fault.Network && r.entry("/old.mp4").Pinned, "the old file was let go")
		r.kill()
		r.setDown(false, "/new.mp4")
		r.call("controlSaved", cache.Params{ID: "a", Action: "resume"})
		r.rest()
		r.check(r.wantSaved("a", download.Completed).SavedAt == savedAt && r.sent("/same.mp4") == mib, "%+v", r.saved("a"))
		r.wantComplete(false, "/old.mp4")
	})
}

func TestSavingAnotherRenditionReplacesTheOld(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(3, "")
		req := lesson("a", film)
		r.saveWhole(req)
		req.MaxHeight = new(360)
		r.saveWhole(req)
		r.wantLinks(film, "en low")
		r.wantComplete(false, "/film/high-0.mp4")
		r.check(r.sent("/film/en-0.mp4") == segmentBytes, "the sound was fetched again")
	})
}

func TestAURLThatTurnsOutToBeAManifest(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(3, "")
		r.putText("/film/stream.bin", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1,RESOLUTION=640x360\nlow.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2,RESOLUTION=1280x720\nhigh.m3u8\n")
		req := lesson("a", "/film/stream.bin")
		req.MaxHeight = new(360)
		id := r.save(req).ID
		for r.status(id).State != download.Completed {
			time.Sleep(10 * time.Millisecond)
		}
		r.wantComplete(true, "/film/low-2.mp4")
		r.kill()
		r.connect(fill.Connection{Offline: true})
		r.wantLinks("/film/stream.bin", "low")
		r.check(r.save(req).State == download.Completed, "it is not known as the same")
		r.unsave("a")
		r.wantNothingStored()
	})
}

func TestAnOptionalFileHoldsUpNothing(t *testing.T) {
	for name, behave := range map[string]func(*testkit.File){
		"no CORS": func(f *testkit.File) { f.Down = true },
		"404":     func(f *testkit.File) { f.Status = 404 },
		"503":     func(f *testkit.File) { f.Status, f.RetryAfter = 500, "600" },
		"silent":  func(f *testkit.File) { f.Hang = true },
		"huge":    func(f *testkit.File) { f.Data = make([]byte, 20*mib) },
	} {
		run(t, func(r *rig) {
			r.putAll(kib, "/a.mp4", "/poster.bin")
			r.change("/poster.bin", behave)
			req := lesson("a", "/poster.bin?", "/in-no-folder.txt?", "/a.mp4")
			id := r.save(req).ID
			r.kill()
			r.call("ping", cache.Params{})
			time.Sleep(8 * time.Second)
			r.wantState(id, download.Completed)
			s := r.wantSaved("a", download.Completed)
			r.check(s.Error == nil && s.Files[1].State == "failed" && s.Files[2].Error.Code == fault.FolderNotRegistered && s.TotalBytes == kib, "%s: %s", name, jsontext.Marshal(s))
			r.put("/poster.bin", kib)
			time.Sleep(time.Hour)
			r.saveWhole(req)
			r.wantComplete(true, "/poster.bin")
		}, withBudget(10*mib))
	}
}

func TestWhatADownloadWaitsFor(t *testing.T) {
	behave := func(change func(*testkit.File)) func(*rig) { return func(r *rig) { r.change("/a.mp4", change) } }
	for name, row := range map[string]struct {
		arrange func(*rig)
		want    download.Wait
	}{
		"flowing":     {func(*rig) {}, ""},
		"offline":     {func(r *rig) { r.connect(fill.Connection{Offline: true}) }, download.ForConnection},
		"server down": {behave(func(f *testkit.File) { f.Down = true }), download.ForConnection},
		"503":         {behave(func(f *testkit.File) { f.Status = 503 }), download.ForRetry},
		"cellular":    {func(r *rig) { r.connect(fill.Connection{Cellular: true}) }, ""},
		"wifiOnly": {func(r *rig) {
			r.must("configure", settingsParams{WiFiOnly: new(true)})
			r.kill()
			r.connect(fill.Connection{Cellular: true})
		}, download.ForWiFi},
		"behind another": {func(r *rig) { r.download(download.Request{Items: items("/b.mp4")}) }, download.ForTurn},
	} {
		run(t, func(r *rig) {
			r.Rate = 100 * kib
			r.putAll(2*mib, "/a.mp4", "/b.mp4")
			row.arrange(r)
			id := r.save(lesson("a", "/a.mp4")).ID
			time.Sleep(5 * time.Second)
			r.check(r.status(id).WaitingFor == row.want && r.saved("a").WaitingFor == row.want, "%s: %+v", name, r.status(id))
			r.call("controlSaved", cache.Params{ID: "a", Action: "pause"})
			r.kill()
			r.wantList("a:paused")
		}, func(o *cache.Options, _ *route.Folder) { o.MaxConcurrentDownloads = 1 })
	}
}

func TestSettingsOnlyTighten(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/a.mp4", 4*mib)
		for _, row := range [][2]int64{{20 * mib, 10 * mib}, {0, 10 * mib}, {2 * mib, 2 * mib}} {
			got := r.must("configure", settingsParams{WiFiOnly: new(false), MaxBytes: &row[0]})
			r.check(r.stats().UsedBytes <= row[1], "%+v", r.stats())
			r.kill()
			r.check(got == saved.Settings{WiFiOnly: true, MaxBytes: row[1]} && got == r.must("configure", settingsParams{}) && r.stats().LimitBytes == row[1], "%+v", got)
		}
		r.wantEvent(event.Updated, "configured")
	}, withBudget(10*mib), func(_ *cache.Options, f *route.Folder) { f.LoadOnlyOnWiFi = true })
}

// removeFiles takes files from the disk behind the worker's back.
func (r *rig) removeFiles(chosen func(name string) bool) {
	r.fs.Locked(func(disk testkit.Disk) {
		for name := range disk {
			if chosen(name) {
				delete(disk, name)
			}
		}
	})
}

func TestASavedItemThatLosesBytesFetchesThemAgain(t *testing.T) {
	isBody := func(name string) bool { return strings.HasSuffix(name, ".span") || strings.HasSuffix(name, ".pack") }
	for name, lose := range map[string]func(*rig){
		"damage": func(r *rig) { r.removeFiles(isBody); r.get("/film/high-1.mp4", "") },
		"a wipe": func(r *rig) { r.removeFiles(func(string) bool { return true }) },
		"restart": func(r *rig) {
			r.removeFiles(func(name string) bool { return isBody(name) || strings.Contains(name, "catalog") })
			r.kill()
		},
		"its manifests": func(r *rig) {
			r.removeFiles(func(name string) bool { return strings.Contains(name, "/title-") })
			r.kill()
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *rig) {
				r.putTitle(3, "")
				r.saveWhole(lesson("a", film))
				r.everyFile(func(f *testkit.File) { f.Down = true })
				r.wantList("a:completed")
				lose(r)
				r.check(r.saved("a").State != download.Completed && r.allSaved()[0].State != download.Completed, "it is still completed")
				time.Sleep(time.Hour)
				r.check(r.saved("a").WaitingFor == download.ForConnection, "%+v", r.saved("a"))
				r.everyFile(func(f *testkit.File) { f.Down = false })
				time.Sleep(5 * time.Minute)
				r.kill()
				r.wantSaved("a", download.Completed)
				r.check(r.has(film), "it does not play")
			})
		})
	}
}

func TestAnItemThatNeedsPartOfAFile(t *testing.T) {
	run(t, func(r *rig) {
		r.put("/a.mp4", 4*mib)
		r.saveWhole(saved.Request{ID: "a", Items: []download.Item{{URL: site + "/a.mp4", Ranges: &span.Set{{End: kib}, {Start: 3 * mib, End: 9 * mib}}}}})
		r.kill()
		r.check(r.wantSaved("a", download.Completed).LoadedBytes == mib+kib, "%+v", r.saved("a"))
	}, withFill(route.FillRequested))
}

func TestDeletingAnItemsFile(t *testing.T) {
	for _, row := range []struct {
		method, path string
		want         download.State
	}{
		{"delete", "/a.mp4", download.Failed}, {"unpin", "/a.mp4", download.Failed},
		{"delete", film, download.Failed}, {"delete", "/film/en-1.mp4", download.Failed},
		{"delete", "/poster.bin", download.Completed},
	} {
		run(t, func(r *rig) {
			r.putTitle(3, "")
			r.putAll(kib, "/a.mp4", "/poster.bin")
			r.saveWhole(lesson("a", "/a.mp4", film, "/poster.bin?"))
			requests := len(r.Requests(""))
			r.wantList("a:completed")
			r.on(row.method, row.path)
			listed := r.allSaved()[0]
			r.check(listed.State == row.want && (listed.Files[2].State == "failed") == (row.path == "/poster.bin"), "%v: %+v", row, listed)
			r.wantComplete(row.path != film, "/film/high-0.mp4")
			r.kill()
			r.wantSaved("a", row.want)
			time.Sleep(time.Hour)
			r.check(len(r.Requests("")) == requests && !r.entry(row.path).Pinned, "%v: it came back by itself", row)
			r.saveWhole(lesson("a", "/a.mp4", film, "/poster.bin?"))
			r.check(r.has(row.path), "%v: saving does not bring it back", row)
		})
	}
}

func TestClearingSavedItems(t *testing.T) {
	run(t, func(r *rig) {
		r.withSecondFolder("/secret/*")
		r.putAll(kib, "/secret/a.mp4", "/secret/poster.bin", "/b.mp4", "/c.mp4")
		r.saveWhole(lesson("all-secret", "/secret/a.mp4", "/c.mp4?"))
		r.saveWhole(lesson("poster", "/b.mp4", "/secret/poster.bin?"))
		r.saveWhole(lesson("both", "/b.mp4", "/secret/a.mp4"))
		r.connect(fill.Connection{Offline: true})
		r.keepSaved("secret-group", lesson("secret-1", "/secret/1.mp4"), lesson("secret-2", "/secret/2.mp4"))
		r.call("clear", cache.Params{Folder: new("other")})
		r.wantNoFileNames("secret")
		r.kill()
		r.wantList("poster:completed both:failed")
		r.wantComplete(false, "/c.mp4")
		r.call("clear", cache.Params{})
		r.wantList("")
		r.wantNoFileNames("poster")
		r.wantNothingStored()
	})
}

func TestNothingIsServedAfterExpiry(t *testing.T) {
	for _, restart := range []bool{false, true} {
		run(t, func(r *rig) {
			r.putTitle(3, "")
			r.putAll(2*mib, "/a.mp4", "/user.mp4")
			r.keep("/a.mp4", 2*mib)
			req := expiring(lesson("a", "/a.mp4", film, "/user.mp4"), time.Hour)
			r.saveWhole(req)
			r.on("pin", "/user.mp4")
			r.get("/a.mp4", "")
			r.rest()
			tickets := string(r.fs.Snapshot()[store.Root+"/tickets"].Data)
			r.check(strings.Count(tickets, fmt.Sprint(`"until":`, int64(*req.ExpiresAt))) == strings.Count(tickets, `"until"`) && strings.Contains(tickets, "/a.mp4"), "%s", tickets)
			r.everyFile(func(f *testkit.File) { f.Down = true })
			if restart {
				r.kill()
			}
			time.Sleep(time.Hour)
			for _, path := range []string{"/a.mp4", film, "/film/high-0.mp4"} {
				r.check(r.get(path, "").Status != 200, "%s is served", path)
			}
			r.check(r.get("/user.mp4", "").Status == 200, "the user's pin does not hold")
			r.wantList("")
		}, func(o *cache.Options, _ *route.Folder) { o.Edition = "test" })
	}
}

func TestAGroupKeepsTheOldUntilTheNewAreWhole(t *testing.T) {
	run(t, func(r *rig) {
		r.putAll(mib, "/1.mp4", "/2.mp4", "/3.mp4", "/4.mp4")
		entry := func(n string) saved.Request { return lesson(n, "/"+n+".mp4") }
		r.keepSaved("next", entry("2"), entry("1"))
		r.rest()
		r.check(r.Requests(site + "/2")[0].At.Before(r.Requests(site + "/1")[0].At) && r.saved("1").Group == "next", "the order is not kept")
		r.save(entry("1"))

		r.setDown(true, "/3.mp4", "/4.mp4")
		r.keepSaved("next", entry("3"), entry("4"))
		time.Sleep(time.Hour)
		r.kill()
		r.setDown(false, "/3.mp4")
		r.call("ping", cache.Params{})
		time.Sleep(time.Hour)
		r.wantSaved("2", download.Completed)
		for range 300 {
			r.check(r.saved("4").WaitingFor == download.ForConnection || r.saved("4").Files[0].Attempts == 0, "%+v", r.saved("4"))
			r.check(r.workState() == "busy", "pages would let the worker stop before its next try")
			time.Sleep(time.Second)
		}
		r.setDown(false, "/4.mp4")
		time.Sleep(5 * time.Minute)
		r.wantList("1:completed 3:completed 4:completed")
		r.wantComplete(false, "/2.mp4")

		r.fs.Locked(func(testkit.Disk) {
			r.fs.BeforeChange = func(op string, _ testkit.Disk) { r.Errorf("the same list again: %s", op) }
		})
		r.keepSaved("next", entry("3"), entry("4"))
		r.fs.Locked(func(testkit.Disk) { r.fs.BeforeChange = nil })
		r.keepSaved("other", entry("4"))
		r.keepSaved("next")
		r.wantList("1:completed 4:completed")
	})
}

func TestAGroupMakesRoomOnlyForWhatCanBeFetched(t *testing.T) {
	for name, row := range map[string]struct {
		size int
		down bool
		want string
	}{
		"it fits beside them":    {mib, false, "new:completed"},
		"it needs their room":    {5 * mib, false, "new:completed"},
		"its origin is down":     {5 * mib, true, "1:completed 2:completed new:queued:retry"},
		"it would still not fit": {12 * mib, false, "1:completed 2:completed new:failed"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(r *rig) {
				r.putAll(4*mib, "/1.mp4", "/2.mp4")
				r.put("/new.mp4", row.size)
				r.keepSaved("next", lesson("1", "/1.mp4"), lesson("2", "/2.mp4"))
				r.rest()
				r.setDown(row.down, "/new.mp4")
				req := lesson("new", "/new.mp4")
				req.Items[0].Size = new(int64(row.size)) // so the want of room is known with no origin
				r.keepSaved("next", req)
				time.Sleep(time.Hour + 30*time.Second)
				r.wantList(row.want)
			}, withBudget(10*mib))
		})
	}
}

func TestBadSavesAreRefusedAndChangeNothing(t *testing.T) {
	run(t, func(r *rig) {
		r.connect(fill.Connection{Offline: true})
		with := func(change func(*saved.Request)) saved.Request {
			req := lesson("a", "/a.mp4")
			change(&req)
			return req
		}
		for word, req := range map[string]saved.Request{
			"id must":     lesson("", "/a.mp4"),
			"has 1025":    lesson(strings.Repeat("é", 1025), "/a.mp4"),
			"no items":    lesson("a"),
			"No folder":   lesson("a", "/a.txt"),
			"`data`":      with(func(req *saved.Request) { req.Data = strings.Repeat("1", 64*kib+1) }),
			"`expiresAt`": with(func(req *saved.Request) { req.ExpiresAt = new(float64(time.Now().Unix() + 60)) }),
			"`maxHeight`": with(func(req *saved.Request) { req.MaxHeight = new(0) }),
			"`sha256`":    with(func(req *saved.Request) { req.Items[0].SHA256 = "x" }),
		} {
			_, err := r.attempt("save", req)
			r.check(err != nil && strings.Contains(err.Error(), word), "%s: %v", word, err)
		}
		numbered := func(count, dataBytes int) (entries []saved.Request) {
			for i := range count {
				entries = append(entries, with(func(req *saved.Request) { req.ID, req.Data = fmt.Sprint(i), strings.Repeat("1", dataBytes) }))
			}
			return entries
		}
		for word, entries := range map[string][]saved.Request{
			"twice": slices.Repeat(numbered(1, 0), 2), "At most 10000": numbered(saved.MaxItems+1, 0), "32 MiB": numbered(513, 64*kib),
		} {
			_, err := r.attempt("keepSaved", groupParams{"g", entries})
			r.check(fault.Is(err, fault.InvalidArgument) && strings.Contains(err.Error(), word), "%s: %v", word, err)
		}
		r.fs.Locked(func(testkit.Disk) {
			r.fs.Fail = func(_, name string) error {
				return map[bool]error{true: syscall.EIO}[strings.Contains(name, "/saved-")]
			}
		})
		_, err := r.attempt("save", lesson("a", "/a.mp4"))
		r.check(fault.Is(err, fault.Storage), "with a failing disk: %v", err)
		r.wantList("")
		r.fs.Locked(func(testkit.Disk) { r.fs.Fail = nil })

		r.keepSaved("g", numbered(saved.MaxItems, 0)...)
		r.kill()
		all := r.allSaved()
		r.check(len(all) == saved.MaxItems && all[9999].ID == "9999", "%d items", len(all))
	})
}
