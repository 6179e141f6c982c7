package download

import (
	"math"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

// Complete fetches the rest of some renditions of a watched title: after all else, one file at a
// time, and unseen by pages.
func (q *Queue) Complete(url string, renditions []string) {
	d := &download{q: q, stage: planning, priority: math.MinInt32, maxAttempts: defaultAttempts, completion: true}
	key := q.Router.Key(url)
	d.add(&titleItem{job: job{url: url, key: key, state: jobPending}, Title: Title{Stretch: title.Always, Watched: renditions}})
	d.name()
	_, _ = q.enqueue(d, false) // the next playing tries again
}

// Follow limits the completion of the title at key to a window just ahead of its player, since a transcoder starts
// over when it is asked for anything else. If the window has no end, the segments before it are fetched
// afterwards. title.Always lifts the limit. It does not block.
func (q *Queue) Follow(key string, window manifest.Stretch) {
	if q.windows[key] = window; window == title.Always {
		delete(q.windows, key)
	}
	for _, j := range q.claims.byKey[key] {
		if !j.download.completion {
			continue
		}
		for _, s := range j.download.titles[0].segments {
			if s.placed && window.End < title.Always.End && !s.within(window) {
				s.interrupt()
			}
		}
		j.download.cursor = 0
		q.scheduler.wake()
	}
}

// followsPlayer reports whether d is a completion that has to wait for its player to move or to leave.
func (d *download) followsPlayer() bool {
	if !d.completion {
		return false
	}
	window, followed := d.q.windows[d.titles[0].key]
	return followed && window.End < title.Always.End
}

func (s *segment) within(window manifest.Stretch) bool {
	f := s.listed
	return window.Len() > 0 && f.Start < window.End && (f.Opens || f.Start >= window.Start || f.Start+f.Seconds > window.Start)
}

// nextForPlayer returns the first segment to fetch in the player's window, or nil.
func (t *titleItem) nextForPlayer() (behind *segment) {
	window, followed := t.download.q.windows[t.key]
	if !followed {
		window = manifest.Stretch{Start: t.playerAt, End: title.Always.End}
	}
	t.playerAt = window.Start
	for _, s := range t.segments {
		switch {
		case !s.startable():
		case s.within(window):
			return s
		case behind == nil && window.End >= title.Always.End:
			behind = s
		}
	}
	return behind
}
