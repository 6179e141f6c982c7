package store

import (
	"cmp"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// ceilingLasts is how long a quota error lowers the budget.
	ceilingLasts = 10 * time.Minute
	// footerGuess stands for a footer that is not written yet, without its URL.
	footerGuess = 320
	// sameSitting is how far back a read counts as "just watched".
	sameSitting = time.Hour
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

// victims chooses what must go for n more bytes of v, which is nil for bytes of no version.
//
// A version that fits takes room from others and never from itself. One that cannot fit takes it
// from itself alone, as a moving window. One of unknown size may be a stream without end, so it
// takes from others only until it has a quarter of the budget.
func (s *Store) victims(v *Version, n int64) (chosen []*file, err error) {
	candidates, window, refusal := s.recency.ColdestFirst(), false, ErrNoRoom
	switch {
	case v == nil:
	case v.Size < 0:
		if v.diskBytes+n > s.Limit()/4 {
			candidates, refusal = slices.Values(chosen), ErrTooLarge
		}
	case !s.Fits(v):
		if v.Resource.pinned {
			return nil, ErrTooLarge
		}
		candidates, window, refusal = slices.Values(order.By(slices.Clone(v.files), colderFirst)), true, ErrTooLarge
	}
	excess := s.used + n - s.Limit()
	now := time.Now()
	for f := range candidates {
		if excess <= 0 {
			break
		}
		if window == (f.version == v) && !s.spared(f, window, now) {
			chosen = append(chosen, f)
			excess -= f.size()
		}
	}
	if excess > 0 {
		return chosen, refusal
	}
	return chosen, nil
}

func (s *Store) spared(f *file, forItself bool, now time.Time) bool {
	return f.leasedUntil.After(now) ||
		slices.ContainsFunc(f.extents, func(r span.Range) bool { return s.owner.Spared(f.version, r, forItself) })
}

// colderFirst puts, of files with one stamp as after a rebuild, the later part of a resource first.
func colderFirst(a, b *file) int {
	return cmp.Or(cmp.Compare(a.stamp, b.stamp), cmp.Compare(b.extents[0].Start, a.extents[0].Start))
}

// makeRoom evicts for n more bytes of v, and evicts nothing if that would not be enough. It needs the gate.
func (s *Store) makeRoom(v *Version, n int64, reason string) error {
	_ = s.emptyTrash() // what stays is still counted
	if s.used+n > s.Limit() {
		_ = s.purge()
	}
	chosen, err := s.victims(v, n)
	if v != nil && (err != nil || len(chosen) > 0) {
		s.emit(v, event.LimitReached, "budget", "The cache is at its budget. Raise maxBytes or maxCacheFraction, or unpin something, to keep more.")
	}
	if err != nil || len(chosen) == 0 {
		return err
	}
	s.evict(chosen, reason)
	if s.emptyTrash() != nil && s.used+n > s.Limit() {
		return ErrNoRoom
	}
	return nil
}

// shrink evicts what it can of any excess over the budget.
func (s *Store) shrink(reason string) {
	_ = s.emptyTrash() // what stays is still counted
	chosen, _ := s.victims(nil, 0)
	s.evict(chosen, reason)
	_ = s.emptyTrash()
}

func (s *Store) evict(chosen []*file, reason string) {
	doomed := map[*file]bool{}
	var versions []*Version
	freed := map[*Version]int64{}
	for _, f := range chosen {
		if _, seen := freed[f.version]; !seen {
			versions = append(versions, f.version)
		}
		doomed[f] = true
		freed[f.version] += f.bodyLen()
	}
	for _, v := range versions {
		if res := v.Resource; !res.Settled {
			res.Settled = true
			res.Evictions++
		}
		s.discardAll(v, func(f *file) bool { return doomed[f] })
		s.tidy(v.Resource)
		evicted := s.explain(v, event.Evicted, reason, "Pin a resource to keep it.")
		evicted.Size = freed[v]
		s.owner.Emit(evicted)
	}
	if len(chosen) > 0 {
		s.owner.Lost(false)
	}
}

// lowerBudget follows a write of n bytes that the browser refused: the real quota is somewhere
// short of used + n.
func (s *Store) lowerBudget(n int64) {
	s.ceiling = min(s.Limit(), s.used+n/2) / 10 * 9
	s.ceilingEnds = time.Now().Add(ceilingLasts)
}

// Expire removes the unpinned resources that have been unused for too long. It needs the index.
func (s *Store) Expire() {
	now := time.Now()
	var chosen []*file
	for _, res := range s.resources {
		age := s.owner.MaxAge(res.Folder)
		if age == 0 || res.pinned || now.Sub(res.Accessed) <= age {
			continue
		}
		for v := range res.versions {
			if !s.owner.InUse(v) && !slices.ContainsFunc(v.files, func(f *file) bool { return f.leasedUntil.After(now) }) {
				chosen = append(chosen, v.files...)
			}
		}
	}
	s.evict(chosen, "max-age")
}

// Repin asks the owner again whether key is pinned.
func (s *Store) Repin(key string) {
	res := s.resources[key]
	if res == nil || !s.loaded || res.pinned == s.owner.Pinned(key) {
		return
	}
	res.pinned = !res.pinned
	for v := range res.versions {
		for _, f := range order.By(slices.Clone(v.files), colderFirst) {
			if res.pinned {
				f.Remove()
				s.pinnedBytes += f.size()
			} else {
				s.warm(f)
				s.pinnedBytes -= f.size()
			}
		}
	}
	s.Changed()
}

// warm makes f the most recent file.
func (s *Store) warm(f *file) {
	f.stamp = s.stamps.Next()
	if s.loaded && !f.version.Resource.pinned {
		s.recency.Touch(&f.Node)
	}
}

// place gives a new file its recency. One that nobody has read goes behind all that was lately read
// of its resource, so that the unwatched part of a film is evicted before the watched part.
func (s *Store) place(f *file) {
	s.warm(f)
	if f.version.Resource.pinned {
		s.pinnedBytes += f.size()
		return
	}
	if f.read {
		return
	}
	anchor := f
	for _, other := range f.version.files {
		if other.stamp > f.stamp-sameSitting.Microseconds() && colderFirst(other, anchor) < 0 {
			anchor = other
		}
	}
	if anchor != f {
		f.stamp = anchor.stamp - 1
		f.PutBehind(&anchor.Node)
	}
}

func (s *Store) explain(v *Version, kind event.Type, reason, message string) event.Event {
	e := v.Event(kind)
	e.Reason, e.Message, e.LimitBytes = reason, message, s.Limit()
	return e
}

func (s *Store) emit(v *Version, kind event.Type, reason, message string) {
	s.owner.Emit(s.explain(v, kind, reason, message))
}
