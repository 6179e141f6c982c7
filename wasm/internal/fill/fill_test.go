package fill_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/filltest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

type rig = filltest.Rig

const (
	url = filltest.URL
	mib = 1 << 20
	all = math.MaxInt
)

func script(r *rig, behave func(nth int, req origin.Request, f *testkit.File)) {
	r.Change(url, func(f *testkit.File) { f.Script = behave })
}

func wantWhole(r *rig, requests int) {
	r.Helper()
	r.Sleep(time.Minute)
	v := r.Store.Current(url)
	sent, open := r.Traffic("")
	r.Check(v.Complete() && sent == v.Size && open == 0 && len(r.Requests("")) == requests, "%d bytes in %d requests, %d open", sent, len(r.Requests("")), open)
}

func TestAStraightPlayIsThePagesOneRequest(t *testing.T) {
	for mode, query := range map[route.Fill]string{route.FillWhole: "", route.FillPlayed: "?Expires=3"} {
		for _, ranges := range []string{"bytes=0-", ""} {
			filltest.Run(t, mode, func(r *rig) {
				data := r.Put(url, 1, 12*mib)
				script(r, func(nth int, _ origin.Request, f *testkit.File) { f.Status = min(nth, 1) * 403 })
				r.Target.URL += query
				got := r.Play(r.Open(ranges), all, mib/8)
				r.Check(bytes.Equal(got.Body, data), "%s: %d bytes, %v", mode, len(got.Body), got.Err)
				wantWhole(r, 1)
				r.Check(r.Requests("")[0].Range == "bytes=0-", "%+v", r.Requests(""))
			})
		}
	}
}

func TestABoundKeepsRequestsFew(t *testing.T) {
	for _, mode := range []route.Fill{route.FillAhead, route.FillRequested, route.FillPlayed} {
		filltest.Run(t, mode, func(r *rig) {
			r.Put(url, 1, 24*mib)
			r.Play(r.Open("bytes=0-"), all, mib/8)
			requests := len(r.Requests(""))
			r.Check(requests <= 6, "%s: %d requests", mode, requests)
			wantWhole(r, requests)
		})
	}
}

func TestTheFillTakesOverTheRequestOfAReaderWhoLeaves(t *testing.T) {
	filltest.Run(t, route.FillWhole, func(r *rig) {
		r.Put(url, 1, 24*mib)
		r.Play(r.Open("bytes=0-"), mib, all).Close()
		wantWhole(r, 1)
	})
}

func TestPlayed(t *testing.T) {
	for name, row := range map[string]struct {
		page    func(*rig)
		seconds int
		whole   bool
	}{
		"a poster":                    {func(*rig) {}, 1, false},
		"still read after 10 s":       {func(*rig) {}, 16, true},
		"the page says not yet":       {func(r *rig) { r.Fills.Played(r.Target, false) }, 12, false},
		"the page says it has played": {func(r *rig) { r.Fills.Played(r.Target, true) }, 1, true},
	} {
		filltest.Run(t, route.FillPlayed, func(r *rig) {
			r.Put(url, 1, 16*mib)
			reading := r.Open("bytes=0-")
			row.page(r)
			r.Play(reading, row.seconds*mib/8, mib/8).Close()
			r.Sleep(time.Minute)
			sent, _ := r.Traffic("")
			r.Check(r.Store.Current(url).Complete() == row.whole && (row.whole || sent <= int64(len(reading.Body))+mib), "%s: %d bytes", name, sent)
		})
	}
}

func TestARedirectIsFollowedOnce(t *testing.T) {
	filltest.Run(t, route.FillRequested, func(r *rig) {
		r.Put(url, 1, 0)
		data := r.Put(url+"/edge", 2, 8*mib)
		r.Change(url, func(f *testkit.File) { f.RedirectTo = url + "/edge" })
		for _, start := range []int{0, 4 * mib, 2 * mib} {
			got := r.Play(r.Open(fmt.Sprintf("bytes=%d-", start)), 100, all)
			got.Close()
			r.Check(got.Err == nil && bytes.HasPrefix(data[start:], got.Body), "at %d: %v", start, got.Err)
		}
		r.Check(len(r.Requests(""))-len(r.Requests(url+"/edge")) == 1, "the first URL was visited again")
	})
}

func TestOnePlaybackNeverGetsTwoStitchedFiles(t *testing.T) {
	filltest.Run(t, route.FillRequested, func(r *rig) {
		r.Put(url, 1, 0)
		r.Put(url+"/0", 2, 8*mib)
		second := r.Put(url+"/1", 3, 8*mib)
		script(r, func(nth int, _ origin.Request, f *testkit.File) { f.RedirectTo = fmt.Sprint(url, "/", min(nth, 1)) })
		r.Play(r.Open("bytes=0-"), mib, all).Close()
		r.Change(url+"/0", func(f *testkit.File) { f.Status = 403 })
		for range 2 {
			r.Check(errors.Is(r.Open("bytes=4000000-").Err, fill.ErrChanged), "a seek went into another file")
		}
		r.Check(bytes.Equal(r.Play(r.Open("bytes=0-"), all, all).Body, second), "a new reading does not get the new file")
	})
}

func TestWhatCannotBeJoinedIsPassedOnAsItCame(t *testing.T) {
	filltest.Run(t, route.FillWhole, func(r *rig) {
		r.Put(url, 1, 8*mib)
		script(r, func(_ int, req origin.Request, f *testkit.File) {
			if f.ETag, f.LastModified, f.Most = "", "", mib; req.Range == "" {
				f.Status = 400
			}
		})
		var passOn *fill.PassOn
		r.Check(errors.As(r.Open("bytes=0-").Err, &passOn) && passOn.Response.Head().Status == 206, "got %+v", passOn)
		passOn.Response.Close()
		r.Sleep(time.Hour)
		entry, _ := r.Fills.Skipped(url)
		r.Check(entry.Reason == "no-validator" && r.Heard(event.Skipped, "no-validator") > 0 && len(r.Requests("")) == 2, "%+v after %d", entry, len(r.Requests("")))
	})
}

func TestAReaderOutwaitsASlowFirstByte(t *testing.T) {
	filltest.Run(t, route.FillWhole, func(r *rig) {
		r.Put(url, 1, mib)
		r.Change(url, func(f *testkit.File) { f.Delay = 100 * time.Second })
		began := time.Now()
		r.Check(r.Play(r.Open("bytes=0-"), all, all).Err == nil && time.Since(began) < 101*time.Second, "it took %v", time.Since(began))
		wantWhole(r, 1)
	})
}

func TestAnOriginThatAllowsOneConnectionGetsOne(t *testing.T) {
	filltest.Run(t, route.FillWhole, func(r *rig) {
		r.Rate = mib
		r.Put(url, 1, 24*mib)
		refused := 0
		script(r, func(_ int, _ origin.Request, f *testkit.File) {
			time.Sleep(time.Millisecond)
			if _, open := r.Traffic(""); open > 1 {
				f.Status, f.RetryAfter = 503, "1"
				refused++
			}
		})
		reading := r.Play(r.Open("bytes=0-"), mib, all)
		r.Fills.Prefer(url, span.Set{{Start: 23 * mib, End: 24 * mib}})
		r.Check(r.Play(reading, all, all).Err == nil && refused == 1, "%d refused, %v", refused, reading.Err)
		wantWhole(r, 2)
	})
}

func TestAGrowingFileIsNotFetchedAgain(t *testing.T) {
	filltest.Run(t, route.FillWhole, func(r *rig) {
		r.Rate = mib
		r.Put(url, 1, 20*mib)
		r.Play(r.Open("bytes=0-"), mib, all).Close()
		r.Put(url, 2, 21*mib)
		var passOn *fill.PassOn
		r.Check(errors.As(r.Open("bytes=10000000-").Err, &passOn) && passOn.Response != nil, "got %+v", passOn)
		passOn.Response.Close()
		r.Sleep(time.Hour)
		r.Check(len(r.Requests("")) == 2, "%d requests", len(r.Requests("")))
	})
}

func TestNoAnswerMakesUsLoop(t *testing.T) {
	for name, behave := range map[string]func(nth int, req origin.Request, f *testkit.File){
		"a byte at a time":  func(_ int, _ origin.Request, f *testkit.File) { f.Most = 1 },
		"always the start":  func(_ int, _ origin.Request, f *testkit.File) { f.Shift, f.Most = -8*mib, mib },
		"always a new file": func(n int, _ origin.Request, f *testkit.File) { f.ETag, f.Most = fmt.Sprintf(`"%d"`, n), mib },
		"always 416":        func(n int, _ origin.Request, f *testkit.File) { f.Most, f.Status = mib, min(n, 1)*416 },
		"always cut":        func(_ int, _ origin.Request, f *testkit.File) { f.IgnoreRange, f.CutAt = true, mib },
	} {
		filltest.Run(t, route.FillWhole, func(r *rig) {
			r.Target.Use = origin.Data
			r.Put(url, 1, 8*mib)
			script(r, behave)
			r.Play(r.Open("bytes=0-"), all, all).Close()
			r.Sleep(time.Hour)
			r.Check(len(r.Requests("")) <= 25 && !r.Fills.Work().Fetching, "%s: %d requests", name, len(r.Requests("")))
		})
	}
}

func TestAtAGapAnElementWaitsAndAFetchFails(t *testing.T) {
	for name, away := range map[string]func(*testkit.File){
		"network": func(f *testkit.File) { f.Down = true },
		"origin":  func(f *testkit.File) { f.Status = 503 },
	} {
		for _, start := range []int{0, 4 * mib} {
			filltest.Run(t, route.FillRequested, func(r *rig) {
				data := r.Put(url, 1, 6*mib)
				r.Play(r.Open("bytes=0-999999"), all, all)
				r.Sleep(time.Hour)
				r.Change(url, away)
				ranges := fmt.Sprintf("bytes=%d-", start)
				element := r.Open(ranges)
				r.Target.Use = origin.Data
				fetched := r.Play(r.Open(ranges), all, all)
				if passOn := (*fill.PassOn)(nil); errors.As(fetched.Err, &passOn) && passOn.Response != nil {
					passOn.Response.Close()
				}
				r.Check(fetched.Err != nil, "%s: a fetch got through", name)
				fetched.Close()

				back := time.Now().Add(3 * time.Minute)
				time.AfterFunc(3*time.Minute, func() { r.Put(url, 1, 6*mib) })
				r.Play(element, 2*mib, all)
				r.Check(time.Since(back) < 3*time.Second && bytes.HasPrefix(data[start:], element.Body) && element.Err == nil, "%s: %v after %v", name, element.Err, time.Since(back))
				r.Check(r.Heard(event.Waiting, name) == 1 && r.Heard(event.Resumed, "") == 1, "%s: the page was not told once", name)
			})
		}
	}
}

func TestASecondElementAtAGapIsToldToo(t *testing.T) {
	filltest.Run(t, route.FillRequested, func(r *rig) {
		r.Put(url, 1, 6*mib)
		r.Play(r.Open("bytes=0-999999"), all, all)
		r.Sleep(time.Hour)
		r.Change(url, func(f *testkit.File) { f.Down = true })
		for told := 1; told <= 2; told++ {
			element := r.Open("bytes=4000000-")
			patience, cancel := context.WithTimeout(r.Context(), time.Minute)
			_, _ = element.Next(patience)
			cancel()
			r.Check(r.Heard(event.Waiting, "network") == told && len(r.Fills.Waits()) == 1, "element %d: %v", told, r.Fills.Waits())
			element.Close()
			r.Check(len(r.Fills.Waits()) == 0, "nobody waits, but: %v", r.Fills.Waits())
		}
	})
}
