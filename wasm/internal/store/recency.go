package store

import (
	"cmp"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// sameSitting is how far back a read counts as "just watched".
const sameSitting = time.Hour

// colderFirst puts, of files with one stamp as after a rebuild, the later part of a resource first.
func colderFirst(a, b *file) int {
	return cmp.Or(cmp.Compare(a.stamp, b.stamp), cmp.Compare(b.extents[0].Start, a.extents[0].Start))
}

// warm makes f the most recent file.
func (s *Store) warm(f *file) {
	f.stamp = s.stamps.Next()
	if s.loaded && !f.version.Resource.pinned {
		s.recency.Touch(&f.Node)
	}
}

// Rank counts as a use of key for eviction and expiry, and makes all its files the most recent.
func (s *Store) Rank(key string) {
	if r := s.catalog.rows[key]; r != nil && r.folded && r.sleeper.Value() == nil {
		s.rankFolded(r)
	} else if res := s.resource(key); res != nil && res.Current != nil {
		res.Accessed = time.Now()
		for _, f := range order.By(slices.Clone(res.Current.files), colderFirst) {
			s.warm(f)
		}
	}
	s.Changed()
}

// enlist adds a file with an old stamp to recency. It is put in its place when eviction next chooses.
func (s *Store) enlist(f *file) {
	s.recency.Touch(&f.Node)
	s.unsorted = true
}

func (s *Store) sortRecency() {
	if s.unsorted {
		s.unsorted = false
		for _, f := range order.By(slices.Collect(s.recency.ColdestFirst()), colderFirst) {
			s.recency.Touch(&f.Node)
		}
	}
}

// MarkEssential has the files that hold the ranges evicted after all others of v.
func (s *Store) MarkEssential(v *Version, ranges span.Set) {
	s.unfold(v)
	for _, r := range ranges {
		for _, e := range v.within(r) {
			if !e.file.essential {
				e.file.essential, v.essentials = true, append(v.essentials, e.file)
				s.warm(e.file)
				s.Changed()
			}
		}
	}
}

func (s *Store) warmEssentials(v *Version) {
	for _, f := range v.essentials {
		s.warm(f)
	}
}

// place gives a new file its recency. One that nobody has read goes behind all that was lately read
// of its resource, so that the unwatched part of a film is evicted before the watched part.
func (s *Store) place(f *file) {
	s.warm(f)
	defer s.warmEssentials(f.version)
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
