package store

import (
	"cmp"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/catalog"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/volume"
)

const (
	quotaTries = 6
	// shrinkAgainAfter is the pause before another try at an excess that leases or readers were holding.
	shrinkAgainAfter = 10 * time.Second
)

// gate lets one caller at a time change the disk.
type gate struct {
	queue  turn.Gate
	closed bool
	disk   volume.Writer
}

// writer gives access to the store to a caller that has passed the gate. Everything that changes the disk is a
// method of it, and only gated makes one.
type writer struct {
	s    *Store
	disk volume.Writer
}

func (s *Store) gated(f func(writer) error) error {
	defer s.turn.Enter(&s.gate.queue)()
	if s.gate.closed {
		return ErrClosed
	}
	_ = s.tickets.Withdraw() // emptyTrash tries again, and tells
	return f(writer{s, s.gate.disk})
}

// change is gated, once the index is loaded.
func (s *Store) change(f func(writer) error) error {
	if err := s.AwaitIndex(); err != nil {
		return err
	}
	return s.gated(f)
}

// awaitWithdrawal returns once tickets that have been revoked are off the disk.
func (s *Store) awaitWithdrawal() {
	if s.tickets.Void() {
		_ = s.gated(func(writer) error { return nil })
	}
}

// emptyTrash leaves what it cannot remove for the next time. That is still counted.
func (w writer) emptyTrash() error {
	return cmp.Or(w.s.tickets.Withdraw(), w.disk.EmptyTrash(), w.mendBundles())
}

// purge is emptyTrash with no regard for readers or for earlier failures.
func (w writer) purge() error {
	w.s.volume.EndGrace(true)
	w.s.mending.retryAt = time.Time{}
	return w.emptyTrash()
}

func (w writer) flush() error {
	s := w.s
	if err := w.verify(); err != nil {
		return err
	}
	s.Expire()
	w.shrink("budget")
	s.flushAlarm.Stop()
	if s.Used() > max(s.Index.Limit(), s.Index.PinnedBytes()) {
		s.flushAlarm.Within(shrinkAgainAfter)
	}
	if w.s.volume.InGrace() {
		s.Changed()
	}
	var err error
	if !s.leaving { // the next account could not use them
		err = s.tickets.Write(s.issuer.Issue(s.Index))
	}
	head := catalog.Head{SavedAt: s.stamps.Next(), SweptAt: s.sweptAt, Counters: s.Counters}
	return cmp.Or(s.catalog.Write(head, w.row), w.disk.WriteLocator(), err)
}

// row returns a resource's row for the catalog. It leaves the resource out while its directory still has trash,
// which a row cannot describe.
func (w writer) row(key string) (stored.Resource, bool) {
	if w.s.volume.HasTrash(key) {
		w.s.catalog.Changed(key)
		return stored.Resource{}, false
	}
	return w.s.editor.Describe(key)
}
