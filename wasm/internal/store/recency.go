package store

import (
	"cmp"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
)

// sameSitting is how far back a read counts as "just watched".
const sameSitting = time.Hour

// colderFirst puts, of files with one stamp as after a rebuild, the later part of a resource first.
func colderFirst(a, b *file) int {
	return cmp.Or(cmp.Compare(a.stamp, b.stamp), cmp.Compare(b.extents[0].Start, a.extents[0].Start))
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
