package store

import (
	"cmp"
	"errors"
	"iter"
)

var errUnread = errors.New("a file that may hold some of it cannot be read")

// Remove takes the chosen keys off the disk: their bytes, rows and pins, and the pins that a chosen
// title owns. It cannot choose among what storage does not let us read: Hidden and AllRead tell of that.
func (s *Store) Remove(chosen func(key string) bool) error {
	s.rescan()
	for key := range s.Keys() {
		if chosen(key) {
			s.Drop(s.Current(key))
		}
	}
	return s.erase(func() error { return s.Pins.Forget(chosen) })
}

// erase leaves no trace on disk of what has been dropped, or of the pins that unpin takes away.
func (s *Store) erase(unpin func() error) error {
	// Both begin now, so that a pin which comes during the purge stays. The purge is first at the
	// gate, and so makes room for writing the pins.
	steps := [...]func() error{s.Purge, unpin}
	var errs [len(steps)]error
	s.turn.Each(len(steps), len(steps), func(i int) { errs[i] = steps[i]() })
	return cmp.Or(errs[0], errs[1], s.change(func(w writer) error {
		if w.flush() == nil {
			return nil
		}
		// With the quota full there may be no room for a page, and yet its rows must be able to go.
		return cmp.Or(s.tickets.Withdraw(), s.catalog.Drop())
	}))
}

// Hidden fails if any of the keys may be in a file that storage does not let us read.
func (s *Store) Hidden(keys iter.Seq[string]) error {
	for key := range keys {
		if s.volume.MayHide(key) {
			return errUnread
		}
	}
	return nil
}

// AllRead fails while there is any such file.
func (s *Store) AllRead() error {
	if dirs, bundles := s.volume.Unscanned(); dirs != nil || bundles != nil {
		return errUnread
	}
	return nil
}

// RemoveUnread follows the removal of all that an account has. Such files go unread if nobody else
// has anything, so that one of them does not fail every clearing for ever.
func (s *Store) RemoveUnread() error {
	err := s.change(func(w writer) error {
		if s.Count() == 0 && s.Pins.Empty() {
			w.disk.DiscardUnscanned()
		}
		return w.purge()
	})
	return cmp.Or(err, s.AllRead())
}
