package index

import (
	"slices"
	"sort"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/lru"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

// Resource is what is stored for one key.
type Resource struct {
	stored.State
	// Current is served. Next, if set, replaces it once it is whole.
	Current, Next *Version
	// Evictions counts the times that eviction has stopped its fill, since the worker started.
	Evictions int

	// account is Router.AccountOf its key.
	account string
	pinned  bool
	// counted is its share of the index's sums.
	counted Sums
}

// Protected reports whether eviction spares the resource. It is false until the index is loaded.
func (res *Resource) Protected() bool { return res.pinned }

// Versions yields Current and Next, as far as they are set.
func (res *Resource) Versions(yield func(*Version) bool) {
	for _, v := range [...]*Version{res.Current, res.Next} {
		if v != nil && !yield(v) {
			return
		}
	}
}

// Files returns those of both versions. res may be nil.
func (res *Resource) Files() (files []*File) {
	if res != nil {
		for v := range res.Versions {
			files = append(files, v.files...)
		}
	}
	return files
}

// Member returns the resource's one file if that lies in a bundle, and otherwise nil. res may be nil.
func (res *Resource) Member() *File {
	if res != nil && res.Current.HasFiles() && res.Current.files[0].Bundle != 0 {
		return res.Current.files[0]
	}
	return nil
}

func (res *Resource) sums() (sums Sums) {
	for v := range res.Versions {
		sums.Bytes += v.DiskBytes
	}
	if res.pinned {
		sums.PinnedBytes = sums.Bytes
	}
	if res.Current.HasFiles() {
		sums.Resources = 1
	}
	return sums
}

// Version is one state of a resource at the origin, and the part of it that is stored.
type Version struct {
	httprange.Representation
	Resource *Resource
	// ID is when the version was first seen, in microseconds.
	ID     int64
	Stored span.Set
	// DiskBytes is the size of its files with their footers.
	DiskBytes int64
	// Gone is set once the version has left the store. It then has no bytes, and takes none.
	Gone bool

	files, essentials []*File
	// extents is sorted, and no two overlap.
	extents []Extent
	// hold is nil unless the version is being read or filled.
	hold *Hold
}

// HasFiles reports whether anything is stored. v may be nil.
func (v *Version) HasFiles() bool { return v != nil && len(v.files) > 0 }

// Files is good until the version changes.
func (v *Version) Files() []*File { return v.files }

// Complete reports whether every byte is stored. v may be nil.
func (v *Version) Complete() bool {
	return v.HasFiles() && v.Size >= 0 && v.Stored.Covers(span.Range{End: v.Size})
}

// Event describes v.
func (v *Version) Event(kind event.Type) event.Event {
	return event.Event{Type: kind, URL: v.Resource.Key, Folder: v.Resource.Folder, Size: max(v.Size, 0)}
}

// File is one span file, or one member of a bundle.
type File struct {
	stored.File
	Version *Version
	// Gone is set once the file has left the index.
	Gone bool

	// lent is set if it was leased since this worker started.
	lent bool
	node lru.Node[*File]
}

// Leased reports whether the browser may still be reading the file.
func (f *File) Leased() bool { return f.LeasedUntil != 0 && f.LeasedUntil > time.Now().UnixMilli() }

// Lent is Leased, for a lease that this worker gave.
func (f *File) Lent() bool { return f.lent && f.Leased() }

// Extent is a run of the resource that lies at At in a file's body.
type Extent struct {
	span.Range
	File *File
	At   int64
}

// firstAfter returns the index of the first extent that ends past pos.
func (v *Version) firstAfter(pos int64) int {
	return sort.Search(len(v.extents), func(i int) bool { return v.extents[i].End > pos })
}

// Within returns the extents that overlap r, in order. The slice is good until the version changes.
func (v *Version) Within(r span.Range) []Extent {
	from := v.firstAfter(r.Start)
	to := from
	for to < len(v.extents) && v.extents[to].Overlaps(r) {
		to++
	}
	return v.extents[from:to]
}

// add needs a file none of whose bytes are stored.
func (v *Version) add(saved stored.File) *File {
	f := &File{File: saved, Version: v}
	f.node.Value = f
	v.files = append(v.files, f)
	if f.Essential {
		v.essentials = append(v.essentials, f)
	}
	v.DiskBytes += f.Size()
	var at int64
	for _, r := range f.Extents {
		if !r.Empty() {
			v.extents = slices.Insert(v.extents, v.firstAfter(r.Start), Extent{r, f, at})
			v.Stored.Add(r)
			at += r.Len()
		}
	}
	return f
}

func (v *Version) remove(files []*File) {
	for _, f := range files {
		f.Gone = true
		f.node.Remove()
		v.DiskBytes -= f.Size()
		for _, r := range f.Extents {
			v.Stored.Remove(r)
		}
	}
	v.files = slices.DeleteFunc(v.files, isGone)
	v.essentials = slices.DeleteFunc(v.essentials, isGone)
	v.extents = slices.DeleteFunc(v.extents, func(e Extent) bool { return e.File.Gone })
}

func isGone(f *File) bool { return f.Gone }
