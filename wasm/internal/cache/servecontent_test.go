package cache_test

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

func randomRanges(random *rand.Rand, size int) string {
	var specs []string
	for range 1 + random.IntN(2)*random.IntN(4) {
		start := random.IntN(size + size/8 + 2)
		specs = append(specs, [...]string{
			fmt.Sprint(start, "-", start+random.IntN(size/3+1)),
			fmt.Sprint(start, "-", start),
			fmt.Sprint(start, "-"),
			fmt.Sprint("-", 1+random.IntN(size+2)),
		}[random.IntN(3+min(size, 1))]) // for a suffix of an empty file, ServeContent says "bytes 0--1/0"
	}
	return strings.Join(specs, [...]string{",", ", "}[random.IntN(2)])
}

func randomRequest(random *rand.Rand, size int, etag string, modified time.Time) cache.Request {
	sometimes := func(choices ...string) string {
		if random.IntN(8) > 0 {
			return ""
		}
		return choices[random.IntN(len(choices))]
	}
	var dates []string
	for _, shift := range []time.Duration{-time.Second, 0, time.Second} {
		dates = append(dates, modified.Add(shift).Format(http.TimeFormat), modified.Add(shift).Format(time.ANSIC))
	}
	tags := []string{etag, "W/" + etag, `"other"`}
	lists := append(tags, "*", `"a,b", `+etag)
	req := cache.Request{Conditions: httprange.Conditions{
		IfMatch: sometimes(lists...), IfNoneMatch: sometimes(lists...), IfRange: sometimes(slices.Concat(tags, dates)...),
		IfModifiedSince: sometimes(dates...), IfUnmodifiedSince: sometimes(dates...),
	}}
	if random.IntN(8) > 0 {
		req.Range = "bytes=" + randomRanges(random, size)
	}
	return req
}

// essentials gives what two right answers share. Error bodies and multipart boundaries are free.
func essentials(status int, header http.Header, body []byte) string {
	names := []string{"Content-Range", "Content-Type", "Content-Length", "Accept-Ranges", "Etag", "Last-Modified"}
	if status == 304 {
		names, body = []string{"Etag"}, nil
	} else if status >= 400 {
		names, body = []string{"Content-Range"}, nil
	}
	if _, boundary, multipart := strings.Cut(header.Get("Content-Type"), "boundary="); multipart {
		if body != nil && header.Get("Content-Length") != fmt.Sprint(len(body)) {
			return "a wrong Content-Length"
		}
		body = bytes.ReplaceAll(body, []byte(boundary), nil)
		header.Set("Content-Type", "multipart")
		header.Del("Content-Length")
	}
	summary := fmt.Sprintf("%d, %d bytes, crc %x", status, len(body), crc32.ChecksumIEEE(body))
	for _, name := range names {
		summary += fmt.Sprintf(", %s: %s", name, header.Get(name))
	}
	return summary
}

func TestAnswersAsServeContentDoes(t *testing.T) {
	for seed := range uint64(60) {
		run(t, func(r *rig) {
			random := rand.New(rand.NewPCG(seed, 0))
			size := [...]int{0, 1, 10, 5000, 100 * kib, 700 * kib}[seed%6]
			data := r.put("/a.bin", size)
			var etag string
			var modified time.Time
			r.change("/a.bin", func(f *testkit.File) {
				etag = f.ETag
				modified, _ = http.ParseTime(f.LastModified)
			})
			for range 40 {
				if random.IntN(6) == 0 {
					r.on("delete", "/a.bin")
				}
				if random.IntN(6) == 0 {
					r.kill()
				}
				req := randomRequest(random, size, etag, modified)
				req.URL, req.Head = site+"/a.bin", random.IntN(8) == 0 && r.entry("/a.bin").CachedBytes > 0

				peer := httptest.NewRequest(map[bool]string{true: "HEAD", false: "GET"}[req.Head], req.URL, nil)
				for name, value := range map[string]string{
					"Range": req.Range, "If-Match": req.IfMatch, "If-None-Match": req.IfNoneMatch, "If-Range": req.IfRange,
					"If-Modified-Since": req.IfModifiedSince, "If-Unmodified-Since": req.IfUnmodifiedSince,
				} {
					peer.Header.Set(name, value)
				}
				recorded := httptest.NewRecorder()
				recorded.Header().Set("Etag", etag)
				recorded.Header().Set("Content-Type", "video/mp4")
				http.ServeContent(recorded, peer, "", modified, bytes.NewReader(data))

				reply := r.send(req).read(math.MaxInt)
				got, want := essentials(reply.Status, reply.header, reply.body), essentials(recorded.Code, recorded.Header(), recorded.Body.Bytes())
				r.check(got == want && reply.err == nil, "seed %d, %+v:\n got %s (%v)\nwant %s", seed, req, got, reply.err, want)
			}
		}, withFill(route.FillRequested))
	}
}

func TestTooManyRangesAreRefused(t *testing.T) {
	run(t, func(r *rig) {
		got := r.get("/a.bin", strings.Repeat("0-0,", httprange.MaxRanges+1))
		r.check(got.Status == 416 && strings.Contains(string(got.body), "at most 256 ranges"), "got %d %s", got.Status, got.body)
		r.check(len(r.Requests("")) == 0, "the origin was asked")
	})
}
