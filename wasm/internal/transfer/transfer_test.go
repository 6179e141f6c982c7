package transfer_test

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
)

const (
	first = "https://a.test/a.mp4"
	final = "https://a.test/edge.mp4"
	size  = 100 << 10
)

func request(ranges string) transfer.Request {
	return transfer.Request{Key: first, Request: origin.Request{Page: origin.Page{URL: first}, Mode: origin.Own, Range: ranges}}
}

func TestABodyEndsWhereItsHeadSays(t *testing.T) {
	for name, row := range map[string]struct {
		behave func(*testkit.File)
		want   func(error) bool
	}{
		"whole":     {func(*testkit.File) {}, func(err error) bool { return errors.Is(err, io.EOF) }},
		"no length": {func(f *testkit.File) { f.NoLength = true }, func(err error) bool { return errors.Is(err, io.EOF) }},
		"reset":     {func(f *testkit.File) { f.CutAt = 1 }, func(err error) bool { return fault.Is(err, fault.Network) }},
		"short":     {func(f *testkit.File) { f.Understate = -1 }, func(err error) bool { return fault.Is(err, fault.Network) }},
		"long":      {func(f *testkit.File) { f.Understate = 4 << 10 }, func(err error) bool { return errors.Is(err, transfer.ErrOverrun) }},
	} {
		synctest.Test(t, func(t *testing.T) {
			network := testkit.NewOrigin()
			data := network.Put(first, 1, size)
			network.Change(first, row.behave)
			body, err := transfer.Start(t.Context(), network, request(""))
			var got []byte
			for err == nil {
				chunk, failure := body.Next(t.Context(), body.Range.End)
				if err = failure; err == nil {
					joined, _ := testkit.Join(chunk)
					got = append(got, joined...)
				}
			}
			if !row.want(err) || !bytes.HasPrefix(data, got) || errors.Is(err, io.EOF) && len(got) != size || name == "long" && int64(len(got)) >= body.Size {
				t.Errorf("%s: %d bytes, and %v", name, len(got), err)
			}
		})
	}
}

func TestWhichRequestsAreMade(t *testing.T) {
	for name, row := range map[string]struct {
		req          func(*transfer.Request)
		first, final func(*testkit.File)
		want         []string
	}{
		"the final URL goes first": {req: func(r *transfer.Request) { r.Access.FinalURL = final }, want: []string{"edge.mp4 bytes=5-"}},
		"until it is refused": {
			req: func(r *transfer.Request) { r.Access.FinalURL = final }, final: func(f *testkit.File) { f.Status = 403 },
			want: []string{"edge.mp4 bytes=5-", "a.mp4 bytes=5-"},
		},
		"but not when it is busy": {
			req: func(r *transfer.Request) { r.Access.FinalURL = final }, final: func(f *testkit.File) { f.Status = 429 },
			want: []string{"edge.mp4 bytes=5-"},
		},
		"a shorter file tells its size": {
			req: func(r *transfer.Request) { r.Known = &httprange.Representation{Size: size} }, first: func(f *testkit.File) { f.Data = []byte{0, 1} },
			want: []string{"a.mp4 bytes=5-", "a.mp4 bytes=0-0"},
		},
		"an element's credentials may be what fails": {
			req: func(r *transfer.Request) { r.NoCORS = true }, first: func(f *testkit.File) { f.Down = true },
			want: []string{"a.mp4 bytes=5-", "a.mp4 bytes=5- anonymous"},
		},
		"or its range": {req: func(*transfer.Request) {}, first: func(f *testkit.File) { f.Down = true }, want: []string{"a.mp4 bytes=5-", "a.mp4 "}},
	} {
		synctest.Test(t, func(t *testing.T) {
			network := testkit.NewOrigin()
			for url, behave := range map[string]func(*testkit.File){first: row.first, final: row.final} {
				if network.Put(url, 1, size); behave != nil {
					network.Change(url, behave)
				}
			}
			req := request("bytes=5-")
			row.req(&req)
			answer, _ := transfer.Start(t.Context(), network, req)
			answer.Close()
			var got []string
			for _, logged := range network.Requests("") {
				got = append(got, strings.TrimPrefix(logged.URL, "https://a.test/")+" "+logged.Range+map[bool]string{true: " anonymous"}[logged.Anonymous])
			}
			if _, open := network.Traffic(""); !slices.Equal(got, row.want) || open > 0 {
				t.Errorf("%s: got %q, with %d left open", name, got, open)
			}
		})
	}
}
