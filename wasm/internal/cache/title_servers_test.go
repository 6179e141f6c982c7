package cache_test

import (
	"context"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

var offline, online = fill.Connection{Offline: true}, fill.Connection{}

// putPlaylist makes a title of one rendition, in segments of two seconds, whose content follows from seed.
func (r *rig) putPlaylist(path, tags string, segments, seed int) {
	folder := path[:strings.LastIndexByte(path, '/')]
	text := "#EXTM3U\n" + tags
	for n := range segments {
		text += fmt.Sprintf("#EXTINF:2,\n%d.mp4\n", n)
		r.Put(fmt.Sprintf("%s%s/%d.mp4", site, folder, n), seed+n, segmentBytes)
	}
	r.putText(path, text+"#EXT-X-ENDLIST\n")
}

func (r *rig) explainFilm() string { return fmt.Sprint(r.on("explain", film)) }

// transcoder has one job, which makes two segments a second. It starts over when it is asked for a
// segment that is behind the job or far ahead of it, and the requests that were waiting fail.
type transcoder struct {
	mu         sync.Mutex
	first      int
	since      time.Time
	startCount int
}

func (j *transcoder) wait(n int) time.Duration {
	j.mu.Lock()
	defer j.mu.Unlock()
	const each = 500 * time.Millisecond
	if j.startCount == 0 || n < j.first || n > j.first+int(time.Since(j.since)/each)+4 {
		j.first, j.since = n, time.Now()
		j.startCount++
	}
	return max(0, time.Until(j.since.Add(time.Duration(n-j.first+1)*each)))
}

func (j *transcoder) starts() int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.startCount
}

func TestACompletionNeverRestartsATranscoderUnderItsPlayer(t *testing.T) {
	run(t, func(r *rig) {
		r.putPlaylist(film, "", 1000, 0)
		job := &transcoder{}
		for n := range 1000 {
			r.change(fmt.Sprintf("/film/%d.mp4", n), func(f *testkit.File) {
				f.Script = func(_ int, _ origin.Request, f *testkit.File) {
					wait, start := job.wait(n), job.starts()
					if time.Sleep(wait); job.starts() != start {
						f.Status = 500
					}
				}
			})
		}
		r.links(film)
		for i, from := range []int{400, 100, 850} {
			for n := from; n < from+40; n++ {
				r.want(r.get(fmt.Sprintf("/film/%d.mp4", n), ""), 200, testkit.Content(n, segmentBytes))
				_, open := r.Traffic(site)
				r.check(open <= 2, "%d requests are open", open)
				time.Sleep(2 * time.Second)
			}
			r.check(job.starts() == i+1, "after playing from segment %d, the job has started %d times", from, job.starts())
			r.wantComplete(true, fmt.Sprintf("/film/%d.mp4", from+45))
		}
		time.Sleep(time.Hour)
		r.check(r.has(film), "%s", r.explainFilm())
	}, withTitles, withFill(route.FillRequested))
}

const aes = "#EXT-X-KEY:METHOD=AES-128,URI=\"/key.bin\"\n"

// repackage has five segments watched, and then replaces them all at their URLs, under a new playlist.
func (r *rig) repackage() {
	r.putPlaylist(film, "", 50, 0)
	r.links(film)
	for n := range 5 {
		r.get(fmt.Sprintf("/film/%d.mp4", n), "")
	}
	r.rest()
	r.put("/key.bin", 16)
	r.putPlaylist("/film/new.m3u8", aes, 50, 100)
}

func (r *rig) wantNewPackaging() {
	r.Helper()
	for n := range 6 {
		r.want(r.get(fmt.Sprintf("/film/%d.mp4", n), ""), 200, testkit.Content(100+n, segmentBytes))
	}
}

func TestADownloadProvesWhatItReuses(t *testing.T) {
	for _, killed := range []bool{false, true} {
		run(t, func(r *rig) {
			r.repackage()
			r.Latency = time.Second
			id := r.download(titleItem("/film/new.m3u8"))
			if killed {
				time.Sleep(1500 * time.Millisecond)
				r.control(id, "resume") // saves that it has been planned
				r.kill()
			}
			r.status(id)
			time.Sleep(time.Minute)
			r.wantState(id, download.Completed)
			r.connect(offline)
			r.wantNewPackaging()
		})
	}
}

func TestAPlayerDoesNotWaitForItsPlaylistToBeWritten(t *testing.T) {
	for _, playlist := range []string{"/film/new.m3u8", "/other/main.m3u8"} {
		run(t, func(r *rig) {
			r.repackage()
			r.putPlaylist("/other/main.m3u8", "", 3, 200)
			r.fs.Locked(func(testkit.Disk) { r.fs.Slow = func(op string) bool { return op == "write" } })
			began := time.Now()
			r.get(playlist, "")
			seed := map[string]int{"/film/new.m3u8": 100, "/other/main.m3u8": 0}[playlist]
			r.want(r.get("/film/0.mp4", ""), 200, testkit.Content(seed, segmentBytes))
			r.check(time.Since(began) < time.Second, "after %s, a stored segment took %v", playlist, time.Since(began))
			r.fs.Locked(func(testkit.Disk) { r.fs.Slow = nil })
		})
	}
}

func TestASegmentThatIsNewerThanItsPlaylistHasNoPlaylistRead(t *testing.T) {
	run(t, func(r *rig) {
		r.putPlaylist(film, "", 3, 0)
		r.get(film, "")
		r.rest()
		r.get("/film/0.mp4", "0-99")
		r.rest()
		r.fs.Locked(func(testkit.Disk) { r.fs.Slow = func(string) bool { return true } })
		began := time.Now()
		r.want(r.get("/film/0.mp4", "100-199"), 206, testkit.Content(0, segmentBytes)[100:200])
		r.check(time.Since(began) < time.Second, "the next range took %v", time.Since(began))
		r.fs.Locked(func(testkit.Disk) { r.fs.Slow = nil })
	}, withFill(route.FillRequested))
}

func TestADownloadFetchesNoProvedSegmentAgain(t *testing.T) {
	run(t, func(r *rig) {
		r.putPlaylist(film, "", 3, 0)
		r.get("/film/0.mp4", "")
		r.rest()
		r.downloadTitle(titleItem(film))
		r.check(r.sent("/film/0.mp4") <= segmentBytes+1, "%d bytes were sent", r.sent("/film/0.mp4"))
	})
}

func TestADownloadSpoilsNoPinnedTitleOfAnOlderPackaging(t *testing.T) {
	run(t, func(r *rig) {
		r.putPlaylist(film, "", 3, 0)
		r.downloadTitle(titleItem(film))
		r.put("/key.bin", 16)
		r.putPlaylist("/film/new.m3u8", aes, 3, 100)
		id := r.download(titleItem("/film/new.m3u8"))
		r.rest()
		r.check(r.wantState(id, download.Failed).Files[0].Error.Code == fault.Changed && r.has(film) && !r.has("/film/new.m3u8"), "%+v", r.titles())
		r.want(r.get("/film/0.mp4", ""), 200, testkit.Content(0, segmentBytes))
	})
}

func TestAPlayerOfANewPlaylistGetsNoOldSegment(t *testing.T) {
	run(t, func(r *rig) {
		r.repackage()
		r.links("/film/new.m3u8")
		r.wantNewPackaging()
	})
}

func TestAPlayerOfAChangedPlaylistGetsNoOldSegment(t *testing.T) {
	run(t, func(r *rig) {
		r.repackage()
		r.putPlaylist(film, aes, 50, 100)
		r.check(strings.Contains(string(r.get(film, "").body), "AES"), "the playlist is the old one")
		r.wantNewPackaging()
	})
}

func TestAWholeTitleIsNeverHalfRenewed(t *testing.T) {
	run(t, func(r *rig) {
		r.putPlaylist(film, "", 6, 0)
		r.links(film)
		for n := range 6 {
			r.get(fmt.Sprintf("/film/%d.mp4", n), "")
		}
		time.Sleep(48 * time.Hour)
		r.putPlaylist(film, aes, 6, 100)
		r.links(film)
		r.get("/film/0.mp4", "")
		r.rest()
		r.links(film)
		r.wantNewPackaging()
	})
}

func TestAnUnchangedPlaylistHasNoSegmentChecked(t *testing.T) {
	run(t, func(r *rig) {
		r.putPlaylist(film, "", 50, 0)
		for range 2 {
			r.links(film)
			r.get("/film/0.mp4", "")
			r.rest()
			r.kill()
		}
		r.check(len(r.Requests(site+"/film/0.mp4")) == 1, "%+v", r.Requests(site+"/film/0.mp4"))
	})
}

// playAs plays the first minute of a playlist. The handle stands for the player's headers.
func (r *rig) playAs(handle, folder, query string) {
	for n := -1; n < 30; n++ {
		name := map[bool]string{true: "main.m3u8", false: fmt.Sprint(n, ".mp4")}[n < 0]
		resp, err := r.cache.Serve(context.Background(), cache.Request{Page: origin.Page{URL: site + folder + name + query, Handle: handle}})
		got := (&reply{Response: resp, err: err}).read(math.MaxInt)
		r.check(got.err == nil && got.Status == 200, "%s: %d, %v", name, got.Status, got.err)
		time.Sleep(2 * time.Second)
	}
	time.Sleep(time.Minute)
}

func (r *rig) guard(segments int, admits func(origin.Request) bool) {
	script := func(_ int, req origin.Request, f *testkit.File) {
		if !admits(req) {
			f.Status = 403
		}
	}
	r.change(film, func(f *testkit.File) { f.Script = script })
	for n := range segments {
		r.change(fmt.Sprintf("/film/%d.mp4", n), func(f *testkit.File) { f.Script = script })
	}
}

func TestACompletionAsksAsThePlayerDidAndTellsNoOtherOrigin(t *testing.T) {
	run(t, func(r *rig) {
		r.putPlaylist(film, "#EXT-X-KEY:METHOD=AES-128,URI=\"https://cdn.test/key.bin\"\n", 100, 0)
		r.Put("https://cdn.test/key.bin", 1, 16)
		r.guard(100, func(req origin.Request) bool {
			return req.Handle == "Bearer secret" && strings.Contains(req.URL, "?token=1")
		})
		r.playAs("Bearer secret", "/film/", "?token=1&CMCD=sid")
		r.check(r.has(film) && r.has(film+"?token=2&CMCD=other"), "%s", r.explainFilm())
		other := r.Requests("https://cdn.test")
		r.check(len(other) == 1 && other[0].Handle == nil && other[0].URL == "https://cdn.test/key.bin", "%+v", other)
		r.check(!strings.Contains(r.Requests(site + "/film/99.mp4")[0].URL, "CMCD"), "the player's report was sent again")
		r.wantNoTraceOf("secret")
	}, withTitles, func(_ *cache.Options, f *route.Folder) {
		f.IgnoreParams, f.Include = []string{"token"}, append(f.Include, "https://cdn.test/*")
	})
}

func TestACompletionThatIsRefusedNamesPrepareRequest(t *testing.T) {
	run(t, func(r *rig) {
		r.putPlaylist(film, "", 100, 0)
		r.guard(100, func(req origin.Request) bool { return !req.Background })
		r.playAs("signed once", "/film/", "")
		heard := r.heard(event.Skipped, "not-completed")
		r.check(len(heard) == 1 && heard[0].URL == site+film && strings.Contains(heard[0].Message, "prepareRequest"), "%+v", heard)
		r.check(!r.has(film) && strings.Contains(r.explainFilm(), "prepareRequest"), "%s", r.explainFilm())
	}, withTitles)
}

func TestATitleWithATokenInItsPathIsOneTitle(t *testing.T) {
	token := regexp.MustCompile(`/token-\d/`)
	for _, watched := range []bool{false, true} {
		run(t, func(r *rig) {
			r.putPlaylist("/token-1/main.m3u8", "", 50, 0)
			if watched {
				r.playAs("", "/token-1/", "")
			} else {
				r.downloadTitle(titleItem("/token-1/main.m3u8"))
			}
			r.check(len(r.Requests("https://keys.test")) == 0, "a key was requested")
			r.kill()
			r.connect(offline)
			const later = "/token-2/main.m3u8"
			r.check(r.titles()[0].URL == "https://keys.test/main.m3u8" && r.entry(later).Complete && r.entry(later).Pinned != watched, "%+v", r.titles())
			r.check(len(strings.Fields(r.links(later))) == 50, "%s", r.links(later))
			r.want(r.get("/token-2/49.mp4?CMCD=x", ""), 200, testkit.Content(49, segmentBytes))
			r.on("delete", later)
			r.check(r.titles() == nil && r.stats().Entries == 0, "%+v", r.stats())
		}, withTitles, func(_ *cache.Options, f *route.Folder) {
			f.CacheKey = func(url string) (string, error) {
				return "https://keys.test/" + strings.TrimPrefix(token.ReplaceAllString(url, ""), site), nil
			}
		})
	}
}

func (r *rig) estimateFilm() int64 {
	return r.call("estimateSize", cache.Params{URLs: []string{site + film}}).([]int64)[0]
}

func TestEveryQuestionOnAManifestIsAboutItsTitle(t *testing.T) {
	run(t, func(r *rig) {
		agree := func(reason string, cached int64) {
			r.Helper()
			entry, told := r.entry(film), r.on("explain", film).([]cache.Explanation)
			r.check(told[0].Reason == reason && entry.CachedBytes == cached && entry.Ranges.Len() == cached, "want %s: %+v, %+v", reason, told, entry)
			r.check(entry.Complete == (reason == "stored") && r.has(film) == entry.Complete, "%+v", entry)
		}
		const size = 20*segmentBytes + 16
		r.putTitle(10, "")
		agree("not-stored", 0)
		r.check(math.Abs(float64(r.estimateFilm())/size-1) < 0.2, "the estimate is %d, of %d", r.estimateFilm(), size)
		r.links(film)
		agree("not-stored", 0)
		r.watch("high", "en", 0, 1, 0)
		agree("partly-stored", 2*segmentBytes+16)
		r.downloadTitle(titleItem(film))
		r.kill()
		r.connect(offline)
		agree("stored", size)
		entry := r.entry(film)
		r.check(entry.Pinned && entry.Size == size && r.estimateFilm() == size && entry.Folder == "media" && strings.Contains(entry.Type, "mpegurl"), "%+v", entry)
		r.on("delete", "/film/en-3.mp4")
		agree("partly-stored", size-segmentBytes)
		r.on("delete", film)
		agree("not-stored", 0)
	}, withTitles)
}

func TestAPlaylistWithNoBandwidthIsEstimatedFromASegment(t *testing.T) {
	run(t, func(r *rig) {
		r.putPlaylist(film, "", 10, 0)
		r.check(r.estimateFilm() == 10*segmentBytes, "%d", r.estimateFilm())
	})
}

func TestAManifestThatIsOnlyAFileIsNotSaidToWorkOffline(t *testing.T) {
	run(t, func(r *rig) {
		r.putTitle(2, "")
		r.downloadTitle(download.Request{Items: []download.Item{{URL: site + film}}})
		told := r.explainFilm()
		r.check(r.has(film) && r.stats().Entries == 1 && !strings.Contains(told, "works offline") && strings.Contains(told, "{ manifest }"), "%s", told)
	})
}

func TestExplainNamesAKeyThatOnlyThePlayerCanGet(t *testing.T) {
	run(t, func(r *rig) {
		r.putPlaylist(film, "#EXT-X-KEY:METHOD=AES-128,URI=\"kms://films/7\"\n", 2, 0)
		r.downloadTitle(titleItem(film))
		r.kill()
		told := r.on("explain", film).([]cache.Explanation)
		named := slices.ContainsFunc(told, func(e cache.Explanation) bool {
			return e.Reason == "drm" && strings.Contains(e.Message, "kms://films/7")
		})
		r.check(r.titles()[0].DRM && named && !strings.Contains(told[0].Message, "works offline"), "%+v", told)
	})
}

func TestAnElementThatPlaysADownloadedTitleCausesNoRequest(t *testing.T) {
	run(t, func(r *rig) {
		r.putPlaylist(film, "", 2, 0)
		r.downloadTitle(titleItem(film))
		r.call("played", cache.Params{URL: site + film})
		r.rest()
		r.check(len(r.Requests(site+film)) == 1, "%+v", r.Requests(site+film))
	})
}
