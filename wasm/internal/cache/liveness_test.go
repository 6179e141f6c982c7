package cache_test

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

// compressesRegardless is how Chromium meets an origin that compresses its answer to a Range request.
func compressesRegardless(_ int, req origin.Request, f *testkit.File) {
	f.Encoded, f.IgnoreRange, f.Down = true, true, f.Down || req.Range != ""
}

func TestAReadThatNeedsTheSizeJoinsTheOnlyRequestThatWorks(t *testing.T) {
	run(t, func(r *rig) {
		r.Rate = mib
		data := r.put("/a.bin", 3*mib)
		r.change("/a.bin", func(f *testkit.File) { f.Script = compressesRegardless })
		r.wantRange("/a.bin", data, mib, 2*mib)
		r.want(r.within(time.Minute, "/a.bin", "5-"), 206, data[5:])
		r.check(len(r.Requests("")) == 2, "%d requests", len(r.Requests("")))
	})
}

// within reads a whole response, and fails the test if that takes longer than limit.
func (r *rig) within(limit time.Duration, path, ranges string) *reply {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	req := cache.Request{Page: origin.Page{URL: site + path}}
	if ranges != "" {
		req.Range = "bytes=" + ranges
	}
	got := r.sendUntil(ctx, req)
	stop := context.AfterFunc(ctx, got.leave)
	if got.read(math.MaxInt); !stop() {
		r.Errorf("the read of %q did not end in %v, and has %d bytes", ranges, limit, len(got.body))
	}
	return got
}

// The origins here always answer or fail, so with no worker every read would end.
func TestEveryReadEndsWithItsBytesOrAnError(t *testing.T) {
	const size = 1500 * kib
	habits := []script{
		compressesRegardless,
		func(_ int, _ origin.Request, f *testkit.File) { f.IgnoreRange = true },
		func(_ int, _ origin.Request, f *testkit.File) { f.NoLength = true },
		func(_ int, _ origin.Request, f *testkit.File) { f.Encoded = true },
		func(_ int, _ origin.Request, f *testkit.File) { f.HideHeaders = true },
		func(_ int, _ origin.Request, f *testkit.File) { f.ETag, f.LastModified = "", "" },
		func(_ int, _ origin.Request, f *testkit.File) { f.CutAt = 600 * kib },
		func(_ int, _ origin.Request, f *testkit.File) { f.Most = 200 * kib },
		func(_ int, _ origin.Request, f *testkit.File) { f.Down = true },
		func(_ int, _ origin.Request, f *testkit.File) { f.Status = 503 },
		func(_ int, _ origin.Request, f *testkit.File) { f.Status = 403 },
	}
	for seed := uint64(4000); seed < 4300; seed++ {
		random := rand.New(rand.NewPCG(seed, 0))
		mode := []route.Fill{route.FillWhole, route.FillPlayed, route.FillAhead, route.FillRequested}[random.IntN(4)]
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			run(t, func(r *rig) {
				r.Rate = int64(1+random.IntN(8)) * mib / 2
				data := r.put("/a.bin", size)
				var chosen, from [3]int
				for i := range chosen {
					chosen[i], from[i] = random.IntN(len(habits)), i*random.IntN(3)
				}
				r.Logf("habits %v from requests %v under %s", chosen, from, mode)
				r.change("/a.bin", func(f *testkit.File) {
					f.Script = func(nth int, req origin.Request, f *testkit.File) {
						for i, habit := range chosen {
							if nth >= from[i] {
								habits[habit](nth, req, f)
							}
						}
					}
				})
				var reads sync.WaitGroup
				for range 4 {
					start := random.IntN(size)
					ranges := []string{"", fmt.Sprint(start, "-"), fmt.Sprint("-", start+1), fmt.Sprint(start, "-", start+random.IntN(size))}[random.IntN(4)]
					reads.Go(func() {
						got := r.within(5*time.Minute, "/a.bin", ranges)
						if got.Relay == nil && got.Status/100 == 2 && !bytes.HasPrefix(data[firstByte(got):], got.body) {
							r.Errorf("the read of %q has wrong bytes", ranges)
						}
					})
					time.Sleep(time.Duration(random.IntN(600)) * time.Millisecond)
				}
				reads.Wait()
				time.Sleep(time.Minute)
				r.check(len(r.Requests("")) <= 60, "%d requests", len(r.Requests("")))
			}, withFill(mode))
		})
	}
}

func firstByte(got *reply) int64 {
	covered, _, _ := strings.Cut(strings.TrimPrefix(got.header.Get("Content-Range"), "bytes "), "/")
	if specs, _ := httprange.Parse("bytes=" + covered); len(specs) == 1 {
		return specs[0].Start
	}
	return 0
}
