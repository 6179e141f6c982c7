package route

import (
	"errors"
	"strings"
	"testing"
)

// tokenRouter's function drops a path's first step, and so would go on shortening its own keys.
func tokenRouter(keyOrigin string) *Router {
	dropToken := func(url string) (string, error) {
		u, _ := Split(url)
		token, rest, _ := strings.Cut(u.Path[1:], "/")
		switch token {
		case "throws":
			return "", errors.New("it threw")
		case "urn":
			return "urn:" + rest, nil
		}
		return keyOrigin + "/" + rest + "?" + u.Query, nil
	}
	router, _ := New("https://app.test/", []Folder{
		{Name: "own", Include: []string{"*.mp4"}},
		{Name: "cdn", Include: []string{"https://*.cdn.test"}, Pinned: []string{"https://*.cdn.test/*/intro/*"}, IgnoreParams: []string{"sig"}, CacheKey: dropToken},
	}, strings.ToLower)
	return router
}

func TestACustomKeyKeepsItsFolderAndItsRequestURL(t *testing.T) {
	const url = "https://eu.cdn.test/token1/intro/a.mp4?id=1&sig=2"
	for _, keyOrigin := range []string{"https://any.cdn.test", "https://app.test", "https://nowhere.test"} {
		key, first, next := keyOrigin+"/intro/a.mp4?id=1", tokenRouter(keyOrigin), tokenRouter(keyOrigin)
		if match, _ := first.Match(url + "&CMCD=su#t=1"); match.Key != key || match.Origin != "https://eu.cdn.test" || !match.Pinned {
			t.Errorf("the URL gives %+v", match)
		}
		next.Recall(key, "cdn", url)
		for _, router := range []*Router{first, next} {
			match, reached := router.MatchKey(key)
			if !reached || match.Folder.Name != "cdn" || match.RequestURL != url || !match.CrossOrigin || !match.Pinned {
				t.Errorf("%s gives %+v", key, match)
			}
			for _, given := range []string{key, "https://us.cdn.test/token2/intro/a.mp4?id=1"} {
				if got, folder := router.Place(given); got != key || folder != "cdn" {
					t.Errorf("Place(%s) = %s, %s", given, got, folder)
				}
			}
		}
	}
}

func TestAKeyThatIsRecalledWithoutItsURLHasNoRequestURL(t *testing.T) {
	router := tokenRouter("https://nowhere.test")
	router.Recall("https://nowhere.test/a.mp4", "cdn", "")
	if match, reached := router.MatchKey("https://nowhere.test/a.mp4"); !reached || match.RequestURL != "" {
		t.Errorf("got %+v", match)
	}
}

func TestAFailingCacheKeyLeavesTheURLUntaken(t *testing.T) {
	router := tokenRouter("https://nowhere.test")
	for url, want := range map[string]string{
		"https://eu.cdn.test/throws/a": "it threw",
		"https://eu.cdn.test/urn/a":    `it gave "urn:a"`,
		"https://other.test/a":         "No folder takes",
	} {
		_, taken := router.Match(url)
		if _, err := router.Take(url); taken || err == nil || !strings.Contains(err.Error(), want) || router.Key(url) != url {
			t.Errorf("%s: %v, %v", url, taken, err)
		}
	}
}
