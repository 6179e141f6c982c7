package freshness_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/filltest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/freshness"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

type rig = filltest.Rig

const (
	url  = filltest.URL
	size = 200 << 10
)

func checker(r *rig) *freshness.Checker {
	return &freshness.Checker{Turn: &r.Turn, Store: r.Store, Fills: r.Fills, Network: r.Origin, Host: r, Stall: 30 * time.Second}
}

func read(r *rig) []byte { return r.Play(r.Open("bytes=0-"), math.MaxInt, math.MaxInt).Body }

func noStore(f *testkit.File) { f.Headers = []string{"cache-control", "no-store"} }

func noValidator(f *testkit.File) { noStore(f); f.ETag, f.LastModified = "", "" }

func chunked(f *testkit.File) { f.ETag, f.LastModified, f.NoLength, f.IgnoreRange = "", "", true, true }

func TestOnlyTheStartOfAReadingAsks(t *testing.T) {
	filltest.Run(t, route.FillWhole, func(r *rig) {
		r.Put(url, 1, size)
		r.Change(url, noStore)
		read(r)
		must := func(ranges string, reload bool) bool {
			return freshness.MustAsk(r.Store.Current(url), freshness.Request{Asked: filltest.Asked(ranges), Reload: reload})
		}
		r.Check(!must("", false) && must("bytes=5-", true) && must("bytes=9999999-", false), "just after a check")
		r.Sleep(2 * time.Second)
		r.Check(must("", false) && must("bytes=0-1", false) && !must("bytes=5-", false) && !must("bytes=-5", false), "two seconds later")
		r.Store.MarkWritten(url)
		r.Check(must("bytes=5-", false), "after a write")
	})
}

func TestAskFirst(t *testing.T) {
	fresh := testkit.Content(2, size)
	replace := func(f *testkit.File) {
		if f.Data = fresh; f.ETag != "" {
			f.ETag = `"2"`
		}
	}
	for name, row := range map[string]struct {
		before, after func(*testkit.File)
		pinned        bool
		want          string
		requests      int
	}{
		"unchanged":           {noStore, func(*testkit.File) {}, false, "stored", 1},
		"changed":             {noStore, replace, false, "fresh", 2},
		"changed and pinned":  {noStore, replace, true, "fresh", 2},
		"unreachable":         {noStore, func(f *testkit.File) { f.Down = true }, false, "stored", 1},
		"silent":              {noStore, func(f *testkit.File) { f.Delay = 2 * time.Second }, false, "stored", 2},
		"failing":             {noStore, func(f *testkit.File) { f.Status = 502 }, false, "stored", 1},
		"signed out":          {noStore, func(f *testkit.File) { f.Status = 401 }, false, "passed on", 1},
		"no validator":        {noValidator, replace, false, "fresh", 1},
		"the same transcode":  {chunked, func(*testkit.File) {}, false, "stored", 1},
		"a broadcast, by now": {chunked, replace, false, "fresh", 1},
	} {
		filltest.Run(t, route.FillWhole, func(r *rig) {
			old := r.Put(url, 1, size)
			r.Change(url, row.before)
			if row.pinned {
				r.Store.Index.SetNeed(url, store.Needed)
			}
			read(r)
			r.Sleep(time.Hour)
			r.Change(url, row.after)
			began, got := time.Now(), "passed on"
			err := checker(r).AskFirst(r.Context(), r.Target, r.Store.Current(url), freshness.Request{Asked: filltest.Asked("bytes=0-")})
			r.Check(time.Since(began) <= time.Second && (!row.pinned || r.Store.Current(url).Complete()), "%s: it took %v", name, time.Since(began))
			var body []byte
			if passOn := (*fill.PassOn)(nil); !errors.As(err, &passOn) {
				body = read(r)
				got = fmt.Sprint(map[bool]string{true: "stored"}[bytes.Equal(body, old)], map[bool]string{true: "fresh"}[bytes.Equal(body, fresh)])
			}
			r.Sleep(time.Hour)
			_, open := r.Traffic("")
			r.Check(got == row.want && len(r.Requests(""))-1 == row.requests && open == 0, "%s: %s, by %d requests", name, got, len(r.Requests(""))-1)
			r.Check(body == nil || bytes.Equal(read(r), body) && len(r.Requests(""))-1 == row.requests, "%s: what was served is not what is stored", name)
		})
	}
}

func TestAWholeCopyOutlastsARedirectThatStitchesEachVisit(t *testing.T) {
	for _, versions := range []int{2, 9} {
		filltest.Run(t, route.FillWhole, func(r *rig) {
			r.Put(url, 1, 0)
			for i := range versions {
				r.Put(fmt.Sprint(url, "/", i), 10+i, size)
			}
			visits := 0
			r.Change(url, func(f *testkit.File) {
				f.Script = func(_ int, _ origin.Request, f *testkit.File) {
					f.RedirectTo = fmt.Sprint(url, "/", min(visits, versions-1))
					visits++
				}
			})
			first := read(r)
			r.Sleep(time.Hour)
			r.Target.Use = origin.Data // an element would keep its version either way
			checker(r).Revalidate(r.Target, r.Store.Current(url))
			r.Sleep(time.Hour)
			r.Check(bytes.Equal(read(r), first) == (versions > 2), "%d versions: the wrong one is kept", versions)
		})
	}
}

func TestSizeAsksByGetWhereHeadIsNotFound(t *testing.T) {
	filltest.Run(t, route.FillWhole, func(r *rig) {
		r.Put(url, 1, size)
		r.Change(url, func(f *testkit.File) {
			f.Script = func(_ int, req origin.Request, f *testkit.File) { f.Status = map[bool]int{true: 404}[req.Head] }
		})
		got := checker(r).Size(r.Context(), r.Target)
		r.Check(got == size, "got %d", got)
	})
}
