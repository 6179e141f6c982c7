package store

import (
	"slices"
	"sort"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/lru"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// Resource is what is stored for one key.
type Resource struct {
	Key, Folder string
	// Current is served. Next, if set, replaces it once it is whole.
	Current, Next *Version
	// Accessed is the last use, and Checked when the origin last confirmed Current.
	Accessed, Checked time.Time
	// Written is when a page last sent the origin a PUT, POST or the like for it, or zero.
	Written time.Time
	// Settled is set when background fills are to leave the resource alone until it is read again.
	Settled bool
	// Played is set once enough of it has been played for a folder of fill "played" to want it all.
	Played bool
	// Evictions counts the times that eviction has settled it, since the worker started.
	Evictions int

	dir string
	// onDisk is set once it has a folder, and fresh while no catalog can list that folder.
	pinned, onDisk, fresh bool
	// ticketed is set while the tickets on disk may name it. ticket is its line, unless that is out of date.
	ticketed bool
	ticket   string
	// junk is what a scan found and did not take.
	junk []string
}

func (res *Resource) versions(yield func(*Version) bool) {
	for _, v := range [...]*Version{res.Current, res.Next} {
		if v != nil && !yield(v) {
			return
		}
	}
}

// bundled returns the resource's one file if that lies in a bundle, and otherwise nil.
func (res *Resource) bundled() *file {
	if v := res.Current; v.HasFiles() && v.files[0].bundle != nil {
		return v.files[0]
	}
	return nil
}

// Version is one state of a resource at the origin, and the part of it that is stored.
type Version struct {
	httprange.Representation
	Resource *Resource
	Stored   span.Set
	// Gone is set once the version has left the store. It then has no bytes, and takes none.
	Gone bool

	id    int64
	files []*file
	// extents is sorted, and no two overlap.
	extents     []extent
	diskBytes   int64
	recheckedAt time.Time
	// hold is nil unless the version is being read or filled.
	hold       *Hold
	essentials []*file
	// joined is the last body of many files that was lent. It is forgotten when any of them goes or changes.
	joined struct {
		span.Range
		body blob.Blob
	}
}

// Unstored returns a version that belongs to no store.
func Unstored(key string, rep httprange.Representation) *Version {
	return &Version{Representation: rep, Resource: &Resource{Key: key}, Gone: true}
}

// HasFiles reports whether anything is stored. v may be nil.
func (v *Version) HasFiles() bool { return v != nil && len(v.files) > 0 }

// Complete reports whether every byte is stored. v may be nil.
func (v *Version) Complete() bool {
	return v.HasFiles() && v.Size >= 0 && v.Stored.Covers(span.Range{End: v.Size})
}

// Event describes v.
func (v *Version) Event(kind event.Type) event.Event {
	return event.Event{Type: kind, URL: v.Resource.Key, Folder: v.Resource.Folder, Size: max(v.Size, 0)}
}

// file is one span file, or one member of a bundle.
type file struct {
	lru.Node[*file]
	version           *Version
	extents           []span.Range
	format, footerLen int64
	// bundle, if set, holds the body at at and the footer at footerAt.
	bundle       *bundle
	at, footerAt int64
	// pack marks a file that was made from smaller ones.
	pack bool
	// stamp orders files by recency across restarts.
	stamp       int64
	leasedUntil time.Time
	// lent is set if the lease was given since this worker started.
	lent bool
	// read is set once a reader has had any of the bytes.
	read bool
	// essential marks one without which a player cannot use the others.
	essential bool
	// body is set once the footer has proved the file.
	body      blob.Blob
	discarded bool
}

func (f *file) bodyLen() int64 { return span.Set(f.extents).Len() }

func (f *file) size() int64 { return f.bodyLen() + f.footerLen }

// seal makes f a new file of v, and returns its footer.
func (f *file) seal(v *Version) []byte {
	res := v.Resource
	tail := footer.Footer{URL: res.Key, Folder: res.Folder, Version: v.id, Representation: v.Representation, Extents: f.extents}.Encode()
	f.version, f.format, f.footerLen = v, footer.Format, int64(len(tail))
	return tail
}

func (f *file) spanName() spanName {
	return spanName{f.format, f.version.id, f.extents[0].Start, f.bodyLen(), f.footerLen, f.pack}
}

func (f *file) name() string { return f.spanName().String() }

func (f *file) path() string {
	if f.bundle != nil {
		return f.bundle.path()
	}
	return f.version.Resource.dir + "/" + f.name()
}

// extent is a run of the resource, and where it lies in a file's body.
type extent struct {
	span.Range
	file *file
	at   int64
}

func (e extent) slice(r span.Range) blob.Blob {
	r = e.Intersect(r)
	return e.file.body.Slice(e.at+r.Start-e.Start, e.at+r.End-e.Start)
}

// firstAfter returns the index of the first extent that ends past pos.
func (v *Version) firstAfter(pos int64) int {
	return sort.Search(len(v.extents), func(i int) bool { return v.extents[i].End > pos })
}

// within returns the extents that overlap r. The slice is good until the version changes.
func (v *Version) within(r span.Range) []extent {
	from := v.firstAfter(r.Start)
	to := from
	for to < len(v.extents) && v.extents[to].Overlaps(r) {
		to++
	}
	return v.extents[from:to]
}

// add indexes f, unless some of its bytes are stored already.
func (v *Version) add(f *file) bool {
	if slices.ContainsFunc(f.extents, v.Stored.Overlaps) {
		return false
	}
	f.version, f.Value = v, f
	v.files = append(v.files, f)
	if f.essential {
		v.essentials = append(v.essentials, f)
	}
	v.diskBytes += f.size()
	var at int64
	for _, r := range f.extents {
		if !r.Empty() {
			v.extents = slices.Insert(v.extents, v.firstAfter(r.Start), extent{r, f, at})
			v.Stored.Add(r)
			at += r.Len()
		}
	}
	return true
}

// remove takes the chosen files out of the index, and returns them.
func (v *Version) remove(chosen func(*file) bool) (removed []*file) {
	v.files = slices.DeleteFunc(v.files, func(f *file) bool {
		if f.discarded = chosen(f); f.discarded {
			removed = append(removed, f)
			v.diskBytes -= f.size()
			v.joined.body = nil
			for _, r := range f.extents {
				v.Stored.Remove(r)
			}
		}
		return f.discarded
	})
	v.extents = slices.DeleteFunc(v.extents, func(e extent) bool { return e.file.discarded })
	v.essentials = slices.DeleteFunc(v.essentials, func(f *file) bool { return f.discarded })
	return removed
}
