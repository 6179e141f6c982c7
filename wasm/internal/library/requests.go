package library

import (
	"path"
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
)

const maxExamples = 64

// Requests remembers how players ask, so that a completion can ask in the same way. Their headers
// are never saved. None of its methods block.
type Requests struct {
	router  *route.Router
	started time.Time
	// examples has each manifest's newest request, and the newest for each ending in each directory.
	examples []example
}

type example struct {
	fill.Target
	manifest bool
	at       time.Time
}

// NewRequests knows none yet.
func NewRequests(router *route.Router) *Requests {
	return &Requests{router: router, started: time.Now()}
}

// likeness is 6 for URLs of one directory and ending. The directory counts for more.
func likeness(a, b string) (score int) {
	first, _ := route.Split(a)
	second, _ := route.Split(b)
	if first.Origin != second.Origin {
		return -2
	}
	if path.Dir(first.Path) == path.Dir(second.Path) {
		score += 4
	}
	if path.Ext(first.Path) == path.Ext(second.Path) {
		score += 2
	}
	return score
}

func (r *Requests) add(t fill.Target, manifest bool) {
	if t.Handle == nil || t.Folder.Titles == nil {
		return
	}
	r.examples = slices.DeleteFunc(r.examples, func(old example) bool {
		return old.manifest == manifest && (old.Key == t.Key || !manifest && likeness(old.URL, t.URL) == 6)
	})
	r.examples = append(r.examples[max(0, len(r.examples)-maxExamples+1):], example{t, manifest, time.Now()})
}

// like returns a request for url with the headers and credentials of the most similar one to its
// origin, and with those of that one's parameters that url lacks and its key ignores.
func (r *Requests) like(url string) origin.Page {
	best, top := origin.Page{}, 0
	for _, each := range r.examples {
		score := likeness(each.URL, url)
		if each.manifest {
			score++ // it is surely the player's
		}
		if score >= top {
			best, top = each.Page, score
		}
	}
	given, _ := route.Split(best.URL)
	key := r.router.Key(url)
	for parameter := range strings.SplitSeq(given.Query, "&") {
		name, _, _ := strings.Cut(parameter, "=")
		own, _ := route.Split(url)
		longer := own.Origin + own.Path + "?" + strings.TrimPrefix(own.Query+"&"+parameter, "&")
		if name != "" && name != "CMCD" && !strings.Contains("&"+own.Query, "&"+name+"=") && r.router.Key(longer) == key {
			url = longer
		}
	}
	return origin.Page{URL: url, Handle: best.Handle}
}

// openedAt is when a player last had the manifest, or else when this worker started.
func (r *Requests) openedAt(key string) time.Time {
	if i := slices.IndexFunc(r.examples, func(each example) bool { return each.manifest && each.Key == key }); i >= 0 {
		return r.examples[i].at
	}
	return r.started
}
