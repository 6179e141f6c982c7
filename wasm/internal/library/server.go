package library

import (
	"context"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

const (
	// A title is played from the store if its origin has not answered in wholeTimeout. If the title is only partly
	// stored, and so would end early, the origin gets partialTimeout.
	wholeTimeout   = 2 * time.Second
	partialTimeout = 10 * time.Second
	maxDecisions   = 8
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
	shelf     *Shelf
	remote    Remote
	fills     *fill.Manager
	rechecker *Rechecker
	offline   func() bool
	decisions []*decision
}

// NewServer has the rechecker look after the playlists that it leaves to the store.
func NewServer(shelf *Shelf, remote Remote, fills *fill.Manager, rechecker *Rechecker, offline func() bool) *Server {
	return &Server{shelf: shelf, remote: remote, fills: fills, rechecker: rechecker, offline: offline}
}

// Answer returns the manifest for a request, which has been looked up in the store. It has no text
// if the request is to be answered like any other. ready is set for a title that needs no watching.
func (s *Server) Answer(ctx context.Context, t fill.Target) (d title.Document, ready bool) {
	v := s.shelf.store.Current(t.Key)
	if v != nil && !v.Manifest {
		return d, false
	}
	e := s.shelf.find(t.Key)
	if e == nil {
		for _, earlier := range slices.Backward(s.decisions) {
			if _, listed := earlier.documents[t.Key]; listed && earlier.key != t.Key {
				return earlier.write(t.Key), false
			}
		}
		if i := slices.IndexFunc(s.shelf.all(), func(e *entry) bool { return slices.Contains(e.documents, t.Key) }); i >= 0 {
			e = s.shelf.entries[i]
		}
	}
	snap := s.read(e)
	switch {
	case snap != nil && snap.ready != "":
		s.Forget(func(key string) bool { return key == e.key })
		i := slices.IndexFunc(snap.documents, func(d title.Document) bool { return s.shelf.router.Key(d.URL) == t.Key })
		if i >= 0 {
			d = snap.documents[i]
		}
		if i == 0 {
			d.Text = snap.ready
		}
		return d, true
	case snap == nil && !v.Complete() || s.shelf.load() != nil:
		return d, false
	case snap != nil && snap.parse(s.shelf.router.Key) == nil:
		return s.answerSnapshot(ctx, t, e.key, snap), false
	}
	return s.answerWatched(ctx, t), false
}

func (s *Server) read(e *entry) *snapshot {
	if e != nil && e.snap == nil {
		defer s.shelf.enter()()
	}
	return s.shelf.read(e)
}

func (s *Server) answerSnapshot(ctx context.Context, t fill.Target, key string, snap *snapshot) title.Document {
	view := snap.title.Playable(snap.renditions(), s.shelf)
	if snap.downloaded() && view.Whole() {
		return s.decide(key, snap.title, &view).write(t.Key)
	}
	fresh, err := s.ask(ctx, t, snap.title, view)
	if unreachable(err) {
		shown := snap.title
		if watched := s.shelf.watched(snap.documents[0].URL); view.Empty() && watched != nil {
			shown, view = watched, watched.Playable(watched.Renditions, s.shelf)
		}
		return s.decide(key, shown, &view).write(t.Key)
	}
	s.decide(key, snap.title, nil)
	if err != nil || !snap.downloaded() || t.Key != key {
		return title.Document{}
	}
	// What is missing comes from the origin, under the signatures that it gives now.
	now, err := title.Open(t.URL, func(url string) (title.Document, error) {
		if url == t.URL {
			return fresh, nil
		}
		return s.remote.source(ctx, plainRequest)(url)
	})
	if err != nil {
		return title.Document{}
	}
	now.EndEarly(snap.endsEarly)
	if chosen, all := now.Find(snap.ids()); all && !now.Live && (title.Playlists(chosen) != nil || now.Load(chosen, nil) == nil) {
		fresh.Text = now.Entire(chosen).Write(t.URL)
	}
	return fresh
}

// answerWatched works from the manifests that a player has left in the store.
func (s *Server) answerWatched(ctx context.Context, t fill.Target) title.Document {
	s.fills.AwaitWrites(func(string) bool { return true })
	watched := s.shelf.watched(t.URL)
	if watched == nil {
		return title.Document{}
	}
	view := watched.Playable(watched.Renditions, s.shelf)
	partial := !view.Whole() || len(view.Renditions()) < len(watched.Renditions)
	// Check a stale playlist now. If it were replaced in the background, the next playback would join it to the old
	// segments with no check.
	v := s.shelf.store.Current(t.Key)
	stale := v != nil && time.Since(v.Resource.Checked).Seconds() >= t.Folder.RevalidateAfterSeconds
	if !view.Empty() && (partial || stale) {
		if _, err := s.ask(ctx, t, watched, view); unreachable(err) {
			return s.decide(t.Key, watched, &view).write(t.Key)
		}
	}
	s.decide(t.Key, watched, nil)
	return title.Document{}
}

// ask finds out whether the origin can be reached. If so, the player is going to join its segments
// to the stored ones, and the stored playlists have to be those that it has now.
func (s *Server) ask(ctx context.Context, t fill.Target, known *title.Title, stored title.View) (title.Document, error) {
	if s.offline() {
		return title.Document{}, fault.New(fault.Network, "The browser is offline.")
	}
	timeout := partialTimeout
	if stored.Whole() {
		timeout = wholeTimeout
	}
	fresh, err := s.remote.fetch(ctx, t.Page, timeout)
	if err == nil {
		for _, d := range known.Documents {
			if key := s.shelf.router.Key(d.URL); key != t.Key || fresh.Text != s.shelf.Text(t.URL) {
				s.rechecker.suspect(key, time.Now())
			}
		}
	}
	return fresh, err
}

// Forget drops what it knows of the titles whose manifests are chosen.
func (s *Server) Forget(chosen func(key string) bool) {
	s.decisions = slices.DeleteFunc(s.decisions, func(d *decision) bool { return chosen(d.key) })
}

func (s *Server) decide(key string, t *title.Title, view *title.View) *decision {
	d := &decision{key: key, documents: map[string]title.Document{}, view: view}
	for _, each := range t.Documents {
		each.Text = ""
		d.documents[s.shelf.router.Key(each.URL)] = each
	}
	s.Forget(func(other string) bool { return other == key })
	s.decisions = append(s.decisions[max(0, len(s.decisions)-maxDecisions+1):], d)
	return d
}

func (d *decision) write(key string) title.Document {
	document, listed := d.documents[key]
	if listed && d.view != nil {
		document.Text = d.view.Write(document.URL)
	}
	return document
}
