package cache_test

import (
	"bytes"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

type script = func(nth int, req origin.Request, f *testkit.File)

func TestAwkwardOriginsAreStoredRight(t *testing.T) {
	for name, behave := range map[string]script{
		"ignores Range":           func(_ int, _ origin.Request, f *testkit.File) { f.IgnoreRange = true },
		"ignores Range sometimes": func(n int, _ origin.Request, f *testkit.File) { f.IgnoreRange = n%2 == 1 },
		"returns less":            func(_ int, _ origin.Request, f *testkit.File) { f.Most = 100 * kib },
		"starts earlier":          func(_ int, _ origin.Request, f *testkit.File) { f.Shift = -5000 },
		"starts later":            func(_ int, _ origin.Request, f *testkit.File) { f.Shift = 5000 },
		"is reset": func(_ int, req origin.Request, f *testkit.File) {
			specs, _ := httprange.Parse(req.Range)
			f.CutAt = specs[0].Resolve(5*mib).Start + mib/2
		},
		"is reset, without Range": func(n int, _ origin.Request, f *testkit.File) { f.CutAt, f.IgnoreRange = int64(n+1)*2*mib, true },
		"has no length":           func(_ int, _ origin.Request, f *testkit.File) { f.NoLength = true },
		"has no length or Range":  func(_ int, _ origin.Request, f *testkit.File) { f.NoLength, f.IgnoreRange = true, true },
		"has no validator":        func(_ int, _ origin.Request, f *testkit.File) { f.ETag, f.LastModified = "", "" },
		"has a weak ETag":         func(_ int, _ origin.Request, f *testkit.File) { f.ETag = "W/" + f.ETag },
		"has a weak ETag alone":   func(_ int, _ origin.Request, f *testkit.File) { f.ETag, f.LastModified = "W/"+f.ETag, "" },
		"has dates that differ":   func(n int, _ origin.Request, f *testkit.File) { f.LastModified = fmt.Sprint(n) },
		"compresses ranges":       func(_ int, _ origin.Request, f *testkit.File) { f.Encoded = true },
		"hides its headers":       func(_ int, _ origin.Request, f *testkit.File) { f.HideHeaders = true },
		"compresses sometimes": func(n int, _ origin.Request, f *testkit.File) {
			if n%2 == 1 {
				f.Encoded, f.IgnoreRange, f.ETag = true, true, "W/"+f.ETag
			}
		},
	} {
		for _, first := range []span.Range{{End: 100}, {Start: 3 * mib, End: 3*mib + 100}, {End: 5 * mib}} {
			t.Run(fmt.Sprint(name, first), func(t *testing.T) {
				run(t, func(r *rig) {
					data := r.put("/a.mp4", 5*mib)
					r.change("/a.mp4", func(f *testkit.File) { f.Script = behave })
					r.wantRange("/a.mp4", data, int(first.Start), int(first.End))
					r.want(r.get("/a.mp4", "-10"), 206, data[len(data)-10:])
					r.rest()
					r.check(r.sent("/") <= 13*mib && len(r.heard(event.Changed, "")) == 0, "%d bytes in %d requests", r.sent("/"), len(r.Requests("")))
					r.kill()
					r.change("/a.mp4", func(f *testkit.File) { f.Down, f.Script = true, nil })
					r.want(r.get("/a.mp4", ""), 200, data)
					r.wantUsageOnDisk()
				})
			})
		}
	}
}

func TestARangeIsAnsweredAsSoonAsItHasArrived(t *testing.T) {
	for noLength, total := range map[bool]string{false: fmt.Sprint(5 * mib), true: "*"} {
		run(t, func(r *rig) {
			data := r.put("/a.mp4", 5*mib)
			r.change("/a.mp4", func(f *testkit.File) { f.IgnoreRange, f.NoLength, f.StallAt = true, noLength, mib })
			began := time.Now()
			got := r.get("/a.mp4", "500000-599999")
			r.want(got, 206, data[500000:600000])
			r.check(got.header.Get("Content-Range") == "bytes 500000-599999/"+total && time.Since(began) < time.Second, "%v after %v", got.header, time.Since(began))
		})
	}
}

func TestWhatCannotBeToldApartIsServedWithoutStoring(t *testing.T) {
	for reason, behave := range map[string]script{
		"unstable": func(n int, _ origin.Request, f *testkit.File) { f.ETag = fmt.Sprintf(`"server-%d"`, n%2) },
		"no-validator": func(n int, _ origin.Request, f *testkit.File) {
			f.ETag, f.LastModified, f.CutAt = "", "", map[bool]int64{true: mib}[n < 6]
		},
	} {
		run(t, func(r *rig) {
			data := r.put("/a.mp4", 20*mib)
			r.change("/a.mp4", func(f *testkit.File) { f.Script = behave })
			r.wantRange("/a.mp4", data, 0, 100)
			time.Sleep(time.Minute)
			r.wantEvent(event.Skipped, reason)
			r.check(len(r.Requests("")) <= 6 && r.stats().UsedBytes == 0, "%s: %d requests, %+v", reason, len(r.Requests("")), r.stats())
			r.wantRange("/a.mp4", data, 0, 200)
			r.want(r.get("/a.mp4", ""), 200, data)
		})
	}
}

func TestABodyLongerThanAnnouncedIsNeverServedAsWhole(t *testing.T) {
	run(t, func(r *rig) {
		data := r.put("/a.mp4", mib)
		r.change("/a.mp4", func(f *testkit.File) { f.IgnoreRange, f.Understate = true, 64*kib })
		got := r.get("/a.mp4", "")
		r.check(got.err != nil && bytes.HasPrefix(data, got.body), "got %d bytes, and error %v", len(got.body), got.err)
		time.Sleep(time.Minute)
		r.check(r.stats().UsedBytes == 0 && len(r.Requests("")) <= 5, "%d requests, %+v", len(r.Requests("")), r.stats())
	})
}

func TestAReplacedFileIsNeverMixed(t *testing.T) {
	for _, size := range []int{3 * mib, 4 * mib, 100 * kib, 0} {
		for _, ranges := range []string{"", "2000000-2000009"} {
			run(t, func(r *rig) {
				r.wantRange("/a.bin", r.put("/a.bin", 3*mib), 0, mib)
				r.rest()
				fresh := r.put("/a.bin", size)
				switch got := r.get("/a.bin", ranges); {
				case ranges == "" || size == 0:
					r.want(got, 200, fresh)
				case size < mib:
					r.want(got, 416, nil)
				default:
					r.want(got, 206, fresh[2000000:2000010])
				}
				r.want(r.get("/a.bin", ""), 200, fresh)
				r.rest()
				r.check(len(r.heard(event.Changed, "")) == 1, "%d changed events", len(r.heard(event.Changed, "")))
				r.wantUsageOnDisk()
				r.check(r.stats().UsedBytes < int64(size)+4*kib, "the old version is still there")
			}, withFill(route.FillRequested))
		}
	}
}

func TestAChangeInMidResponseIsANetworkError(t *testing.T) {
	run(t, func(r *rig) {
		old := r.put("/a.mp4", 40*mib)
		r.change("/a.mp4", func(f *testkit.File) { f.CutAt = 4 * mib })
		open := r.open("/a.mp4", "").read(1)
		r.put("/a.mp4", 40*mib)
		open.read(math.MaxInt)
		r.check(fault.Is(open.err, fault.Changed) && bytes.HasPrefix(old, open.body), "error %v", open.err)
	})
}

func TestAGrownFileIsReadPastItsOldEnd(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/a.mp4", 1000)
		r.wantRange("/a.mp4", r.put("/a.mp4", 2000), 1000, 2000)
	})
}

func TestRevalidation(t *testing.T) {
	for _, path := range []string{"/a.mp4", "/pinned/a.mp4"} {
		run(t, func(r *rig) {
			r.Rate = mib
			old := r.keep(path, 4*mib)
			asked := len(r.Requests(""))
			time.Sleep(25 * time.Hour)
			for range 2 {
				r.kill()
				r.want(r.get(path, ""), 200, old)
				r.rest()
			}
			r.check(len(r.Requests("")) == asked+1, "%d checks of an unchanged file", len(r.Requests(""))-asked)

			fresh := r.put(path, 5*mib)
			time.Sleep(25 * time.Hour)
			lent := r.open(path, "")
			time.Sleep(3 * time.Second)
			r.want(lent.read(math.MaxInt), 200, old)
			r.wantEvent(event.Changed, "")
			if path == "/pinned/a.mp4" {
				r.kill()
				r.want(r.get(path, ""), 200, old)
				r.call("ping", cache.Params{})
			}
			time.Sleep(time.Minute)
			r.change(path, func(f *testkit.File) { f.Down = true })
			r.want(r.get(path, ""), 200, fresh)
			r.wantUsageOnDisk()
			r.check(r.stats().UsedBytes < 6*mib, "the old version is still there")
		})
	}
}

func TestAnErrorOrAPageIsNotANewVersion(t *testing.T) {
	page := []byte("<html>Sign in")
	for status, behave := range map[int]func(*testkit.File){
		403: func(f *testkit.File) { f.Status = 403 },
		404: func(f *testkit.File) { f.Status = 404 },
		500: func(f *testkit.File) { f.Status = 500 },
		200: func(f *testkit.File) {
			*f = testkit.File{Data: page, Type: "text/html; charset=utf-8", IgnoreRange: true}
		},
	} {
		run(t, func(r *rig) {
			whole, part := r.keep("/whole.mp4", mib), r.put("/part.mp4", mib)
			r.wantRange("/part.mp4", part, 0, 1000)
			r.put("/new.mp4", mib)
			for _, path := range []string{"/whole.mp4", "/part.mp4", "/new.mp4"} {
				r.change(path, behave)
			}
			time.Sleep(25 * time.Hour)
			for range 2 {
				r.want(r.get("/new.mp4", "0-"), status, map[int][]byte{200: page}[status])
				r.want(r.get("/part.mp4", "5000-"), status, map[int][]byte{200: page}[status])
				broken := r.get("/part.mp4", "0-")
				r.check(broken.err != nil && bytes.Equal(broken.body, part[:1000]), "%d: got %d bytes", status, len(broken.body))
				r.want(r.get("/whole.mp4", ""), 200, whole)
				time.Sleep(time.Hour)
			}
			r.check(r.stats().Entries == 2 && len(r.Requests(site+"/new")) == 2, "%d: %+v", status, r.stats())
		}, withFill(route.FillRequested))
	}
}

func TestAnExpiredSignatureKeepsTheBytes(t *testing.T) {
	run(t, func(r *rig) {
		data := r.put("/a.mp4", 10*mib)
		r.change("/a.mp4", func(f *testkit.File) {
			f.Script = func(n int, req origin.Request, f *testkit.File) {
				f.Status = map[bool]int{true: 403}[n >= 1 && strings.HasSuffix(req.URL, "old")]
			}
		})
		r.wantRange("/a.mp4?sig=old", data, 0, 100)
		r.rest()
		r.check(len(r.Requests("")) == 2, "%d requests", len(r.Requests("")))
		r.wantRange("/a.mp4?sig=new", data, 0, 100)
		r.rest()
		r.wantComplete(true, "/a.mp4?sig=any")
		r.check(r.sent("/") == 10*mib, "%d bytes", r.sent("/"))
		for name, file := range r.fs.Snapshot() {
			r.check(!bytes.Contains(file.Data, []byte("sig=")), "%s holds a signature", name)
		}
	}, func(_ *cache.Options, f *route.Folder) { f.IgnoreParams = []string{"sig"} })
}
