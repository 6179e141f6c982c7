package library

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// pruneAfter spaces the looks for titles of which nothing is left.
const pruneAfter = 5 * time.Second

// Summary is a stored title as pages see it.
type Summary struct {
	URL string `json:"url"`
	title.Info
	CachedBytes int64 `json:"cachedBytes"`
	Complete    bool  `json:"complete"`
	Pinned      bool  `json:"pinned"`
	Downloaded  bool  `json:"downloaded"`
}

// Library answers a page's questions about titles, and makes its changes. All but Inspect and
// Keeps need the store's index.
type Library struct {
	*shelf
	pruneAlarm *turn.Alarm
}

// New touches no file.
func New(parts *Parts) *Library {
	l := &Library{shelf: newShelf(parts)}
	l.pruneAlarm = parts.Turn.NewAlarm(l.prune)
	return l
}

// Inspect describes the title at the origin or, if that cannot be reached, as it was saved.
func (l *Library) Inspect(url string) (title.Info, error) {
	info, err := l.inspect(l.network(context.Background()), url)
	if unreachable(err) {
		if saved := l.get(l.find(l.Router.Key(url)), true); saved != nil {
			return saved.title.Describe(saved.title.Renditions), nil
		}
	}
	return info, err
}

func (l *Library) pinned(key string) bool {
	match, _ := l.Router.Match(key)
	return match.Pinned || l.Store.Pins.Has(key)
}

// summarize returns nil if there is no such title.
func (l *Library) summarize(e *entry) *Summary {
	if e == nil {
		return nil
	}
	summary := e.summary
	if summary == nil {
		saved := l.get(e, true)
		if saved == nil {
			return nil
		}
		l.Fills.Settle(func(key string) bool { return saved.uses[key] != nil })
		summary = &Summary{URL: e.key, Info: saved.title.Describe(saved.renditions()), Complete: saved.complete(l.Parts), Downloaded: saved.downloaded()}
		for _, f := range saved.files {
			if v := l.Store.Current(f.Key); v != nil {
				summary.CachedBytes += v.Stored.Len()
			}
		}
		if !summary.Complete {
			saved.ready = ""
		} else if e.edition == saved && !l.Queue.Holds(e.key) {
			e.summary = summary
		}
	}
	summary.Pinned = l.pinned(e.key) || l.Queue.Pins(e.key)
	return summary
}

// List returns the titles, by URL.
func (l *Library) List() (found []Summary) {
	for _, e := range l.all() {
		if summary := l.summarize(e); summary != nil && (summary.CachedBytes > 0 || l.Queue.Holds(e.key)) {
			found = append(found, *summary)
		}
	}
	return order.By(found, func(a, b Summary) int { return strings.Compare(a.URL, b.URL) })
}

// watchedOnly reports whether key is a manifest that has been read in a folder of titles.
func (l *Library) watchedOnly(key string) bool {
	match, taken := l.Router.Match(key)
	v := l.Store.Current(key)
	return taken && match.Folder.Titles != nil && v != nil && v.Manifest
}

// Complete reports whether the title at key plays from beginning to end. isTitle is false for a plain file.
func (l *Library) Complete(key string) (complete, isTitle bool) {
	if summary := l.summarize(l.find(key)); summary != nil {
		return summary.Complete, true
	}
	return false, l.watchedOnly(key)
}

// Times returns the length of the title at key, and what would play offline. It returns no times for a plain file.
func (l *Library) Times(key string) (duration float64, stored []title.Stretch, isTitle bool) {
	l.Fills.Settle(func(string) bool { return true })
	if saved := l.get(l.find(key), true); saved != nil {
		return saved.title.Duration, saved.title.Playable(saved.renditions(), l.Parts).Times(), true
	}
	if v := l.Store.Current(key); v != nil && v.Manifest {
		if t := openLoosely(key, l.stored); t != nil {
			return t.Duration, t.Playable(t.Renditions, l.Parts).Times(), true
		}
	}
	return 0, nil, false
}

// openLoosely returns the title with whichever playlists the source has, or nil.
func openLoosely(url string, source title.Source) *title.Title {
	t, err := title.Open(url, source)
	if err != nil || t.Live {
		return nil
	}
	_ = t.Load(t.Renditions, source) // a player fetches only some of them
	return t
}

// Keeps reports whether key belongs to a title that is downloaded, and so is never checked against
// its origin: a newer segment or key would not go with the others.
func (l *Library) Keeps(key string) bool {
	return slices.ContainsFunc(l.all(), func(e *entry) bool {
		if !e.mayUse(key) {
			return false
		}
		saved := l.get(e, true)
		return saved != nil && saved.uses[key] != nil && (saved.downloaded() || l.pinned(e.key))
	})
}

// Pin pins or unpins the files of the title at key, if there is one. Those of another pinned title stay pinned.
func (l *Library) Pin(key string, pinned bool) error {
	if l.find(key) == nil {
		return nil
	}
	defer l.enter()()
	saved := l.parsed(l.entry(key))
	if saved == nil {
		return nil
	}
	err := l.commit(key, saved, saved.withWishes(saved.wishes), pinned)
	if !pinned {
		l.rank(saved.title, saved.files)
	}
	return err
}

// commit saves the edition that follows old, which may be nil, and moves the pins to its files.
// It needs the gate.
func (l *Library) commit(key string, old, next *edition, pinned bool) error {
	if err := next.parse(l.Router.Key); err != nil {
		return err
	}
	wasPinned := l.pinned(key)
	if pinned {
		l.Store.Pin(key, true)
		for _, f := range next.files {
			l.Store.Pin(f.Key, true)
		}
		if err := l.Store.Pins.Flush(); err != nil {
			return err
		}
		if next.downloaded() && !slices.ContainsFunc(next.wishes, func(w wish) bool {
			return !next.title.Complete(title.Pick{Renditions: next.pick(w).Renditions, Stretch: title.Always}, l.Parts)
		}) {
			next.ready = next.title.Entire(next.renditions()).Write(next.documents[0].URL)
		}
	}
	if err := l.save(key, next); err != nil || !wasPinned || old == nil {
		return err
	}
	loose := map[string]bool{}
	for _, f := range old.files {
		if !pinned || next.uses[f.Key] == nil {
			loose[f.Key] = true
		}
	}
	l.unpin(l.entry(key), loose)
	return l.Store.Pins.Flush()
}

// unpin needs the gate.
func (l *Library) unpin(e *entry, keys map[string]bool) {
	needed := l.neededBy(e, keys, func(other *entry) bool { return l.pinned(other.key) })
	for key := range keys {
		if !needed[key] {
			l.Store.Pin(key, false)
		}
	}
}

// Own returns the keys that go with the title at key: every rendition and playlist that a player
// may have left, but for what another title uses. It returns nil for a plain file.
func (l *Library) Own(key string) map[string]bool {
	if l.find(key) == nil && !l.watchedOnly(key) {
		return nil
	}
	defer l.enter()()
	e, keys := l.entry(key), map[string]bool{}
	titles := []*title.Title{openLoosely(key, l.stored)}
	if saved := l.parsed(e); saved != nil {
		titles = append(titles, saved.title)
	}
	for _, t := range titles {
		if t == nil {
			continue
		}
		for _, d := range t.Documents {
			keys[l.Router.Key(d.URL)] = true
		}
		for _, r := range t.Loaded() {
			files, _ := t.Files([]title.Pick{{Renditions: []*title.Rendition{r}, Stretch: title.Always}}, l.Router.Key)
			for _, f := range files {
				keys[f.Key] = true
			}
		}
	}
	pinnedByOthers := l.neededBy(e, keys, func(other *entry) bool { return l.pinned(other.key) })
	for shared := range l.neededBy(e, keys, func(*entry) bool { return true }) {
		if delete(keys, shared); !pinnedByOthers[shared] && l.pinned(key) {
			l.Store.Pin(shared, false)
		}
	}
	keys[key] = true
	return keys
}

// Forget removes the titles whose manifests are chosen.
func (l *Library) Forget(chosen func(key string) bool) error {
	defer l.Lost()
	defer l.enter()()
	gone := slices.DeleteFunc(slices.Clone(l.entries), func(e *entry) bool { return !chosen(e.key) })
	return l.remove(gone...)
}

// Lost tells that stored bytes went. It does not block.
func (l *Library) Lost() {
	for _, e := range l.entries {
		e.summary = nil
	}
	l.pruneAlarm.Within(pruneAfter)
}

// Wiped tells that the whole store went, and the records with it. It does not block.
func (l *Library) Wiped() {
	for _, e := range l.entries {
		e.edition = nil
	}
	l.entries = nil
}

// prune removes the manifests of the titles that have no segment left.
func (l *Library) prune() {
	if !l.Store.Loaded() {
		return
	}
	defer l.enter()()
	var gone []*entry
	for _, e := range l.entries {
		if l.Store.Current(e.witness).HasFiles() || l.Queue.Holds(e.key) {
			continue
		}
		var files []*title.File
		if saved := l.parsed(e); saved != nil {
			files = saved.files
		} else if l.pinned(e.key) {
			continue // it may only be unreadable for now
		}
		if i := slices.IndexFunc(files, func(f *title.File) bool { return !f.Opens && l.Store.Current(f.Key).HasFiles() }); i >= 0 {
			e.witness = files[i].Key
		} else if !l.Queue.Holds(e.key) && !l.pinned(e.key) {
			gone = append(gone, e)
		}
	}
	_ = l.remove(gone...) // the next loss tries again
}

// rank orders a title's files for eviction: its end goes first, and what opens it last. Whatever is
// not among them is left to go before any.
func (l *Library) rank(t *title.Title, files []*title.File) {
	for _, opens := range []bool{false, true} {
		for _, f := range slices.Backward(files) {
			if f.Opens == opens {
				l.Store.Rank(f.Key)
			}
		}
	}
	for _, d := range slices.Backward(t.Documents) {
		l.Store.Rank(l.Router.Key(d.URL))
	}
}

// settle follows the end of a title's download.
func (l *Library) settle(key string) {
	e := l.find(key)
	if saved := l.get(e, true); saved != nil && !l.pinned(key) {
		l.rank(saved.title, saved.files)
	}
	l.pruneAlarm.Within(pruneAfter)
	if summary := l.summarize(e); summary != nil && summary.Complete {
		_, folder := l.Router.Place(key)
		l.Host.Emit(event.Event{Type: event.Stored, URL: key, Folder: folder, Size: summary.CachedBytes})
	}
}

func unreachable(err error) bool {
	var refusal interface{ Passing() bool }
	return fault.Is(err, fault.Network) || fault.Is(err, fault.NetworkTimeout) || errors.As(err, &refusal) && refusal.Passing()
}

var errOffline = fault.New(fault.Network, "The browser is offline.")
