package route

import (
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	for _, row := range []struct {
		pattern, url string
		want         bool
	}{
		{"*.mp4", "https://app.test/a/b/CLIP.MP4?x=1#t=2", true},
		{"*.mp4", "https://app.test/a.txt?name=a.mp4", false},
		{"*.mp4", "https://cdn.test/a.mp4", false},
		{"/My Videos/É*", "https://app.test/my%20videos/%C3%A9t%C3%A9", true},
		{"/my%20videos/%5B1%5D*", "https://app.test/my%20videos/[1].mp4", true},
		{"/100%.mp4", "https://app.test/100%.mp4", true},
		{"video/*", "https://app.test/app/video/a", true},
		{"video/*", "https://app.test/video/a", false},
		{"./v/*", "https://app.test/app/v/a", true},
		{"./v/*", "https://app.test/v/a", false},
		{"./*.mp4", "https://app.test/other/a.mp4", false},
		{"../v/*", "https://app.test/v/a", true},
		{"./../../v/*", "https://app.test/v/a", true},
		{"../v/*", "https://app.test/app/v/a", false},
		{".webm", "https://app.test/app/a.webm", false},
		{"//cdn.test/*", "https://cdn.test/a", true},
		{"//cdn.test", "http://cdn.test/a", false},
		{"https://CDN.test:443", "https://cdn.test/a", true},
		{"https://*.cdn.test/v/*", "https://eu.cdn.test/v/a", true},
		{"https://*.cdn.test/v/*", "https://other.test/.cdn.test/v/a", false},
		{"https://cdn.test/*", "https://cdn.test.other.test/a", false},
		{"*", "blob:https://app.test/1", false},
		{"*", "https://app.test/" + strings.Repeat("a", MaxURLBytes), false},
		{"*a*a*a*a*a*a*a*a*b*", "https://app.test/" + strings.Repeat("a", 16000), false},
	} {
		router, err := New("https://app.test/app/", []Folder{{Include: []string{row.pattern}}}, strings.ToLower)
		if err != nil {
			t.Fatal(err)
		}
		if _, got := router.Match(row.url); got != row.want {
			t.Errorf("%q on %.60q = %v", row.pattern, row.url, got)
		}
	}
}

func TestKey(t *testing.T) {
	router, _ := New("https://app.test/", []Folder{
		{Include: []string{"/all"}, IgnoreSearch: true},
		{Include: []string{"/some"}, IgnoreParams: []string{"sig", "a b"}},
	}, strings.ToLower)
	for url, want := range map[string]string{
		"/all?id=1":                       "/all",
		"/some?sig=1&id=%2F&a%20b=2&sig":  "/some?id=%2F",
		"/some?signature=1#sig":           "/some?signature=1",
		"/other?id=2&opfs_reconnect=5#t=": "/other?id=2",
		"/other?opfs_reconnect=5":         "/other",
		"/other?CMCD=bl%3D100%2Csu":       "/other",
		"/some?id=1&CMCD=su&cmcd=2":       "/some?id=1&cmcd=2",
	} {
		if got := router.Key(url); got != "https://app.test"+want {
			t.Errorf("Key(%q) = %q", url, got)
		}
	}
}
