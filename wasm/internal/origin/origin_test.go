package origin_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
)

type response struct {
	head origin.Head
	body string
}

func (r response) Head() origin.Head { return r.head }
func (r response) Peek(_ context.Context, _, atMost int) ([]byte, error) {
	return []byte(r.body[:min(len(r.body), atMost)]), nil
}
func (response) Read(context.Context) (blob.Blob, error) { return nil, errors.ErrUnsupported }
func (response) Close()                                  {}

func inspect(key, body string, headers ...string) (origin.Answer, error) {
	head := origin.Head{Status: 200, ContentLength: fmt.Sprint(len(body)), ETag: `"1"`}
	for header := range slices.Chunk(headers, 2) {
		head.Set(header[0], header[1])
	}
	return origin.Inspect(context.Background(), response{head, body}, origin.Expected{Key: "https://a.test/" + key})
}

func TestWhatIsTheFile(t *testing.T) {
	const (
		mp3   = "ID3\x03\x00\x00\x00\x00\x00\x00\xff\xfb\x90\x00 and so on"
		media = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\na.ts\n"
		file  = origin.Kind(-1)
	)
	for _, row := range []struct {
		key, contentType, body string
		want                   origin.Kind
	}{
		{"a.mp3", "audio/mpeg", mp3, file},
		{"a.mp3", "text/html", mp3, file},
		{"a.mp3", "text/html", "<h1>Sign in", origin.Impostor},
		{"a.mp3", "audio/mpeg", "", origin.Impostor},
		{"a.mp3", "audio/mpeg", `{"error":"expired"}`, origin.Impostor},
		{"a.mp3", "application/xml", "<?xml version='1.0'?><Error/>", origin.Impostor},
		{"a.json", "application/json", `{"error":"expired"}`, file},
		{"a.bin", "application/octet-stream", "", file},
		{"key.php", "text/html", "0123456789abcdef", file},
		{"a.html", "text/html", "<h1>A page", file},
		{"a.m3u8", "text/plain", media, origin.Live},
		{"playlist", "text/plain", "# made by a packager\n\n" + media, origin.Live},
		{"playlist", "text/plain", "\xef\xbb\xbf" + media, origin.Live},
		{"a.m3u8", "audio/mpegurl", media + "#EXT-X-ENDLIST\r\n", file},
		{"a.m3u8", "audio/mpegurl", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nb.m3u8\n", file},
		{"a.mpd", "text/xml", "<?xml version='1.0'?><!-- <a> --><d:MPD\ntype = 'dynamic'>", origin.Live},
		{"a.mpd", "text/xml", `<MPD type="static"><a type="dynamic"/></MPD>`, file},
	} {
		_, err := inspect(row.key, row.body, "content-type", row.contentType)
		refusal := &origin.Refusal{Kind: file}
		if errors.As(err, &refusal); refusal.Kind != row.want {
			t.Errorf("%+v: got %v", row, err)
		}
	}
}

func TestWhenToAskFirst(t *testing.T) {
	for headers, want := range map[[2]string]httprange.Reuse{
		{"cache-control", "max-age=0"}:         httprange.Freely,
		{"cache-control", "private, No-Cache"}: httprange.AskFirst,
		{"cache-control", "no-store"}:          httprange.AskFirst,
		{"pragma", "no-cache"}:                 httprange.AskFirst,
		{"vary", "Accept-Encoding, Origin"}:    httprange.Freely,
		{"vary", "Origin, Cookie"}:             httprange.AskFirst,
		{"vary", "*"}:                          httprange.AskFirst,
	} {
		if answer, err := inspect("a.bin", "x", headers[:]...); err != nil || answer.Reuse != want {
			t.Errorf("%v: got %v, %v", headers, answer.Reuse, err)
		}
	}
}

func TestKeptHeaders(t *testing.T) {
	long := strings.Repeat("x", origin.MaxHeaderBytes)
	answer, err := inspect("a.bin", "x", "date", "today", "x-long", long, "x-own", "1", "content-disposition", "attachment")
	if err != nil || answer.Headers != "content-disposition\nattachment\nx-own\n1" {
		t.Errorf("got %q, %v", answer.Headers, err)
	}
	if _, err := inspect("a.bin", "x", "content-security-policy", long); err == nil {
		t.Error("a copy without its policy was taken")
	}
}

func TestNoOtherOriginsBodyBecomesOurs(t *testing.T) {
	for _, row := range []struct {
		page        origin.Page
		contentType string
		// want has a digit for each Source, in their order.
		want string
	}{
		{origin.Page{}, "", "11111"},
		{origin.Page{SameOrigin: true}, "", "11100"},
		{origin.Page{SeesRedirects: true}, "", "11010"},
		{origin.Page{Use: origin.Code}, "", "01000"},
		{origin.Page{Use: origin.Document, SeesRedirects: true}, "", "11000"},
		{origin.Page{Use: origin.Document}, "text/html", "00000"},
		{origin.Page{Use: origin.Document}, "image/svg+xml", "00000"},
		{origin.Page{Use: origin.Document}, "video/mp4, text/html", "00000"},
	} {
		got := ""
		for source := range httprange.RedirectedAway + 1 {
			rep := httprange.Representation{Type: cmp.Or(row.contentType, "video/mp4"), Details: httprange.Details{Source: source}}
			got += map[bool]string{true: "1", false: "0"}[row.page.Accepts(rep)]
		}
		if got != row.want {
			t.Errorf("%+v: got %s", row, got)
		}
	}
}
