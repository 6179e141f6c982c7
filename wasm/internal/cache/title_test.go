package cache_test

import (
	"bytes"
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
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/library"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

const (
	film         = "/film/main.m3u8"
	segmentBytes = 25_000
)

func withTitles(_ *cache.Options, f *route.Folder) { f.Titles = &route.TitleLimits{} }

func (r *rig) putText(path, text string) {
	r.put(path, 0)
	r.change(path, func(f *testkit.File) { f.Data, f.Type = []byte(text), "application/vnd.apple.mpegurl" })
}

// putTitle makes two pictures and two sounds, in segments of two seconds. query follows each link.
func (r *rig) putTitle(segments int, query string) {
	r.putText(film, strings.ReplaceAll(`#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="en",LANGUAGE="en",DEFAULT=YES,URI="en.m3u8?"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="de",LANGUAGE="de",URI="de.m3u8?"
#EXT-X-STREAM-INF:BANDWIDTH=200000,RESOLUTION=640x360,AUDIO="a"
low.m3u8?
#EXT-X-STREAM-INF:BANDWIDTH=220000,RESOLUTION=1280x720,AUDIO="a"
high.m3u8?
`, "?", query))
	for i, name := range []string{"low", "high", "en", "de"} {
		text := fmt.Sprintf("#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI=\"../key.bin%s\"\n", query)
		for n := range segments {
			text += fmt.Sprintf("#EXTINF:2,\n%s-%d.mp4%s\n", name, n, query)
			r.Put(fmt.Sprintf("%s/film/%s-%d.mp4", site, name, n), 1000*i+n, segmentBytes)
		}
		r.putText("/film/"+name+".m3u8", text+"#EXT-X-ENDLIST\n")
	}
	r.Put(site+"/key.bin", 7, 16)
}

// everyFile changes each file that the origin has been asked for.
func (r *rig) everyFile(change func(*testkit.File)) {
	for _, request := range r.Requests("") {
		r.Change(strings.Split(request.URL, "?")[0], change)
	}
}

func titleItem(path string, languages ...string) download.Request {
	return download.Request{Items: []download.Item{{Manifest: site + path, Audio: &languages}}}
}

func (r *rig) downloadTitle(req download.Request) {
	r.Helper()
	id := r.download(req)
	time.Sleep(time.Minute)
	r.wantState(id, download.Completed)
}

func (r *rig) titles() []library.Summary { return r.call("titles", cache.Params{}).([]library.Summary) }

func (r *rig) has(path string) bool {
	return r.call("available", cache.Params{URLs: []string{site + path}}).([]bool)[0]
}

// links returns the names of the files that a playlist gives a player.
func (r *rig) links(path string) string {
	r.Helper()
	got := r.get(path, "")
	r.check(got.err == nil && got.Status == 200, "%s: %d, %v", path, got.Status, got.err)
	var names []string
	for line := range strings.Lines(string(got.body)) {
		if _, uri, found := strings.Cut(line, `URI="`); found && !strings.Contains(line, "KEY") {
			line = uri
		}
		if name, _, found := strings.Cut(line, "."); found && line[0] != '#' {
			names = append(names, name)
		}
	}
	return strings.Join(names, " ")
}

func (r *rig) wantLinks(path, want string) {
	r.Helper()
	got := r.links(path)
	r.check(got == want, "%s lists %q, want %q", path, got, want)
}

// watch asks for a picture's segments, with the sound, at the pace of playback.
func (r *rig) watch(picture, sound string, from, to int, pace time.Duration) {
	for _, path := range []string{"/film/" + picture + ".m3u8", "/film/" + sound + ".m3u8", "/key.bin"} {
		r.get(path, "")
	}
	for n := from; n < to; n++ {
		r.get(fmt.Sprintf("/film/%s-%d.mp4", picture, n), "")
		r.get(fmt.Sprintf("/film/%s-%d.mp4", sound, n), "")
		time.Sleep(pace)
	}
}

func TestATitleIsOneDownloadInOrderOfTime(t *testing.T) {
	run(t, func(r *rig) {
		r.Rate = 100 * kib
		r.putTitle(100, "")
		id := r.download(titleItem(film, "de"))
		var share float64
		for step := 0; r.status(id).State != download.Completed; step++ {
			r.check(step < 300, "it does not end: %+v", r.status(id))
			time.Sleep(300 * time.Millisecond)
			if status := r.status(id); step%20 == 10 {
				r.kill()
				share = 0
			} else if now := float64(status.LoadedBytes) / float64(status.TotalBytes+1); status.LoadedBytes > 0 {
				r.check(len(status.Files) == 1 && now >= share-0.001 && status.TotalBytes > 4e6 && status.TotalBytes < 6e6, "after %f: %+v", share, status)
				share = now
			}
		}
		var firsts []string
		for _, request := range r.Requests(site + "/film/") {
			name := strings.TrimPrefix(request.URL, site+"/film/")
			r.check(!request.Head && !strings.HasPrefix(name, "low") && !strings.HasPrefix(name, "en"), "%+v", request)
			if !slices.Contains(firsts, name) {
				firsts = append(firsts, name)
			}
		}
		r.check(len(r.Requests(site+film)) == 1 && slices.Index(firsts, "de-10.mp4") < slices.Index(firsts, "high-14.mp4"), "%v", firsts)
		stored := r.titles()[0]
		r.check(stored.Complete && stored.Pinned && stored.CachedBytes == 200*segmentBytes+16 && stored.Audio[0].Language == "de", "%+v", stored)
		r.check(slices.ContainsFunc(r.heard(event.Stored, ""), func(e event.Event) bool { return e.URL == site+film }), "no stored event")
	})
}

func TestAChangeAtTheOriginNeverSpoilsADownloadedTitle(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(2, "")
		r.change("/key.bin", func(f *testkit.File) { f.Headers = []string{"cache-control", "no-store"} })
		r.downloadTitle(titleItem(film))
		r.putTitle(3, "")
		r.put("/key.bin", 16)
		r.put("/film/high-0.mp4", 100)
		time.Sleep(48 * time.Hour)
		r.kill()
		requests := len(r.Requests(""))
		r.wantLinks("/film/en.m3u8", "en-0 en-1")
		r.wantLinks(film, "en high")
		r.want(r.get("/key.bin", ""), 200, testkit.Content(7, 16))
		r.want(r.get("/film/high-0.mp4", ""), 200, testkit.Content(1000, segmentBytes))
		r.downloadTitle(titleItem(film))
		r.check(len(r.Requests("")) == requests, "the origin was asked for %v", r.Requests("")[requests:])

		id := r.download(titleItem(film, "de"))
		r.rest()
		r.check(r.wantState(id, download.Failed).Files[0].Error.Code == fault.Changed && r.has(film), "a changed title was let in")
	})
}

func TestDownloadsOfOneTitleAddUp(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(2, "")
		r.downloadTitle(titleItem(film))
		r.downloadTitle(titleItem(film, "de"))
		r.wantLinks(film, "en de high")
		r.check(len(r.Requests(site+"/film/high-")) == 2, "the picture was fetched again")

		r.change("/film/low-1.mp4", func(f *testkit.File) { f.Hang = true })
		id := r.download(download.Request{Items: []download.Item{{Manifest: site + film, MaxHeight: new(360)}}})
		r.rest()
		r.wantLinks(film, "en de high")
		r.control(id, "cancel")
		r.wantComplete(false, "/film/low-0.mp4")
		r.check(r.has(film) && r.entry("/film/en-0.mp4").Pinned && len(r.titles()[0].Video) == 1, "%+v", r.titles())
	})
}

func TestAFreshSignatureGoesOnWhereItStopped(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(10, "?sig=1")
		for n := 5; n < 10; n++ {
			r.change(fmt.Sprintf("/film/high-%d.mp4", n), func(f *testkit.File) { f.Status, f.Delay = 403, 3*time.Second })
		}
		id := r.download(titleItem(film + "?sig=1"))
		r.rest()
		r.check(r.wantState(id, download.Failed).Files[0].Error.Code == fault.HTTP && !r.has(film), "%+v", r.status(id))
		r.putTitle(10, "?sig=2")
		r.check(strings.Contains(string(r.get(film+"?sig=2", "").body), "\nhigh.m3u8?sig=2"), "a player gets the old signatures")
		r.wantLinks(film+"?sig=2", "en high")
		r.connect(fill.Connection{Offline: true})
		r.wantLinks(film+"?sig=3", "en high")
		r.wantLinks("/film/high.m3u8?sig=3", "high-0 high-1 high-2 high-3 high-4")
		r.connect(fill.Connection{})
		r.downloadTitle(titleItem(film + "?sig=2"))
		r.check(r.has(film) && len(r.Requests(site+"/film/high-4")) == 1 && len(r.Requests(site+"/film/high-9.mp4?sig=2")) == 1, "%+v", r.titles())
	}, func(_ *cache.Options, f *route.Folder) { f.IgnoreSearch = true })
}

func TestATitleFailsBeforeItsFirstSegment(t *testing.T) {
	for _, each := range []struct {
		code           fault.Code
		message, first string
	}{
		{fault.FolderNotRegistered, `https://cdn.test/a/1.ts, and no folder takes it. Add "https://cdn.test/a/*"`, "#EXTINF:2,\nen-0.mp4\n#EXTINF:2,\n//cdn.test/a/1.ts\n#EXT-X-ENDLIST"},
		{fault.Unsupported, "is live", "#EXTINF:2,\nen-0.mp4"},
		{fault.Unsupported, "en.m3u8 cannot be used: line 2", "#EXTINF:?\nen-0.mp4\n#EXT-X-ENDLIST"},
		{fault.Unsupported, "too large", strings.Repeat("#", 16*mib)},
		{fault.InsufficientSpace, "needs", "#EXTINF:7200,\nen-0.mp4\n#EXT-X-ENDLIST"},
	} {
		run(t, func(r *rig) {
			r.putTitle(2, "")
			r.putText("/film/en.m3u8", "#EXTM3U\n"+each.first)
			id := r.download(titleItem(film))
			time.Sleep(time.Minute)
			err := r.wantState(id, download.Failed).Files[0].Error
			r.check(err.Code == each.code && strings.Contains(err.Message, each.message), "%+v", err)
			r.check(r.sent("/film/high-")+r.sent("/film/en-") == 0 && r.titles() == nil, "%s: something was fetched or kept", each.code)
		}, withBudget(10*mib))
	}
}

func TestATitleWaitsForAConnection(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(2, "")
		r.change(film, func(f *testkit.File) { f.Down = true })
		r.connect(fill.Connection{Offline: true})
		id := r.download(titleItem(film))
		time.Sleep(time.Hour)
		r.check(r.workState() == "held", "work is %s", r.workState())
		r.change(film, func(f *testkit.File) { f.Down = false })
		r.connect(fill.Connection{})
		r.rest()
		r.wantState(id, download.Completed)
	})
}

func TestPinAndDeleteSpareWhatAnotherTitleUses(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(2, "")
		r.downloadTitle(titleItem(film))
		r.downloadTitle(titleItem("/film/en.m3u8"))
		r.kill()
		r.on("unpin", film)
		r.check(!r.entry("/film/high-0.mp4").Pinned && r.entry("/film/en-0.mp4").Pinned && !r.titles()[1].Pinned, "%+v", r.titles())
		r.on("pin", film)
		r.check(r.entry("/film/high-0.mp4").Pinned, "not pinned again")
		r.check(r.on("delete", film) == true && len(r.titles()) == 1 && r.has("/film/en.m3u8") && !r.has(film), "%+v", r.titles())
		r.check(r.stats().Entries == 3 && r.entry("/key.bin").Pinned, "%+v", r.stats())
		r.wantLinks(film, "en de low high")
		r.call("clear", cache.Params{})
		for name, file := range r.fs.Snapshot() {
			r.check(!bytes.Contains(file.Data, []byte("film")), "%s still names a title", name)
		}
	})
}

func TestAStretchIsListedAloneOnlyOffline(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(5, "")
		r.downloadTitle(download.Request{Items: []download.Item{{Manifest: site + film, StartSeconds: new(3.0), EndSeconds: new(6.0)}}})
		r.check(r.stats().Entries == 5 && !r.has(film), "%+v", r.stats())
		r.check(fmt.Sprint(r.on("times", film)) == "&{10 true [{2 6}]}", "%v", r.on("times", film))
		r.wantLinks(film, "en high")
		r.wantLinks("/film/high.m3u8", "high-0 high-1 high-2 high-3 high-4")
		r.everyFile(func(f *testkit.File) { f.Hang = true })
		r.wantLinks(film, "en high")
		r.wantLinks("/film/high.m3u8", "high-1 high-2")
	})
}

func TestAWatchedTitleIsCompletedOnceItIsReallyPlayed(t *testing.T) {
	for _, killed := range []bool{false, true} {
		run(t, func(r *rig) {
			r.putTitle(100, "")
			r.links(film)
			r.watch("low", "de", 0, 15, 0)
			time.Sleep(time.Minute)
			r.check(r.titles() == nil && !r.has(film) && len(r.Requests(site+"/film/low-")) == 15, "a full buffer counted as playing")
			if killed {
				r.get("/film/high.m3u8", "")
				r.rest()
				r.kill()
			}
			r.watch("low", "de", 15, 16, 0)
			r.watch("high", "de", 16, 40, 100*time.Millisecond)
			r.watch("high", "de", 40, 50, 2*time.Second)
			time.Sleep(time.Minute)
			r.check(r.has(film) && !r.titles()[0].Pinned && !r.titles()[0].Downloaded, "%+v", r.titles())
			r.check(len(r.Requests(site+"/film/high-")) == 100 && len(r.Requests(site+"/film/low-")) == 16 && r.sent("/film/en") == 0, "other files were fetched")
			r.wantLinks(film, "en de low high")
			r.everyFile(func(f *testkit.File) { f.Down = true })
			r.kill()
			r.wantLinks(film, "de high")
			r.on("delete", film)
			r.check(r.stats().Entries == 0, "%+v", r.call("list", cache.Params{}))
		}, withTitles)
	}
}

func TestHalfOfAWatchedTitlePlaysInAnyFolder(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(6, "")
		r.links(film)
		r.watch("low", "en", 0, 1, time.Second)
		r.watch("high", "en", 0, 3, time.Second)
		r.rest()
		r.wantLinks(film, "en de low high")
		r.everyFile(func(f *testkit.File) { f.Status = 503 })
		r.kill()
		r.wantLinks(film, "en high")
		r.wantLinks("/film/en.m3u8", "en-0 en-1 en-2")
		r.check(r.titles() == nil && r.has(film), "without the option a manifest is a file")
	})
}

func TestEvictionTakesSpareRenditionsAndThenTheEnd(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(20, "")
		r.links(film)
		r.watch("high", "en", 0, 17, time.Second)
		r.watch("low", "en", 17, 20, time.Second)
		time.Sleep(time.Minute)
		r.check(r.has(film), "%+v", r.titles())
		for i, before := 0, 40.0; r.titles() != nil; i++ {
			r.check(i < 100, "it is never evicted")
			times := cmp.Or(r.on("times", film).(*cache.Times), &cache.Times{}).Stored
			r.check(len(times) == 1 && times[0].Start == 0 && times[0].End <= before || before <= 6, "after %v s it has %v", before, times)
			if len(times) == 1 && times[0].End < 40 {
				before = times[0].End
				r.wantComplete(false, "/film/low-17.mp4", "/film/low-19.mp4")
			}
			r.keep(fmt.Sprintf("/other-%d.mp4", i), 2*segmentBytes)
		}
		r.rest()
		for name := range r.fs.Snapshot() {
			r.check(!strings.Contains(name, "title-"), "%s is left", name)
		}
	}, withTitles, withBudget(2*mib))
}

func TestAPowerCutAtEveryStepOfATitle(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(2, "")
		id := r.download(titleItem(film))
		var cuts []testkit.Disk
		r.fs.Locked(func(testkit.Disk) {
			r.fs.BeforeChange = func(_ string, state testkit.Disk) { cuts = append(cuts, state) }
		})
		time.Sleep(time.Minute)
		r.fs.Locked(func(testkit.Disk) { r.fs.BeforeChange = nil })
		r.check(len(cuts) > 8, "only %d steps", len(cuts))
		for step, disk := range cuts {
			r.boot(disk)
			r.status(id)
			time.Sleep(time.Minute)
			r.wantState(id, download.Completed)
			r.check(r.has(film) && r.titles()[0].Pinned && r.entry("/film/en-1.mp4").Pinned, "step %d: %+v", step, r.titles())
			r.wantLinks(film, "en high")
		}
	})
}

func TestAnUnreadableListOfTitlesFailsOnlyTitles(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(2, "")
		r.downloadTitle(titleItem(film))
		r.kill()
		r.fs.Locked(func(testkit.Disk) {
			r.fs.Fail = func(_, name string) error {
				return map[bool]error{true: syscall.EIO}[strings.Contains(name, "titles.")]
			}
		})
		id := r.download(titleItem(film, "de"))
		r.keep("/a.mp4", kib)
		r.check(r.wantState(id, download.Failed).Files[0].Error.Code == fault.Storage, "%+v", r.status(id))
		r.fs.Locked(func(testkit.Disk) { r.fs.Fail = nil })
		r.check(r.has(film) && r.has("/a.mp4"), "%+v", r.titles())
	})
}

func TestInspect(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(3, "")
		info := r.on("inspect", film).(title.Info)
		r.check(info.Kind == "hls" && info.DurationSeconds == 6 && len(info.Video) == 2 && len(r.Requests("")) == 2 && r.stats().Entries == 0, "%+v", info)
		r.putText("/film/low.m3u8", "#EXTM3U\n#EXT-X-KEY:METHOD=SAMPLE-AES,URI=\"skd://1\"\n#EXTINF:2,\n1.mp4")
		info = r.on("inspect", film).(title.Info)
		r.check(info.Live && info.DRM, "%+v", info)
	})
}
