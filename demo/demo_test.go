package main

import (
	"net/http/httptest"
	"strings"
	"testing"
	"testing/fstest"
)

func TestOnlyMediaIsServedAndOnlyToLocalhost(t *testing.T) {
	handler := routes(library{fstest.MapFS{"a b#1.MP4": {Data: []byte("video")}, "notes.txt": {}, ".hidden/c.mp4": {}}})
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
