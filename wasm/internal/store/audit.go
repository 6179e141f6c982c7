package store

import (
	"errors"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/index"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/volume"
)

const (
	sweepEvery = 24 * time.Hour
	// sweepDelay keeps the sweep away from the requests that started the worker.
	sweepDelay = 5 * time.Second
)

// Verify puts the index right if the store has been wiped beneath us, or a part of it could not be read.
func (s *Store) Verify() error {
	if err := s.AwaitIndex(); err != nil {
		return err
	}
	s.rescan()
	if wiped, err := s.volume.Wiped(); !wiped && err == nil {
		return nil
	}
	return s.gated(writer.verify)
}

func (w writer) verify() error {
	s := w.s
	if wiped, err := w.s.volume.Wiped(); !wiped {
		return err
	}
	s.tickets.Forget()
	s.Changed()
	if err := s.catalog.Drop(); err != nil {
		return err
	}
	if err := w.auditBundles(); err != nil {
		return err
	}
	for _, key := range s.editor.EveryKey() {
		if err := w.audit(key); err != nil {
			return err
		}
	}
	_ = w.emptyTrash()
	if err := w.disk.ClaimFormat(); err != nil {
		return err
	}
	s.lost(true)
	return nil
}

// unreadable drops a file that could not be opened, unless storage merely failed to answer. After
// the loss of one file it looks for more.
func (s *Store) unreadable(f *index.File, why error) {
	key := f.Version.Resource.Key
	if errors.Is(why, footer.ErrNewer) {
		s.disown(key)
	} else if volume.IsDamage(why) {
		s.lose(f)
		s.turn.Go(func() {
			_ = s.change(func(w writer) error { return errors.Join(w.verify(), w.audit(key), w.auditBundles()) }) // each read checks for itself anyway
		})
	}
}

// lose drops files that are missing or damaged. Those of one version must be next to each other.
func (s *Store) lose(files ...*index.File) {
	for len(files) > 0 {
		v, n := files[0].Version, 1
		for n < len(files) && files[n].Version == v {
			n++
		}
		s.editor.Lose(v, files[:n]...)
		s.emit(v.Event(event.Updated), "damaged", "Some stored bytes were missing or damaged. They are fetched again when they are next needed.")
		s.lost(false)
		files = files[n:]
	}
}

// disown forgets a resource that a newer format has written to, and leaves its directory as it is.
func (s *Store) disown(key string) {
	s.volume.Disown(key)
	if res := s.editor.Resource(key); res != nil {
		s.Index.Drop(res.Current)
	}
	s.lost(false)
}

// sweep compares every directory with the index. It removes orphans, swap files, stale versions and
// files that are empty or short.
func (s *Store) sweep() {
	_ = s.change(writer.auditBundles) // each read checks for itself anyway
	for _, key := range s.editor.EveryKey() {
		if s.editor.Resource(key).Member() != nil {
			continue
		}
		if errors.Is(s.change(func(w writer) error { return w.audit(key) }), ErrClosed) {
			return
		}
		for _, f := range s.editor.Resource(key).Files() {
			_ = s.Bodies.open(f) // the damaged are dropped
		}
	}
	s.sweptAt = time.Now().Unix()
	s.Changed()
}

// spansIn returns those in the directory of res, which may be nil.
func spansIn(res *index.Resource) (spans []stored.Span) {
	for _, f := range res.Files() {
		if f.Bundle == 0 {
			spans = append(spans, f.Span)
		}
	}
	return spans
}

// audit makes key's directory and the index agree, by name.
func (w writer) audit(key string) error {
	s := w.s
	if spansIn(s.editor.Resource(key)) == nil {
		return nil
	}
	listing, err := w.s.volume.List(volume.DirName(key))
	if errors.Is(err, footer.ErrNewer) {
		s.disown(key)
		return nil
	} else if err != nil {
		return err
	}
	res := s.editor.Resource(key)
	w.s.volume.Sweep(listing, spansIn(res))
	s.lose(slices.DeleteFunc(res.Files(), func(f *index.File) bool { return f.Bundle != 0 || listing.Has(f.Span) })...)
	s.Changed()
	return nil
}

// auditBundles drops the members of the bundles that are missing.
func (w writer) auditBundles() error {
	if w.s.volume.LargestBundle() == 0 {
		return nil
	}
	missing, err := w.disk.ListBundles()
	for _, id := range missing {
		w.s.lose(w.members(id)...)
	}
	return err
}
