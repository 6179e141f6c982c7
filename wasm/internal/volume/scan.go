package volume

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

// Listing is the names in a resource's directory, sorted.
type Listing struct {
	Dir   string
	names []string
}

// List fails with footer.ErrNewer if a name is of a newer format.
func (v *Volume) List(dir string) (Listing, error) {
	entries, err := v.root.List(dir)
	listing := Listing{Dir: dir}
	for _, entry := range entries {
		if _, err := parseSpanName(entry.Name()); errors.Is(err, footer.ErrNewer) {
			return listing, err
		}
		listing.names = append(listing.names, entry.Name())
	}
	order.By(listing.names, strings.Compare)
	return listing, err
}

// Has reports whether a span's file is listed.
func (l Listing) Has(s stored.Span) bool {
	_, found := slices.BinarySearch(l.names, spanName(s))
	return found
}

// Sweep discards all that is listed and does not belong to the spans that are in use.
func (v *Volume) Sweep(l Listing, inUse []stored.Span) {
	d := v.directory(l.Dir)
	kept := map[string]bool{writtenNote: d.written}
	for _, s := range inUse {
		kept[spanName(s)] = true
	}
	for _, name := range l.names {
		if kept[name] || d.discards(name) {
			continue
		}
		if !slices.ContainsFunc(inUse, func(s stored.Span) bool { return strings.HasPrefix(name, typeNotePrefix(s.VersionID)) }) {
			v.throwAway(d, discarded{name: name})
		}
	}
	if d.unused() {
		v.trash[d.name] = d
	}
}

// Found is a resource as its files describe it. It has no versions if they hold nothing of use.
type Found struct {
	stored.Resource
	Listing
	// Bodies has handles to the files that were proved on the way.
	Bodies []Body
}

// Body is a handle to the body of a span.
type Body struct {
	stored.Span
	Handle blob.Blob
}

// Find looks for key in its directory, where it proves the span at pos, and then in the bundles.
// It is for the time before the bundles have been listed.
func (v *Volume) Find(key string, pos int64) (found Found, err error) {
	found, err = v.scan(DirName(key), pos)
	if err == nil && found.Versions == nil {
		found.Resource, err = v.findMember(key)
	}
	return found, err
}

// Scan reads a directory. One that it cannot read is Unreadable until a later scan can.
func (v *Volume) Scan(dir string) (Found, error) {
	found, err := v.scan(dir, 0)
	if err != nil {
		v.unread[dir] = err
	} else {
		delete(v.unread, dir)
	}
	return found, err
}

// Unscanned returns the directories and the bundles that storage failed to let us read.
func (v *Volume) Unscanned() (dirs []string, bundles []int64) {
	for dir, err := range v.unread {
		if !errors.Is(err, footer.ErrNewer) {
			dirs = append(dirs, dir)
		}
	}
	return dirs, slices.Collect(maps.Keys(v.unscanned))
}

// HasUnscanned reports whether there are any.
func (v *Volume) HasUnscanned() bool {
	dirs, bundles := v.Unscanned()
	return dirs != nil || bundles != nil
}

// MayHide reports whether anything that is Unscanned may hold key.
func (v *Volume) MayHide(key string) bool {
	for _, b := range v.unscanned {
		if b.mayHold(key) {
			return true
		}
	}
	err := v.Unreadable(key)
	return err != nil && !errors.Is(err, footer.ErrNewer)
}

// DiscardUnscanned needs a volume with nothing in use. A directory that cannot even be listed stays,
// since it may be of a newer format.
func (w Writer) DiscardUnscanned() {
	maps.Copy(w.v.holed, w.v.unscanned)
	dirs, _ := w.v.Unscanned()
	for _, dir := range dirs {
		if listing, err := w.v.List(dir); err == nil {
			w.v.Sweep(listing, nil)
		}
	}
}

// scan reads the listing and as few footers as it can. The newest version is served, unless it is a
// replacement that has not caught up with a complete older one.
func (v *Volume) scan(dir string, pos int64) (found Found, err error) {
	if found.Listing, err = v.List(dir); err != nil {
		return found, err
	}
	byVersion := map[int64][]stored.Span{}
	for _, name := range found.names {
		if s, err := parseSpanName(name); err == nil {
			byVersion[s.VersionID] = append(byVersion[s.VersionID], s)
		} else if name == writtenNote {
			found.Written = time.Now()
		}
	}
	for _, id := range slices.Backward(order.By(slices.Collect(maps.Keys(byVersion)), cmp.Compare)) {
		v.config.Stamps.Pass(id)
		version, complete, err := v.scanVersion(&found, order.By(byVersion[id], scanOrder(pos)))
		if err != nil {
			return found, err
		}
		if complete || found.Versions == nil && version.Files != nil && version.Size >= 0 {
			version.Type = correctedType(found.names, version)
			found.Versions = append([]stored.Version{version}, found.Versions...)
			found.Checked, found.Accessed = time.UnixMicro(id), time.UnixMicro(id)
		}
		if complete {
			break
		}
	}
	return found, nil
}

func (v *Volume) scanVersion(found *Found, spans []stored.Span) (version stored.Version, complete bool, err error) {
	version.ID, version.Size = spans[0].VersionID, -1
	var taken span.Set
	for _, s := range spans {
		if s.Pack || version.Size < 0 {
			body, read, err := v.openNamed(found.Dir, s)
			if IsDamage(err) {
				continue
			} else if err != nil {
				return version, false, err
			}
			s.Extents = read.Extents
			found.Bodies = append(found.Bodies, Body{s, body})
			if version.Size < 0 {
				found.Key, found.Folder, found.Scope = read.URL, read.Folder, read.Scope
				version.Representation = read.Representation
			}
		}
		pastEnd := version.Size >= 0 && s.Extents[len(s.Extents)-1].End > version.Size
		if !pastEnd && !slices.ContainsFunc(s.Extents, taken.Overlaps) {
			version.Files = append(version.Files, stored.File{Span: s, Stamp: version.ID})
			for _, extent := range s.Extents {
				taken.Add(extent)
			}
		}
	}
	return version, version.Files != nil && taken.Len() == version.Size, nil
}

// scanOrder puts packs first, the larger before the smaller: after a crash a pack wins over the
// files that it was made from. Next is the span at pos. The rest follow from the last, which alone
// knows the size of a body that came without a length.
func scanOrder(pos int64) func(a, b stored.Span) int {
	rank := func(s stored.Span) int64 {
		switch {
		case s.Pack:
			return span.Endless + s.BodyLen()
		case s.Extents[0].Has(pos):
			return span.Endless
		default:
			return s.Extents[0].Start
		}
	}
	return func(a, b stored.Span) int { return cmp.Compare(rank(b), rank(a)) }
}

// openNamed opens a file of which only the name is known.
func (v *Volume) openNamed(dir string, s stored.Span) (body blob.Blob, read footer.Footer, err error) {
	whole, err := v.openExact(dir+"/"+spanName(s), s.Size())
	if err != nil {
		return nil, read, err
	}
	if read, err = v.prove(s, whole.Slice(s.BodyLen(), s.Size())); err == nil && DirName(read.URL) != dir {
		err = footer.ErrDamaged
	}
	return whole.Slice(0, s.BodyLen()), read, err
}
