package store

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/index"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// victims chooses what must go for n more bytes of v, which may be nil. Where it can, eviction also
// frees the room that it takes to write a bundle again.
func (s *Store) victims(v *Version, n int64) ([]*index.File, error) {
	return s.editor.Victims(index.Demand{Version: v, Bytes: n, Used: s.Used(), Slack: min(s.volume.LargestBundle(), s.Index.SpanBytes())})
}

// CanTake reports why n more bytes of v would be declined now, or nil. It needs the index.
func (s *Store) CanTake(v *Version, n int64) error {
	_, err := s.victims(v, s.Index.Footprint(v.Resource.Key, n))
	return err
}

// makeRoom evicts for n more bytes of v, and evicts nothing if that would not be enough.
func (w writer) makeRoom(v *Version, n int64, reason string) error {
	s := w.s
	_ = w.emptyTrash()
	if s.Used()+n > s.Index.Limit() {
		w.s.volume.EndGrace(false)
		_ = w.emptyTrash()
	}
	chosen, err := s.victims(v, n)
	if err != nil || len(chosen) > 0 {
		s.emit(v.Event(event.LimitReached), "budget", "The cache is full. Raise maxBytes or maxCacheFraction, or unpin something, to keep more.")
	}
	if err != nil || len(chosen) == 0 {
		return err
	}
	s.evict(chosen, reason)
	if w.emptyTrash() != nil && s.Used()+n > s.Index.Limit() {
		return ErrNoRoom
	}
	return nil
}

// shrink evicts what it can of any excess over the budget.
func (w writer) shrink(reason string) {
	_ = w.emptyTrash()
	chosen, _ := w.s.victims(nil, 0)
	w.s.evict(chosen, reason)
	_ = w.emptyTrash()
}

func (s *Store) evict(chosen []*index.File, reason string) {
	for _, f := range chosen {
		if f.Bundle != 0 && reason != "max-age" {
			s.mending.evicted[f.Bundle] = max(s.mending.evicted[f.Bundle], f.Stamp)
		}
	}
	for _, loss := range s.editor.Evict(chosen) {
		evicted := loss.Version.Event(event.Evicted)
		evicted.Size = loss.Bytes
		s.emit(evicted, reason, "Stored bytes of this file were evicted. Pin a file to keep it.")
		s.lost(false)
	}
}

// Expire removes the unpinned resources that have been unused for too long. It needs the index.
func (s *Store) Expire() { s.evict(s.editor.Expired(), "max-age") }

// DropUnread drops the files of v that no reader has had and that hold no byte of kept.
func (s *Store) DropUnread(v *Version, kept span.Set) {
	if s.editor.DropUnread(v, kept) {
		s.lost(false)
	}
}
