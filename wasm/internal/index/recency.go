package index

import (
	"cmp"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// lately is how far back a read counts as "just watched", in microseconds.
const lately = int64(time.Hour / time.Microsecond)

// colderFirst orders files by last use. If the stamps are equal, as after a rebuild, a resource's later part comes
// first.
func colderFirst(a, b *File) int {
	return cmp.Or(cmp.Compare(a.Stamp, b.Stamp), cmp.Compare(b.Extents[0].Start, a.Extents[0].Start))
}

// warm makes the files the most recent, the last most of all.
func (x *Index) warm(files ...*File) {
	for _, f := range files {
		f.Stamp = x.config.Stamps.Next()
		if x.active && !f.Version.Resource.pinned {
			x.recency.Touch(&f.node)
		}
	}
}

// warmAll keeps the order that the files have among themselves.
func (x *Index) warmAll(files []*File) { x.warm(order.By(slices.Clone(files), colderFirst)...) }

func (x *Index) sortRecency() {
	if x.unsorted {
		x.unsorted = false
		for _, f := range order.By(slices.Collect(x.recency.ColdestFirst()), colderFirst) {
			x.recency.Touch(&f.node)
		}
	}
}

// Touch notes that a reader has had r. Its first bytes become the most recent, as a reader of a
// long range may never get to the rest.
func (x *Index) Touch(v *Version, r span.Range) {
	v.Resource.Accessed = time.Now()
	for _, e := range slices.Backward(v.Within(r)) {
		e.File.Read = true
		x.warm(e.File)
	}
	x.warm(v.essentials...)
	x.edited(v.Resource, Stale{Row: true})
}

// Rank counts as a use of key for eviction and expiry, and makes all its files the most recent.
func (x *Index) Rank(key string) {
	if v := x.Current(key); v != nil {
		v.Resource.Accessed = time.Now()
		x.warmAll(v.files)
		x.edited(v.Resource, Stale{Row: true})
	}
}

// MarkEssential has the files that hold the ranges evicted after all others of v.
func (x *Index) MarkEssential(v *Version, ranges span.Set) {
	for _, r := range ranges {
		for _, e := range v.Within(r) {
			if e.File.markEssential() {
				x.warm(e.File)
				x.edited(v.Resource, Stale{Row: true})
			}
		}
	}
}

func (f *File) markEssential() (changed bool) {
	if f.Essential {
		return false
	}
	f.Essential, f.Version.essentials = true, append(f.Version.essentials, f)
	return true
}

// place gives a new file its recency. One that nobody has read goes behind all that was lately read
// of its resource, so that the unwatched part of a film is evicted before the watched part.
func (x *Index) place(f *File) {
	x.warm(f)
	defer x.warm(f.Version.essentials...)
	if f.Read || !f.node.Listed() {
		return
	}
	anchor := f
	for _, other := range f.Version.files {
		if other.Stamp > f.Stamp-lately && colderFirst(other, anchor) < 0 {
			anchor = other
		}
	}
	if anchor != f {
		f.Stamp = anchor.Stamp - 1
		f.node.PutBehind(&anchor.node)
	}
}
