package index

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

// writeLands is how long a page's write may take to change the resource at its origin.
const writeLands = 5 * time.Minute

// Begin starts an empty version of a resource that has been looked up. It takes the place of all
// others or, as a replacement, waits beside the current one for Promote.
func (x *Index) Begin(key, folder string, rep httprange.Representation, replacement bool) *Version {
	res := x.resources[key]
	if res == nil {
		res = &Resource{State: stored.State{Key: key, Folder: folder, Accessed: time.Now()}}
		x.insert(res, "")
	}
	v := &Version{Representation: rep, Resource: res, ID: x.config.Stamps.Next()}
	x.retire(res.Next)
	if replacement && res.Current != nil {
		res.Next = v
		x.edited(res, Stale{Ticket: true})
	} else {
		res.Folder = folder
		x.serve(v)
	}
	return v
}

// Promote serves a replacement from now on, and drops what it replaces.
func (x *Index) Promote(v *Version) {
	if v.Resource.Next == v {
		x.serve(v)
	}
}

func (x *Index) serve(v *Version) {
	res := v.Resource
	x.retire(res.Current)
	res.Current, res.Next, res.Checked = v, nil, time.Now()
	x.edited(res, Stale{Row: true, Written: res.clearWritten()})
}

func (res *Resource) clearWritten() (was bool) {
	was, res.Written = !res.Written.IsZero(), time.Time{}
	return was
}

// Drop forgets a version at once, with its replacement. v may be nil.
func (x *Index) Drop(v *Version) {
	if v != nil && !v.Gone {
		x.retire(v.Resource.Next)
		x.retire(v)
		x.tidy(v.Resource)
	}
}

// retire takes v, which may be nil, out of its resource.
func (x *Index) retire(v *Version) {
	if v == nil {
		return
	}
	x.discard(v, slices.Clone(v.files))
	v.Gone = true
	if res := v.Resource; res.Current == v {
		res.Current = nil
	} else if res.Next == v {
		res.Next = nil
	}
}

func (x *Index) discard(v *Version, files []*File) {
	if len(files) > 0 {
		v.remove(files)
		x.edited(v.Resource, Stale{Row: true, Ticket: true, Files: files})
	}
}

// tidy forgets what has become empty. Before the index is loaded an empty resource stays, so that
// neither the catalog nor another scan brings it back.
func (x *Index) tidy(res *Resource) {
	for v := range res.Versions {
		if !v.HasFiles() && v.hold == nil {
			x.retire(v)
		}
	}
	if res.Current == nil && res.Next != nil {
		res.Current, res.Next = res.Next, nil
		x.edited(res, Stale{Row: true})
	}
	if res.Current == nil && x.active && x.resources[res.Key] == res {
		x.edited(res, Stale{Row: true, Written: res.clearWritten()})
		delete(x.resources, res.Key)
	}
}

// Hold is what eviction must leave of a version that is being read or filled.
type Hold struct {
	// Needed is safe from other resources. From its own only Near is, so that a window can move.
	Needed, Near span.Set
}

// Hold replaces v's hold, which is nil for none. A version that is held stays, even when it is empty.
func (x *Index) Hold(v *Version, hold *Hold) { v.hold = hold }

// Release tells that v is no longer in use. It goes if it is empty or its size was never learnt.
func (x *Index) Release(v *Version) {
	v.hold = nil
	if !v.HasFiles() || v.Size < 0 {
		x.Drop(v)
	}
}

// set changes one saved field of res, on which no ticket depends.
func set[T comparable](x *Index, res *Resource, field *T, value T) {
	if *field != value {
		*field = value
		x.edited(res, Stale{Row: true})
	}
}

// SetSize notes the size of a version that began without one.
func (x *Index) SetSize(v *Version, size int64) { set(x, v.Resource, &v.Size, max(v.Size, size)) }

// SetAccessed notes a use of v's resource, without making any file more recent.
func (x *Index) SetAccessed(v *Version, at time.Time) {
	x.nextExpiry = min(x.nextExpiry, x.expiryAfter(v.Resource, at))
	set(x, v.Resource, &v.Resource.Accessed, at)
}

// SetPlayed changes the Played of v's resource.
func (x *Index) SetPlayed(v *Version, played bool) { set(x, v.Resource, &v.Resource.Played, played) }

// SetFillStopped changes the Stopped of v's resource.
func (x *Index) SetFillStopped(v *Version, stopped bool) {
	set(x, v.Resource, &v.Resource.Stopped, stopped)
}

// MarkManifest notes that v, which format 1 stored, is a manifest. None of that size has had a ticket.
func (x *Index) MarkManifest(v *Version) { set(x, v.Resource, &v.Manifest, true) }

// Confirm notes that the origin still has v, and what it now says of it.
func (x *Index) Confirm(v *Version, details httprange.Details) {
	before, res := v.Details, v.Resource
	// Where the stored bytes came from is not changed by where others come from now.
	v.Headers, v.Reuse, v.Manifest = details.Headers, details.Reuse, v.Manifest || details.Manifest
	res.Checked = time.Now()
	landed := time.Since(res.Written) > writeLands
	x.edited(res, Stale{Row: true, Ticket: v.Details != before, Written: landed && res.clearWritten()})
}

// SetType changes v's media type.
func (e Editor) SetType(v *Version, mediaType string) {
	v.Type = mediaType
	e.x.edited(v.Resource, Stale{Row: true, Ticket: true})
}

// SetWritten notes that res may be changing at its origin.
func (e Editor) SetWritten(res *Resource) {
	res.Written = time.Now()
	e.x.edited(res, Stale{Row: true, Ticket: true})
}

// Admit adds a file that has been written to v, in place of those that it was copied from, if any.
// It refuses if v or one of those has gone meanwhile, or if v has any of the bytes in another file.
// The file keeps a stamp that it comes with only while the index is being loaded.
func (e Editor) Admit(v *Version, written stored.File, sources ...*File) bool {
	overlaps := len(sources) == 0 && slices.ContainsFunc(written.Extents, v.Stored.Overlaps)
	if v.Gone || overlaps || slices.ContainsFunc(sources, isGone) {
		return false
	}
	for _, f := range sources {
		written.Read, written.Essential = written.Read || f.Read, written.Essential || f.Essential
	}
	e.x.discard(v, sources)
	if f := v.add(written); f.Stamp == 0 || e.x.active {
		e.x.place(f)
	}
	e.x.edited(v.Resource, Stale{Row: true})
	return true
}

// Move notes that a member has been copied to another bundle, unless it has gone meanwhile.
// Its ticket is harmless, as that names a file which is about to be removed.
func (e Editor) Move(f *File, to stored.Span) bool {
	if f.Gone {
		return false
	}
	old := *f
	f.Span = to
	e.x.edited(f.Version.Resource, Stale{Row: true, Files: []*File{&old}})
	return true
}

// Lose takes out files of v that are missing or damaged. Nobody can be reading those.
func (e Editor) Lose(v *Version, files ...*File) {
	for _, f := range files {
		f.lent = false
	}
	e.x.discard(v, files)
	e.x.tidy(v.Resource)
}
