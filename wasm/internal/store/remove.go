package store

import (
	"cmp"
	"errors"
	"iter"
)

var errUnread = errors.New("a file that may hold some of it cannot be read")

// Remove takes the chosen keys off the disk: their bytes, rows and pins, and the pins that a chosen
// title owns. Bytes that storage does not let us read or remove may stay: ConfirmGone or ConfirmClean tells.
func (s *Store) Remove(chosen func(key string) bool) error {
	s.rescan()
	for key := range s.Index.Keys() {
		if chosen(key) {
			s.Index.Drop(s.Current(key))
		}
	}
	return s.erase(func() error { return s.Pins.Forget(chosen) })
}

// erase leaves no trace on disk of what has been dropped, or of the pins that unpin takes away.
func (s *Store) erase(unpin func() error) error {
	// Start both at once, so that a pin which is added during the purge is not removed. The purge reaches the gate
	// first, and so frees room for writing the pins.
	var err error
	steps := []func(){func() { _ = s.Purge() }, func() { err = unpin() }}
	s.turn.Each(len(steps), len(steps), func(i int) { steps[i]() })
	return cmp.Or(err, s.change(func(w writer) error {
		if w.flush() == nil {
			return nil
		}
		// With the quota full there may be no room to write a page. Remove the catalog instead, so that the rows still go.
		return cmp.Or(s.tickets.Withdraw(), s.catalog.Drop())
	}))
}

// ConfirmGone fails if bytes of the removed keys may be left. Trouble with other files is no failure.
func (s *Store) ConfirmGone(keys iter.Seq[string]) error {
	lingers := false
	for key := range keys {
		if s.volume.MayHide(key) {
			return errUnread
		}
		lingers = lingers || s.volume.Lingers(key)
	}
	if lingers {
		return s.change(writer.emptyTrash)
	}
	return nil
}

// ConfirmClean is ConfirmGone for keys that cannot be listed, and so fails on trouble with any file. If a whole
// account was removed and nothing else is stored, it removes unreadable files too, or they would make every later
// clear fail.
func (s *Store) ConfirmClean(wholeAccount bool) error {
	err := s.change(func(w writer) error {
		if wholeAccount && s.volume.HasUnscanned() && s.Index.Count() == 0 && s.Pins.Empty() {
			w.disk.DiscardUnscanned()
			return w.purge()
		}
		return w.emptyTrash()
	})
	if err == nil && s.volume.HasUnscanned() {
		return errUnread
	}
	return err
}
