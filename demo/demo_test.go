package main

import (
	"net/http/httptest"
	"strings"
	"testing"
	"testing/fstest"
)

func TestOnlyMediaIsServedAndOnlyToLocalhost(t *testing.T) {
	handler := routes(library{fstest.MapFS{"a b#1.MP4": {Data: []byte("video")}, "notes.txt": {}, ".hidden/c.mp4": {}}}, &link{}, "")
	for _, row := range []struct {
		url    string
		status int
		body   string
	}{
		{"http://localhost:1/api/library", 200, `[{"name":"a b#1.MP4","url":"/media/a%20b%231.MP4","size":5}]`},
		{"http://localhost:1/media/a%20b%231.MP4", 200, "video"},
		{"http://localhost:1/media/notes.txt", 404, "404 page not found"},
		{"http://other.test:1/api/library", 403, "Open the demo as localhost."},
	} {
		got := httptest.NewRecorder()
		handler.ServeHTTP(got, httptest.NewRequest("GET", row.url, nil))
		if got.Code != row.status || strings.TrimSpace(got.Body.String()) != row.body {
			t.Errorf("%s: got %d %s", row.url, got.Code, got.Body)
		}
	}
}

func TestAStreamedTitleIsListedOnce(t *testing.T) {
	got := httptest.NewRecorder()
	routes(library{fstest.MapFS{
		"film/main.m3u8":      {Data: []byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow/index.m3u8\n")},
		"film/low/index.m3u8": {Data: []byte("#EXTM3U\n")},
		"film/low/0.m4s":      {Data: []byte("one")}, "film/low/1.m4s": {Data: []byte("two")},
	}}, &link{}, "").ServeHTTP(got, httptest.NewRequest("GET", "http://localhost:1/api/library", nil))
	want := `[{"name":"film/main.m3u8","url":"/media/film/main.m3u8","size":6,"streamed":true}]`
	if strings.TrimSpace(got.Body.String()) != want {
		t.Errorf("got %s", got.Body)
	}
}
