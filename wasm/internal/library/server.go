package library

import (
	"context"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

const (
	// The origin has patience to answer before a title that is stored whole is played without it.
	// It has longer for one that would end early.
	patience     = 2 * time.Second
	longPatience = 10 * time.Second
	maxDecisions = 8
)

// decision is how a title's manifest was last answered, which its playlists must go with.
type decision struct {
	key string
	// documents holds the URLs of the title's manifests, by key.
	documents map[string]title.Document
	// view is nil where they are left to the origin.
	view *title.View
}

// Server gives players manifests that list only what is stored.
type Server struct {
	*Library
	watcher   *Watcher
	decisions []*decision
}

// NewServer tells the watcher of the titles that are opened.
func NewServer(l *Library, w *Watcher) *Server { return &Server{Library: l, watcher: w} }

// Answer returns the manifest for a request, which has been looked up in the store. ok is false if
// the request is to be answered like any other.
func (s *Server) Answer(ctx context.Context, t fill.Target) (d title.Document, ok bool) {
	v := s.Store.Current(t.Key)
	if v != nil && !v.Manifest {
		return d, false
	}
	e := s.find(t.Key)
	if e == nil {
		for _, earlier := range slices.Backward(s.decisions) {
			if _, listed := earlier.documents[t.Key]; listed && earlier.key != t.Key {
				return earlier.write(t.Key)
			}
		}
		if i := slices.IndexFunc(s.all(), func(e *entry) bool { return slices.Contains(e.documents, t.Key) }); i >= 0 {
			e = s.entries[i]
		}
	}
	saved := s.get(e, false)
	switch {
	case saved != nil && saved.ready != "":
		s.forget(e.key)
		return s.answerReady(saved, t.Key)
	case saved == nil && !v.Complete() || s.Load() != nil:
		return d, false
	case saved != nil && saved.parse(s.Router.Key) == nil:
		return s.answerSaved(ctx, t, e.key, saved)
	}
	return s.answerWatched(ctx, t)
}

func (s *Server) answerReady(saved *edition, key string) (title.Document, bool) {
	for i, d := range saved.documents {
		if s.Router.Key(d.URL) == key {
			if i == 0 {
				d.Text = saved.ready
			}
			return d, true
		}
	}
	return title.Document{}, false
}

func (s *Server) answerSaved(ctx context.Context, t fill.Target, key string, saved *edition) (title.Document, bool) {
	s.watcher.Opened(key, saved.documents[0].URL)
	view := saved.title.Playable(saved.renditions(), s.Parts)
	if saved.downloaded() && view.Whole() {
		return s.decide(key, saved.title, &view).write(t.Key)
	}
	fresh, err := s.ask(ctx, t, view)
	if unreachable(err) {
		if loose := openLoosely(key, s.stored); view.Empty() && loose != nil {
			view = loose.Playable(loose.Renditions, s.Parts)
			return s.decide(key, loose, &view).write(t.Key)
		}
		return s.decide(key, saved.title, &view).write(t.Key)
	}
	s.decide(key, saved.title, nil)
	if err != nil || !saved.downloaded() || t.Key != key {
		return fresh, false
	}
	// What is missing comes from the origin, under the signatures that it gives now.
	now, err := title.Open(t.URL, func(url string) (title.Document, error) {
		if url == t.URL {
			return fresh, nil
		}
		return s.network(ctx)(url)
	})
	if err != nil {
		return fresh, false
	}
	if chosen, all := now.Find(saved.ids()); all && !now.Live {
		if title.Playlists(chosen) != nil || now.Load(chosen, nil) == nil {
			fresh.Text = now.Entire(chosen).Write(t.URL)
		}
	}
	return fresh, true
}

// answerWatched works from the manifests that a player has left in the store.
func (s *Server) answerWatched(ctx context.Context, t fill.Target) (title.Document, bool) {
	s.Fills.Settle(func(string) bool { return true })
	watched := openLoosely(t.URL, s.stored)
	if watched == nil {
		return title.Document{}, false
	}
	view := watched.Playable(watched.Renditions, s.Parts)
	if !view.Empty() && (!view.Whole() || len(view.Renditions()) < len(watched.Renditions)) {
		if _, err := s.ask(ctx, t, view); unreachable(err) {
			s.watcher.Opened(t.Key, t.URL)
			return s.decide(t.Key, watched, &view).write(t.Key)
		}
	}
	s.decide(t.Key, watched, nil)
	return title.Document{}, false
}

// ask finds out whether the origin can be reached.
func (s *Server) ask(ctx context.Context, t fill.Target, stored title.View) (title.Document, error) {
	switch {
	case s.Host.Connection().Offline:
		return title.Document{}, errOffline
	case stored.Whole():
		return s.fetch(ctx, t.Page, patience)
	}
	return s.fetch(ctx, t.Page, longPatience)
}

func (s *Server) forget(key string) {
	s.decisions = slices.DeleteFunc(s.decisions, func(d *decision) bool { return d.key == key })
}

// Forget drops what it knows of the titles whose manifests are chosen.
func (s *Server) Forget(chosen func(key string) bool) {
	s.watcher.Forget(chosen)
	s.decisions = slices.DeleteFunc(s.decisions, func(d *decision) bool { return chosen(d.key) })
}

func (s *Server) decide(key string, t *title.Title, view *title.View) *decision {
	d := &decision{key: key, documents: map[string]title.Document{}, view: view}
	for _, each := range t.Documents {
		each.Text = ""
		d.documents[s.Router.Key(each.URL)] = each
	}
	s.forget(key)
	s.decisions = append(s.decisions[max(0, len(s.decisions)-maxDecisions+1):], d)
	return d
}

func (d *decision) write(key string) (title.Document, bool) {
	document, listed := d.documents[key]
	if listed && d.view != nil {
		document.Text = d.view.Write(document.URL)
	}
	return document, document.Text != ""
}
