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
	// A new worker takes up the playbacks of the last playbackLasts.
	playbackLasts = 6 * time.Hour
	maxPlaybacks  = 4
	maxManifests  = 64
	maxReads      = 4096
)

// Completer is the download queue, as the Watcher uses it.
type Completer interface {
	Complete(url string, renditions []string)
	Follow(key string, window title.Stretch)
}

// read is a response of so many bytes, which are 0 for all of the file.
type read struct {
	key   string
	bytes int64
	at    time.Time
}

// Watcher follows what players ask for. It keeps the files of their titles in order for eviction,
// and has a title that is really played completed, where its folder wants that. Its exported methods
// do not block.
type Watcher struct {
	shelf    *Shelf
	fills    *fill.Manager
	requests *Requests
	queue    Completer
	// opened and reads are what has come since the last look.
	opened                         []*playback
	reads                          []read
	playbacks                      []*playback
	askedAt                        time.Time
	resumed                        bool
	lookAlarm, rankAlarm, steering *turn.Alarm
	looking                        turn.Gate
}

// NewWatcher starts nothing.
func NewWatcher(shelf *Shelf, fills *fill.Manager, requests *Requests, queue Completer) *Watcher {
	w := &Watcher{shelf: shelf, fills: fills, requests: requests, queue: queue}
	w.lookAlarm, w.rankAlarm, w.steering = shelf.turn.NewAlarm(w.look), shelf.turn.NewAlarm(w.rankAll), shelf.turn.NewAlarm(w.steer)
	return w
}

func (w *Watcher) ignores(t fill.Target) bool {
	return len(w.opened)+len(w.playbacks) == 0 && (w.resumed || t.Folder.Titles == nil)
}

// Asked tells that a request has begun. A transcoder may take seconds to answer it.
func (w *Watcher) Asked(t fill.Target) {
	if w.ignores(t) {
		return
	}
	w.askedAt = time.Now()
	w.requests.add(t, false)
	for _, p := range w.playbacks {
		before := p.at
		if p.asked(t.Key, w.askedAt); before != nil && p.at.Start < before.Start {
			w.queue.Follow(p.key, title.Stretch{}) // what is being fetched is far ahead now
		}
	}
	w.steer()
}

// Opened tells that a player has had a manifest.
func (w *Watcher) Opened(t fill.Target) {
	w.askedAt = time.Now()
	w.requests.add(t, true)
	if len(w.opened) < maxManifests && !slices.ContainsFunc(w.opened, func(p *playback) bool { return p.key == t.Key }) {
		w.opened = append(w.opened, newPlayback(t.Key, t.URL))
	}
	w.steer()
}

// Read tells of any other response, of so many bytes or else 0.
func (w *Watcher) Read(t fill.Target, bytes int64) {
	if !w.ignores(t) && len(w.reads) < maxReads {
		w.reads = append(w.reads, read{t.Key, bytes, time.Now()})
		w.lookAlarm.Within(quietFor)
	}
}

// Forget stops following the titles whose manifests are chosen.
func (w *Watcher) Forget(chosen func(key string) bool) {
	w.requests.examples = slices.DeleteFunc(w.requests.examples, func(each example) bool { return chosen(each.Key) })
	gone := func(p *playback) bool {
		if chosen(p.key) {
			w.queue.Follow(p.key, title.Always)
		}
		return chosen(p.key)
	}
	w.opened, w.playbacks = slices.DeleteFunc(w.opened, gone), slices.DeleteFunc(slices.Clone(w.playbacks), gone)
}

// steer keeps the completions out of the players' way.
func (w *Watcher) steer() {
	// Until a manifest has been looked at, nobody knows where its player is.
	unknown := len(w.opened) > 0 && time.Since(w.askedAt) < doneAfter
	for _, p := range slices.Concat(w.opened, w.playbacks) {
		done := !unknown && p.untilDone() <= 0 && (p.at == nil || !w.fills.BeingRead(p.at.Key))
		window := p.window(done)
		if unknown {
			window.End = window.Start
		}
		if w.queue.Follow(p.key, window); !done {
			w.steering.Within(max(p.untilDone(), quietFor/2))
		}
	}
}

func (w *Watcher) look() {
	defer w.shelf.turn.Enter(&w.looking)()
	if len(w.reads) == 0 || w.shelf.load() != nil {
		return
	}
	if quiet := time.Since(w.reads[len(w.reads)-1].at); quiet < quietFor && time.Since(w.reads[0].at) < busyFor {
		w.lookAlarm.Within(quietFor - quiet)
		return
	}
	w.fills.AwaitWrites(func(string) bool { return true })
	if !w.resumed {
		w.resumed = true
		w.resume()
	}
	for len(w.opened) > 0 {
		p := w.opened[0]
		begins := w.open(p)
		if i := slices.Index(w.opened, p); i < 0 {
			continue
		} else if w.opened = slices.Delete(w.opened, i, i+1); begins {
			w.begin(p)
		} else {
			w.queue.Follow(p.key, title.Always)
		}
	}
	reads := w.reads
	w.reads = nil
	for _, p := range w.playbacks {
		if w.count(p, reads) {
			w.follow(p)
		}
	}
	w.steer()
}

// resume finds the titles that were open when the last worker ended, unless one has been opened since.
func (w *Watcher) resume() {
	listsSegments := func(url string) bool { return strings.Contains(w.shelf.Text(url), "#EXTINF") }
	if len(w.opened) > 0 && !listsSegments(w.opened[0].url) {
		return
	}
	var masters, playlists []*playback
	for key := range w.shelf.store.Index.Keys() {
		if !origin.NamesManifest(key, "") {
			continue
		}
		match, reached := w.shelf.router.MatchKey(key)
		if v := w.shelf.store.Current(key); !reached || v == nil || time.Since(v.Resource.Accessed) > playbackLasts {
			continue
		}
		files := w.shelf.files(w.shelf.watched(match.RequestURL))
		switch p := newPlayback(key, match.RequestURL); {
		case !slices.ContainsFunc(w.reads, func(r read) bool { return files[r.key] != nil }):
		case listsSegments(p.url):
			playlists = append(playlists, p)
		default:
			masters = append(masters, p)
		}
	}
	w.opened = slices.Concat(masters, playlists, w.opened)
}

// open reads a manifest, and reports whether it is a title of its own, and not a playlist of another.
func (w *Watcher) open(p *playback) bool {
	isThis := func(url string) bool { return w.shelf.router.Key(url) == p.key }
	for _, other := range w.playbacks {
		switch t := other.title; {
		case other.key == p.key:
		case slices.ContainsFunc(title.Playlists(t.Renditions), isThis):
			_ = t.Load(t.Renditions, w.shelf.document) // a player fetches only some of them
			other.files = w.shelf.files(t)
			return false
		case slices.ContainsFunc(t.Documents, func(d title.Document) bool { return isThis(d.URL) }):
			return false
		}
	}
	if snap := w.shelf.get(p.key); snap.downloaded() || snap != nil && !w.shelf.store.Current(p.key).Complete() {
		p.title = snap.title
	} else {
		p.title = w.shelf.watched(p.url)
	}
	p.files = w.shelf.files(p.title)
	return p.title != nil
}

func (w *Watcher) begin(p *playback) {
	w.playbacks = append(slices.DeleteFunc(slices.Clone(w.playbacks), func(other *playback) bool { return other.key == p.key }), p)
	if len(w.playbacks) > maxPlaybacks {
		w.queue.Follow(w.playbacks[0].key, title.Always)
		w.playbacks = w.playbacks[1:]
	}
}

// count reports whether any of the reads were the playback's.
func (w *Watcher) count(p *playback, reads []read) (found bool) {
	// A request that has yet to be answered is newer than any of these.
	at, askedAt := p.at, p.askedAt
	for _, r := range reads {
		f := p.asked(r.key, r.at)
		if f == nil {
			continue
		}
		share := 1.0
		if v := w.shelf.store.Current(r.key); v != nil && v.Size > 0 && r.bytes > 0 {
			share = min(1, float64(r.bytes)/float64(v.Size))
		}
		p.used[f.Rendition.ID] += f.Seconds * share
		if found, p.last = true, r.at; p.first.IsZero() {
			p.first = r.at
		}
	}
	if at != nil && askedAt.After(p.askedAt) {
		p.at, p.askedAt = at, askedAt
	}
	return found
}

func (w *Watcher) follow(p *playback) {
	snap := w.shelf.get(p.key)
	match, taken := w.shelf.router.Match(p.url)
	completes := taken && match.Folder.Titles != nil
	choice, used, kept := title.Choice{AllText: true}, map[*title.Rendition]float64{}, p.completing
	if completes {
		choice.MaxHeight, choice.MaxBandwidth = match.Folder.Titles.MaxHeight, match.Folder.Titles.MaxBandwidth
	}
	if snap != nil {
		kept = append(snap.ids(), kept...)
	}
	for _, r := range p.title.Renditions {
		// A picture that has been chosen stays so. The sound may change.
		if used[r] = p.used[r.ID]; r.Leads() && slices.Contains(kept, r.ID) {
			used[r] += 1e9
		}
	}
	p.chosen, _ = p.title.MostUsed(choice, used)
	p.unranked = true
	w.rankAlarm.Within(rankAfter)
	ids := title.IDs(p.chosen)
	isNew := slices.ContainsFunc(ids, func(id string) bool { return !slices.Contains(p.completing, id) })
	if completes && isNew && p.played() && !snap.downloaded() && slices.Contains(w.playbacks, p) {
		p.completing = append(p.completing, ids...)
		w.steer()
		w.queue.Complete(p.url, ids)
	}
}

func (w *Watcher) rankAll() {
	for _, p := range w.playbacks {
		if !p.unranked || w.shelf.pinned(p.key) {
			continue
		}
		p.unranked = false
		if snap := w.shelf.get(p.key); snap != nil {
			w.shelf.rank(p.title, snap.files)
		} else {
			files, _ := p.title.Files([]title.Pick{whole(p.chosen...)}, w.shelf.router.Key)
			w.shelf.rank(p.title, files)
		}
	}
}
