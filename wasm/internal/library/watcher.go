package library

import (
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	// What players have asked for is looked at when they have been quiet for a while, or busy for long.
	quietFor = time.Second
	busyFor  = 30 * time.Second
	// rankAfter spaces the ordering of a title's files for eviction.
	rankAfter = 10 * time.Second
	// A player that only fills its buffer asks for less than bufferSeconds, or does so within burst.
	bufferSeconds = 40
	burst         = 10 * time.Second
	// A new worker takes up the sittings of the last sittingLasts.
	sittingLasts = 6 * time.Hour
	maxSittings  = 4
	maxManifests = 64
	maxRequests  = 4096
)

// sitting is one opening of a title, and what has been played of it since.
type sitting struct {
	key, url string
	title    *title.Title
	uses     map[string]*title.File
	// used holds seconds, by rendition. first and last are the times of the requests that they count.
	used        map[string]float64
	first, last time.Time
	// chosen holds the renditions that have been used most. unranked is set until the files are in order.
	chosen   []*title.Rendition
	unranked bool
	// completing holds the renditions whose completion has been asked for.
	completing []string
}

func newSitting(key, url string) *sitting {
	return &sitting{key: key, url: url, used: map[string]float64{}}
}

// played tells playback from a player that has only filled its buffer, unless that took nearly all.
func (s *sitting) played() bool {
	var pictures, most float64
	for _, r := range s.title.Renditions {
		if most = max(most, s.used[r.ID]); r.Leads() {
			pictures += s.used[r.ID]
		}
	}
	seconds, duration := max(pictures, most), s.title.Duration
	return seconds > 0 && (seconds >= duration*0.9 ||
		seconds >= min(bufferSeconds, duration/2) && s.last.Sub(s.first).Seconds() >= min(burst.Seconds(), duration/20))
}

type request struct {
	key string
	// bytes is 0 for all of the file.
	bytes int64
	at    time.Time
}

// Watcher follows what players ask for. It keeps the files of their titles in order for eviction,
// and has a title that is really played completed, where its folder wants that.
type Watcher struct {
	*Library
	// manifests and requests are what has come since the last look.
	manifests        []*sitting
	requests         []request
	sittings         []*sitting
	resumed          bool
	alarm, rankAlarm *turn.Alarm
	looking          turn.Gate
}

// NewWatcher starts nothing.
func NewWatcher(l *Library) *Watcher {
	w := &Watcher{Library: l}
	w.alarm, w.rankAlarm = l.Turn.NewAlarm(w.look), l.Turn.NewAlarm(w.rankAll)
	return w
}

// Opened tells that a player has had a manifest. It does not block.
func (w *Watcher) Opened(key, url string) {
	if len(w.manifests) < maxManifests && !slices.ContainsFunc(w.manifests, func(s *sitting) bool { return s.key == key }) {
		w.manifests = append(w.manifests, newSitting(key, url))
	}
}

// Requested tells of any other request, for so many bytes or else 0. It does not block.
func (w *Watcher) Requested(t fill.Target, bytes int64) {
	if len(w.manifests)+len(w.sittings) == 0 && (w.resumed || t.Folder.Titles == nil) {
		return
	}
	if len(w.requests) < maxRequests {
		w.requests = append(w.requests, request{t.Key, bytes, time.Now()})
	}
	w.alarm.Within(quietFor)
}

// Forget stops following the titles whose manifests are chosen.
func (w *Watcher) Forget(chosen func(key string) bool) {
	gone := func(s *sitting) bool { return chosen(s.key) }
	w.manifests, w.sittings = slices.DeleteFunc(w.manifests, gone), slices.DeleteFunc(slices.Clone(w.sittings), gone)
}

func (w *Watcher) look() {
	defer w.Turn.Enter(&w.looking)()
	if len(w.requests) == 0 || w.Load() != nil {
		return
	}
	if quiet := time.Since(w.requests[len(w.requests)-1].at); quiet < quietFor && time.Since(w.requests[0].at) < busyFor {
		w.alarm.Within(quietFor - quiet)
		return
	}
	w.Fills.Settle(func(string) bool { return true })
	if !w.resumed {
		w.resumed = true
		w.resume()
	}
	w.openManifests()
	requests := w.requests
	w.requests = nil
	for _, s := range w.sittings {
		if w.count(s, requests) {
			w.follow(s)
		}
	}
}

func (w *Watcher) rankAll() {
	for _, s := range w.sittings {
		if !s.unranked || w.pinned(s.key) {
			continue
		}
		s.unranked = false
		if saved := w.get(w.find(s.key), true); saved != nil {
			w.rank(s.title, saved.files)
		} else {
			files, _ := s.title.Files([]title.Pick{{Renditions: s.chosen, Stretch: title.Always}}, w.Router.Key)
			w.rank(s.title, files)
		}
	}
}

// resume finds the titles that were open when the last worker ended, unless one has been opened since.
func (w *Watcher) resume() {
	if len(w.manifests) > 0 && !w.listsSegments(w.manifests[0].key) {
		return
	}
	var masters, playlists []*sitting
	for _, key := range slices.Collect(w.Store.Keys()) {
		if !origin.NamesManifest(key, "") {
			continue
		}
		if v := w.Store.Current(key); v != nil && v.Manifest && time.Since(v.Resource.Accessed) < sittingLasts {
			if t := openLoosely(key, w.stored); t == nil || !w.asksFor(t) {
				continue
			}
			if s := newSitting(key, key); w.listsSegments(key) {
				playlists = append(playlists, s)
			} else {
				masters = append(masters, s)
			}
		}
	}
	w.manifests = slices.Concat(masters, playlists, w.manifests)
}

func (w *Watcher) listsSegments(key string) bool {
	d, _ := w.stored(key)
	return strings.Contains(d.Text, "#EXTINF")
}

func (w *Watcher) asksFor(t *title.Title) bool {
	uses := w.usesOf(t)
	return slices.ContainsFunc(w.requests, func(r request) bool { return uses[r.key] != nil })
}

func (w *Watcher) usesOf(t *title.Title) map[string]*title.File {
	files, _ := t.Files([]title.Pick{{Renditions: t.Loaded(), Stretch: title.Always}}, w.Router.Key)
	return byKey(files)
}

// openManifests begins a sitting for each manifest that is not a playlist of another's.
func (w *Watcher) openManifests() {
	for len(w.manifests) > 0 {
		s := w.manifests[0]
		w.manifests = w.manifests[1:]
		lists := func(url string) bool { return w.Router.Key(url) == s.key }
		if i := slices.IndexFunc(w.sittings, func(other *sitting) bool {
			return other.key != s.key && (slices.ContainsFunc(title.Playlists(other.title.Renditions), lists) ||
				slices.ContainsFunc(other.title.Documents, func(d title.Document) bool { return lists(d.URL) }))
		}); i >= 0 {
			if parent := w.sittings[i]; slices.ContainsFunc(title.Playlists(parent.title.Renditions), lists) {
				_ = parent.title.Load(parent.title.Renditions, w.stored) // a player fetches only some of them
				parent.uses = w.usesOf(parent.title)
			}
			continue
		}
		if saved := w.get(w.find(s.key), true); saved != nil && (saved.downloaded() || !w.Store.Current(s.key).Complete()) {
			s.title = saved.title
		} else if s.title = openLoosely(s.url, w.stored); s.title == nil {
			continue
		}
		s.uses = w.usesOf(s.title)
		others := slices.DeleteFunc(slices.Clone(w.sittings), func(other *sitting) bool { return other.key == s.key })
		w.sittings = append(others[max(0, len(others)-maxSittings+1):], s)
	}
}

// count reports whether any of the requests were the sitting's.
func (w *Watcher) count(s *sitting, requests []request) (found bool) {
	for _, r := range requests {
		f := s.uses[r.key]
		if f == nil || f.Opens {
			continue
		}
		share := 1.0
		if v := w.Store.Current(r.key); v != nil && v.Size > 0 && r.bytes > 0 {
			share = min(1, float64(r.bytes)/float64(v.Size))
		}
		s.used[f.Rendition.ID] += f.Seconds * share
		if found, s.last = true, r.at; s.first.IsZero() {
			s.first = r.at
		}
	}
	return found
}

func (w *Watcher) follow(s *sitting) {
	saved := w.get(w.find(s.key), true)
	match, taken := w.Router.Match(s.url)
	choice, used := title.Choice{AllText: true}, map[*title.Rendition]float64{}
	if taken && match.Folder.Titles != nil {
		choice.MaxHeight, choice.MaxBandwidth = match.Folder.Titles.MaxHeight, match.Folder.Titles.MaxBandwidth
	}
	var stored []string
	if saved != nil {
		stored = saved.ids()
	}
	for _, r := range s.title.Renditions {
		// A picture that has been chosen stays so. The sound may change.
		if used[r] = s.used[r.ID]; r.Leads() && (slices.Contains(stored, r.ID) || slices.Contains(s.completing, r.ID)) {
			used[r] += 1e9
		}
	}
	s.chosen, _ = s.title.MostUsed(choice, used)
	s.unranked = true
	w.rankAlarm.Within(rankAfter)
	ids := title.IDs(s.chosen)
	if !taken || match.Folder.Titles == nil || saved != nil && saved.downloaded() || !s.played() || !slices.Contains(w.sittings, s) ||
		!slices.ContainsFunc(ids, func(id string) bool { return !slices.Contains(s.completing, id) }) {
		return
	}
	s.completing = append(s.completing, ids...)
	w.Queue.Complete(s.url, ids)
}
