package library

import (
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

// selection is what one download, or one completion of a watched title, asked for.
type selection struct {
	name       string
	renditions []string
	title.Stretch
	watched bool
}

// snapshot is a title's manifests as they were read, and what is wanted of them.
type snapshot struct {
	// documents has the manifest first.
	documents  []title.Document
	selections []selection
	// since is when its playlists were first read. A file that was stored before may be of another packaging.
	since time.Time
	// endsEarly holds the IDs of the renditions whose implied last segment does not exist.
	endsEarly []string
	// ready is the reduced manifest of a title that is downloaded, whole and pinned, and otherwise
	// empty. With it, nothing has to be parsed or looked up to answer a player.
	ready string

	// The rest is set by parse.
	title *title.Title
	files []*title.File
	uses  map[string]bool
}

const tagEndsEarly, tagSince record.Tag = 1, 2

func (s *snapshot) encode(w *record.Writer) {
	w.Text(s.ready)
	w.Len(len(s.documents))
	for _, d := range s.documents {
		w.Text(d.URL, d.FinalURL, d.Text)
		w.Int(int64(d.Source))
	}
	w.Len(len(s.selections))
	for _, each := range s.selections {
		w.Text(each.name)
		w.Texts(each.renditions)
		download.EncodeStretch(w, each.Stretch)
		w.Bool(each.watched)
	}
	w.PutTexts(tagEndsEarly, s.endsEarly)
	w.PutInt(tagSince, s.since.UnixMilli())
}

func (s *snapshot) decode(r *record.Reader) {
	if s.ready = r.Text(); r.Format < 3 {
		s.ready = "" // it may have been judged whole by other keys than players ask for
	}
	for range r.More {
		s.documents = append(s.documents, title.Document{URL: r.Text(), FinalURL: r.Text(), Text: r.Text(), Source: httprange.Source(r.Int())})
	}
	for range r.More {
		s.selections = append(s.selections, selection{r.Text(), r.Texts(), download.DecodeStretch(r), r.Bool()})
	}
	fields := r.Tagged()
	s.endsEarly, s.since = fields.Texts(tagEndsEarly), time.UnixMilli(fields.Int(tagSince))
}

// olderSpelling is a URL as format 2 had it, with two characters bare that browsers may escape.
func olderSpelling(url string) string {
	return strings.ReplaceAll(strings.ReplaceAll(url, "%5E", "^"), "%7C", "|")
}

// source gives its manifests, and mends the spelling of their URLs.
func (s *snapshot) source(url string) (title.Document, error) {
	for i, d := range s.documents {
		if d.URL == url || olderSpelling(d.URL) == olderSpelling(url) {
			s.documents[i].URL = url
			return d, nil
		}
	}
	return title.Document{}, errNotStored
}

// parse does its work once. It never blocks.
func (s *snapshot) parse(key func(url string) string) (err error) {
	if s.uses != nil {
		return nil
	}
	if s.title == nil {
		if s.title, err = title.Open(s.documents[0].URL, s.source); err != nil {
			return err
		}
	}
	s.title.EndEarly(s.endsEarly)
	if err = s.title.Load(s.renditions(), s.source); err != nil {
		return err
	}
	var picks []title.Pick
	for _, each := range s.selections {
		picks = append(picks, s.pick(each))
	}
	if s.files, err = s.title.Files(picks, key); err != nil {
		return err
	}
	s.uses = make(map[string]bool, len(s.files))
	for _, f := range s.files {
		s.uses[f.Key] = true
	}
	return nil
}

func (s *snapshot) pick(selected selection) title.Pick {
	renditions, _ := s.title.Find(selected.renditions)
	return title.Pick{Renditions: renditions, Stretch: selected.Stretch}
}

// ids returns those of every selection, the latest first.
func (s *snapshot) ids() (ids []string) {
	for _, each := range slices.Backward(s.selections) {
		for _, id := range each.renditions {
			if !slices.Contains(ids, id) {
				ids = append(ids, id)
			}
		}
	}
	return ids
}

func (s *snapshot) renditions() []*title.Rendition {
	renditions, _ := s.title.Find(s.ids())
	return renditions
}

// downloaded is false for a title that was only watched, and for nil.
func (s *snapshot) downloaded() bool {
	return s != nil && slices.ContainsFunc(s.selections, func(each selection) bool { return !each.watched })
}

// countWhole counts the selections whose renditions are stored from beginning to end.
func (s *snapshot) countWhole(held title.Holdings) (count int) {
	for _, each := range s.selections {
		if s.title.Complete(whole(s.pick(each).Renditions...), held) {
			count++
		}
	}
	return count
}

// without returns the selections but the one of that name.
func (s *snapshot) without(name string) []selection {
	return slices.DeleteFunc(slices.Clone(s.selections), func(each selection) bool { return each.name == name })
}

// with returns the same manifests with other selections.
func (s *snapshot) with(selections []selection) *snapshot {
	return &snapshot{documents: s.documents, selections: selections, since: s.since, endsEarly: s.title.EndedEarly(), title: s.title}
}

// plan lists the files of the selection of that name, if there is one. s may be nil.
func (s *snapshot) plan(name string, key func(url string) string) (plan download.Plan, err error) {
	if s == nil {
		return plan, nil
	}
	if i := slices.IndexFunc(s.selections, func(each selection) bool { return each.name == name }); i >= 0 {
		plan.ProveSince = s.since
		plan.Files, err = s.title.Files([]title.Pick{s.pick(s.selections[i])}, key)
	}
	return plan, err
}
