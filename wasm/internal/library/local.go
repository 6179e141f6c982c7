package library

import (
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

var errNotStored = errors.New("the manifest is not stored")

// local is what the store has of titles. It implements title.Holdings.
type local struct {
	router *route.Router
	store  *store.Store
}

func (l local) version(url string) *store.Version { return l.store.Current(l.router.Key(url)) }

func (l local) Has(part manifest.Part) bool {
	v := l.version(part.URL)
	if part.Range.Empty() || !v.HasFiles() || v.Size < 0 {
		return v.Complete()
	}
	return v.Stored.Covers(part.Range.Intersect(span.Range{End: v.Size}))
}

func (l local) Times(url string) (times []title.Stretch) {
	v := l.version(url)
	if !v.HasFiles() || v.Size < 0 {
		return nil
	}
	index, err := timeline.Read(l.store.Bodies.Reader(v), v.Size, slices.Clone(v.Stored))
	if err != nil {
		return nil
	}
	for _, each := range index.Stored(v.Stored) {
		times = append(times, title.Stretch{Start: each.Start, End: each.End})
	}
	return times
}

func (l local) Text(url string) string {
	d, _ := l.document(url)
	return d.Text
}

// document is the title.Source of the manifests that players have read.
func (l local) document(url string) (title.Document, error) {
	v := l.version(url)
	if !v.Complete() || v.Size > manifest.MaxBytes {
		return title.Document{}, errNotStored
	}
	data := make([]byte, v.Size)
	if _, err := l.store.Bodies.Reader(v).ReadAt(data, 0); err != nil {
		return title.Document{}, err
	}
	return documentOf(v, data), nil
}

func documentOf(v *store.Version, data []byte) title.Document {
	return title.Document{FinalURL: v.FinalURL, Source: v.Source, Text: manifest.Decode(data)}
}

// watched returns the title at a URL or a key, with whichever playlists a player has left in the store, or nil.
func (l local) watched(url string) *title.Title { return l.watchedFrom(url, l.document) }

func (l local) watchedFrom(url string, source title.Source) *title.Title {
	if v := l.version(url); v == nil || !v.Manifest {
		return nil
	}
	t, err := title.Open(route.URLOf(url), source)
	if err != nil || t.Live {
		return nil
	}
	_ = t.Load(t.Renditions, source) // a player fetches only some of them
	return t
}

// files returns, by key, the files of each rendition that is loaded. t may be nil.
func (l local) files(t *title.Title) map[string]*title.File {
	found := map[string]*title.File{}
	if t == nil {
		return found
	}
	for _, r := range slices.Backward(t.Loaded()) {
		files, _ := t.Files([]title.Pick{whole(r)}, l.router.Key) // together they may pass the limit
		for _, f := range files {
			found[f.Key] = f
		}
	}
	return found
}

// rank orders a title's files for eviction: its end goes first, and what opens it last.
func (l local) rank(t *title.Title, files []*title.File) {
	for _, opens := range []bool{false, true} {
		for _, f := range slices.Backward(files) {
			if f.Opens == opens {
				l.store.Index.Rank(f.Key)
			}
		}
	}
	for _, d := range slices.Backward(t.Documents) {
		l.store.Index.Rank(l.router.Key(d.URL))
	}
}

func whole(renditions ...*title.Rendition) title.Pick {
	return title.Pick{Renditions: renditions, Stretch: title.Always}
}
