package library

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

// wish is what one download, or one completion of a watched title, asked for.
type wish struct {
	name       string
	renditions []string
	title.Stretch
	watched bool
}

// edition is a title's manifests as they were read, and what is wanted of them. Its saved fields never change.
type edition struct {
	// documents has the manifest first.
	documents []title.Document
	wishes    []wish
	// ready is the reduced manifest of a title that is downloaded, whole and pinned, and otherwise
	// empty. With it, nothing has to be parsed or looked up to answer a player.
	ready string

	// The rest is set by parse.
	title *title.Title
	files []*title.File
	uses  map[string]*title.File
}

func (e *edition) encode(w *record.Writer) {
	w.Text(e.ready)
	w.Len(len(e.documents))
	for _, d := range e.documents {
		w.Text(d.URL, d.FinalURL, d.Text)
		w.Int(int64(d.Source))
	}
	w.Len(len(e.wishes))
	for _, each := range e.wishes {
		w.Text(each.name)
		w.Texts(each.renditions)
		download.EncodeStretch(w, each.Stretch)
		w.Bool(each.watched)
	}
}

func (e *edition) decode(r *record.Reader) {
	e.ready = r.Text()
	for range r.More {
		e.documents = append(e.documents, title.Document{URL: r.Text(), FinalURL: r.Text(), Text: r.Text(), Source: httprange.Source(r.Int())})
	}
	for range r.More {
		e.wishes = append(e.wishes, wish{r.Text(), r.Texts(), download.DecodeStretch(r), r.Bool()})
	}
}

// source gives the saved manifests.
func (e *edition) source(url string) (title.Document, error) {
	if i := slices.IndexFunc(e.documents, func(d title.Document) bool { return d.URL == url }); i >= 0 {
		return e.documents[i], nil
	}
	return title.Document{}, errNotStored
}

// parse does its work once. It never blocks.
func (e *edition) parse(key func(url string) string) (err error) {
	if e.uses != nil {
		return nil
	}
	if e.title == nil {
		if e.title, err = title.Open(e.documents[0].URL, e.source); err != nil {
			return err
		}
	}
	if err = e.title.Load(e.renditions(), e.source); err != nil {
		return err
	}
	picks := make([]title.Pick, len(e.wishes))
	for i, w := range e.wishes {
		picks[i] = e.pick(w)
	}
	if e.files, err = e.title.Files(picks, key); err == nil {
		e.uses = byKey(e.files)
	}
	return err
}

func byKey(files []*title.File) map[string]*title.File {
	uses := make(map[string]*title.File, len(files))
	for _, f := range files {
		uses[f.Key] = f
	}
	return uses
}

func (e *edition) pick(w wish) title.Pick {
	renditions, _ := e.title.Find(w.renditions)
	return title.Pick{Renditions: renditions, Stretch: w.Stretch}
}

// ids returns those of every wish, the latest first.
func (e *edition) ids() (ids []string) {
	for _, w := range slices.Backward(e.wishes) {
		for _, id := range w.renditions {
			if !slices.Contains(ids, id) {
				ids = append(ids, id)
			}
		}
	}
	return ids
}

func (e *edition) renditions() []*title.Rendition {
	renditions, _ := e.title.Find(e.ids())
	return renditions
}

// downloaded is false for a title that was only watched.
func (e *edition) downloaded() bool {
	return slices.ContainsFunc(e.wishes, func(w wish) bool { return !w.watched })
}

// complete reports whether all the renditions of some wish are stored from beginning to end.
func (e *edition) complete(held title.Holdings) bool {
	return slices.ContainsFunc(e.wishes, func(w wish) bool {
		return e.title.Complete(title.Pick{Renditions: e.pick(w).Renditions, Stretch: title.Always}, held)
	})
}

// without returns the wishes but the one of that name.
func (e *edition) without(name string) []wish {
	return slices.DeleteFunc(slices.Clone(e.wishes), func(w wish) bool { return w.name == name })
}

// withWishes returns another edition of the same manifests.
func (e *edition) withWishes(wishes []wish) *edition {
	return &edition{documents: e.documents, wishes: wishes, title: e.title}
}
