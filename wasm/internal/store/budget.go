package store

import (
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
)

const (
	// ceilingLasts is how long a quota error lowers the budget.
	ceilingLasts = 10 * time.Minute
	// footerGuess stands for a footer that is not written yet, without its URL.
	footerGuess = 332
)

type budget struct {
	// used counts span files with their footers, those in the trash and those being written.
	used        int64
	pinnedBytes int64
	configured  int64
	ceiling     int64
	ceilingEnds time.Time
}

// Limit is the working budget.
func (b *budget) Limit() int64 {
	if time.Now().Before(b.ceilingEnds) {
		return min(b.configured, b.ceiling)
	}
	return b.configured
}

// Used is what counts against the budget.
func (b *budget) Used() int64 { return b.used }

// PinnedBytes is the part of Used that is never evicted.
func (b *budget) PinnedBytes() int64 { return b.pinnedBytes }

// SpanBytes is the largest span to write, so that eviction has something to choose from.
func (b *budget) SpanBytes() int64 { return min(max(b.Limit()/16, 16<<10), 32<<20) }

// Footprint estimates the room that a resource takes when it is whole.
func (b *budget) Footprint(key string, size int64) int64 {
	return size + (size/b.SpanBytes()+1)*int64(footerGuess+len(key))
}

// Room is the most that v could have, if all that is not pinned went. v may be nil.
func (s *Store) Room(v *Version) int64 {
	if v != nil && v.Resource.pinned {
		return s.Limit() - s.pinnedBytes + v.diskBytes
	}
	return s.Limit() - s.pinnedBytes
}

// Fits reports whether all of v could be stored. One of unknown size may yet.
func (s *Store) Fits(v *Version) bool {
	missing := v.Size - v.Stored.Len()
	return missing <= 0 || v.diskBytes+s.Footprint(v.Resource.Key, missing) <= s.Room(v)
}

// CanTake reports why n more bytes of v would be declined now, or nil. It needs the index.
func (s *Store) CanTake(v *Version, n int64) error {
	_, err := s.victims(v, s.Footprint(v.Resource.Key, n))
	return err
}

// lowerBudget follows a write of n bytes that the browser refused: the real quota is somewhere
// short of used + n.
func (s *Store) lowerBudget(n int64) {
	s.ceiling = min(s.Limit(), s.used+n/2) / 10 * 9
	s.ceilingEnds = time.Now().Add(ceilingLasts)
}

func (s *Store) explain(v *Version, kind event.Type, reason, message string) event.Event {
	e := v.Event(kind)
	e.Reason, e.Message, e.LimitBytes = reason, message, s.Limit()
	return e
}

func (s *Store) emit(v *Version, kind event.Type, reason, message string) {
	s.report(s.explain(v, kind, reason, message))
}
