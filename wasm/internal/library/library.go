package library

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

// Summary is a stored title as pages see it.
type Summary struct {
	URL string `json:"url"`
	title.Info
	CachedBytes int64 `json:"cachedBytes"`
	Complete    bool  `json:"complete"`
	Pinned      bool  `json:"pinned"`
	Downloaded  bool  `json:"downloaded"`
}

// State is what every question about a title is answered from.
type State struct {
	Summary
	// Size is an estimate until the title is complete, and 0 if there is none.
	Size     int64
	Accessed time.Time
	// KeyURI names a key that is no file, if the title has one.
	KeyURI string
}

// state returns nil unless the title at key is listed.
func (s *Shelf) state(key string) *State {
	e := s.find(key)
	if e == nil {
		return nil
	}
	state := e.state
	if state == nil {
		snap := s.get(key)
		if snap == nil {
			return nil
		}
		state = s.measure(key, snap.title, snap.renditions(), snap.files)
		state.Complete, state.Downloaded = snap.countWhole(s) > 0, snap.downloaded()
		if !state.Complete {
			snap.ready = ""
		} else if state.Size = state.CachedBytes; e.snap == snap && snap.ready != "" {
			e.state = state
		}
	}
	state.Pinned = s.store.PinnedBy(key) != nil
	return state
}

func (l local) measure(key string, t *title.Title, renditions []*title.Rendition, files []*title.File) *State {
	state := &State{Summary: Summary{URL: key, Info: t.Describe(renditions), Pinned: l.store.PinnedBy(key) != nil}, KeyURI: t.KeyURI}
	for _, f := range files {
		size := f.EstimatedBytes
		if v := l.store.Current(f.Key); v != nil {
			state.CachedBytes += v.Stored.Len()
			if f.Whole && v.Size >= 0 {
				size = v.Size
			}
			if v.Resource.Accessed.After(state.Accessed) {
				state.Accessed = v.Resource.Accessed
			}
		}
		state.Size += size
	}
	state.Size = max(state.Size, state.CachedBytes)
	return state
}

// Library answers a page's questions about titles, and makes its changes. All but Inspect need the
// store's index, with the writes that were under way.
type Library struct {
	shelf  *Shelf
	remote Remote
}

// New touches no file.
func New(shelf *Shelf, remote Remote) *Library { return &Library{shelf, remote} }

// Inspect describes the title at the origin or, if that cannot be reached, as it was saved.
func (l *Library) Inspect(url string) (title.Info, error) {
	source := l.remote.source(context.Background(), plainRequest)
	t, err := title.Open(url, source)
	if err == nil {
		// Only a playlist of segments tells an HLS title's length, and whether it is live.
		if i := slices.IndexFunc(t.Renditions, (*title.Rendition).Leads); i >= 0 && title.Playlists(t.Renditions[i:i+1]) != nil {
			err = t.Load(t.Renditions[i:i+1], source)
		}
	}
	if unreachable(err) {
		if snap := l.shelf.get(l.shelf.router.Key(url)); snap != nil {
			t, err = snap.title, nil
		}
	}
	if err != nil {
		return title.Info{}, err
	}
	return t.Describe(t.Renditions), nil
}

// DefaultFiles returns the files that a download with no choices would fetch, or nil.
func (l *Library) DefaultFiles(url string) (files []*title.File) {
	if t, chosen, err := l.remote.open(url, &download.Title{Choice: title.Choice{AllText: true}}, l.remote.source(context.Background(), plainRequest)); err == nil {
		files, _ = t.Files([]title.Pick{whole(chosen...)}, l.shelf.router.Key)
	}
	return files
}

// List returns the listed titles, by URL.
func (l *Library) List() (found []Summary) {
	for _, e := range l.shelf.all() {
		if state := l.shelf.state(e.key); state != nil && (state.CachedBytes > 0 || l.shelf.store.Index.Need(e.key) != store.NotNeeded) {
			found = append(found, state.Summary)
		}
	}
	return order.By(found, func(a, b Summary) int { return strings.Compare(route.URLOf(a.URL), route.URLOf(b.URL)) })
}

// IsTitle reports whether key is a listed title, or a manifest that has been read in a folder of titles.
func (l *Library) IsTitle(key string) bool {
	if v := l.shelf.store.Current(key); v != nil && v.Manifest {
		if match, taken := l.shelf.router.MatchKey(key); taken && match.Folder.Titles != nil {
			return true
		}
	}
	return l.shelf.find(key) != nil
}

// State returns that of the listed title at url, or else of what players have left of one.
// Only a listed title is ever complete.
func (l *Library) State(url string) State {
	key := l.shelf.router.Key(url)
	if state := l.shelf.state(key); state != nil {
		return *state
	}
	t := l.shelf.watched(url)
	if t == nil {
		return State{}
	}
	state := l.shelf.measure(key, t, t.Loaded(), slices.Collect(maps.Values(l.shelf.files(t))))
	state.Size = 0 // nobody has chosen its renditions
	return *state
}

// Times returns the length of the title at url, and what would play offline.
func (l *Library) Times(url string) (duration float64, stored []title.Stretch, isTitle bool) {
	if snap := l.shelf.get(l.shelf.router.Key(url)); snap != nil {
		return snap.title.Duration, snap.title.Playable(snap.renditions(), l.shelf).Times(), true
	}
	if t := l.shelf.watched(url); t != nil {
		return t.Duration, t.Playable(t.Renditions, l.shelf).Times(), true
	}
	return 0, nil, false
}

// Pin has the listed title at key pin its files, or let go of them. isListed is false if there is none.
func (l *Library) Pin(key string, pinned bool) (isListed bool, err error) {
	defer l.shelf.enter()()
	snap := l.shelf.parsed(l.shelf.entry(key))
	if snap == nil {
		return false, nil
	}
	if err = l.shelf.commit(key, snap.with(snap.selections), pinned); err == nil && !pinned {
		l.shelf.rank(snap.title, snap.files)
	}
	return true, err
}

// Touching returns the keys of the listed titles that have a chosen manifest or file.
func (l *Library) Touching(chosen func(key string) bool) (keys []string) {
	for _, e := range l.shelf.all() {
		if slices.ContainsFunc(e.documents, chosen) {
			keys = append(keys, e.key)
		} else if snap := l.shelf.get(e.key); snap != nil && slices.ContainsFunc(snap.files, func(f *title.File) bool { return chosen(f.Key) }) {
			keys = append(keys, e.key)
		}
	}
	return keys
}

// Contents returns the keys of every rendition and playlist that a player or a download may have
// left of the titles at those URLs, but for what another title uses.
func (l *Library) Contents(urls []string) map[string]bool {
	s, titles, keys := l.shelf, map[string]bool{}, map[string]bool{}
	defer s.enter()()
	for _, url := range urls {
		key := s.router.Key(url)
		titles[key] = true
		versions := []*title.Title{s.watched(url)}
		if snap := s.parsed(s.entry(key)); snap != nil {
			versions = append(versions, snap.title)
		}
		for _, t := range slices.DeleteFunc(versions, func(t *title.Title) bool { return t == nil }) {
			for _, d := range t.Documents {
				keys[s.router.Key(d.URL)] = true
			}
			for file := range s.files(t) {
				keys[file], keys[olderSpelling(file)] = true, true
			}
		}
	}
	for shared := range s.usedByOthers(func(key string) bool { return titles[key] }, slices.Collect(maps.Keys(keys))) {
		delete(keys, shared)
	}
	return keys
}

// Forget removes the titles whose manifests are chosen, and their pins.
func (l *Library) Forget(chosen func(key string) bool) error {
	defer l.shelf.Lost()
	defer l.shelf.enter()()
	return l.shelf.remove(func(key string) bool { return chosen(key) && l.shelf.router.Sees(key) })
}

// ForgetAccount removes another account's titles, and leaves their pins to the store.
func (l *Library) ForgetAccount(account string) error {
	defer l.shelf.enter()()
	return l.shelf.remove(func(key string) bool { return l.shelf.router.AccountOf(key) == account })
}
