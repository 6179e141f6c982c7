package volume

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

// A whole resource of up to MaxMemberBytes may be one of up to MaxMembers in a bundle of up to MaxBundleBytes.
const (
	MaxMemberBytes = 1 << 20
	MaxMembers     = 256
	MaxBundleBytes = 8 << 20
)

// bundle is one file with the bodies of several small resources, and then their footers in the same order.
type bundle struct {
	format, id, bodyLen, footersLen int64
	// members has the keys of those that are in use, and live their size. The other bytes are holes.
	members []string
	live    int64
	// hashes has the keyHash of all members, also of the holes. It is empty if they are not known.
	hashes []byte
}

// bundles is every bundle that is known to be on disk.
type bundles struct {
	// holed holds those that have holes, and unscanned those that storage failed to let us read.
	byID, holed, unscanned map[int64]*bundle
	// largest is the most bytes that any has had since there were none.
	largest int64
}

func (b *bundle) size() int64 { return b.bodyLen + b.footersLen }

func (b *bundle) path() string { return bundlesDir + "/" + b.name() }

func (b *bundle) claim(key string, s stored.Span) {
	b.members, b.live, b.hashes = append(b.members, key), b.live+s.Size(), append(b.hashes, keyHash(key)...)
}

func (b *bundle) mayHold(key string) bool {
	return len(b.hashes) == 0 || bytes.Contains(b.hashes, keyHash(key))
}

func (b *bundle) release(key string, s stored.Span) {
	at := slices.Index(b.members, key)
	b.members, b.live = slices.Delete(b.members, at, at+1), b.live-s.Size()
}

// LargestBundle is the room that it may take to copy a bundle.
func (bs *bundles) LargestBundle() int64 { return bs.largest }

// Holed returns the bundles that hold discarded bytes. Those leave the disk when the bundle does.
func (bs *bundles) Holed() []int64 { return slices.Collect(maps.Keys(bs.holed)) }

// Members returns the keys of a bundle's members that are in use.
func (bs *bundles) Members(id int64) []string {
	if b := bs.byID[id]; b != nil {
		return slices.Clone(b.members)
	}
	return nil
}

// Encloses reports whether a member, as a row describes it, lies inside a bundle that is on disk.
func (bs *bundles) Encloses(s stored.Span) bool {
	b := bs.byID[s.Bundle]
	if b == nil {
		return false
	}
	return 0 <= s.At && s.At <= b.bodyLen-s.BodyLen() && b.bodyLen <= s.FooterAt && s.FooterAt <= b.size()-s.FooterLen
}

// Unclaimed returns the bundles that have bytes which are not in use.
func (bs *bundles) Unclaimed() (ids []int64) {
	for id, b := range bs.byID {
		if b.live != b.size() {
			ids = append(ids, id)
		}
	}
	return ids
}

// addBundle counts b, unless it is counted.
func (v *Volume) addBundle(b *bundle) {
	if v.byID[b.id] == nil {
		v.byID[b.id], v.largest = b, max(v.largest, b.size())
		v.config.Stamps.Pass(b.id)
		v.used += b.size()
	}
}

// listBundles leaves out those of a newer format.
func (v *Volume) listBundles() (found []*bundle, junk []string, err error) {
	entries, err := v.root.List(bundlesDir)
	for _, entry := range entries {
		if b, err := parseBundleName(entry.Name()); err == nil {
			found = append(found, b)
		} else if IsDamage(err) {
			junk = append(junk, entry.Name())
		}
	}
	return found, junk, err
}

// ListBundles counts every bundle on disk, and removes what else lies among them. It returns those
// that were counted and are missing, which count as holed from now on.
func (w Writer) ListBundles() (missing []int64, err error) {
	found, junk, err := w.v.listBundles()
	if err != nil {
		return nil, err
	}
	absent := maps.Clone(w.v.byID)
	for _, b := range found {
		w.v.addBundle(b)
		delete(absent, b.id)
	}
	maps.Copy(w.v.holed, absent)
	for _, name := range junk {
		_ = w.v.root.Remove(bundlesDir + "/" + name) // the next listing tries again
	}
	return slices.Collect(maps.Keys(absent)), nil
}

// ScanBundle offers each member of a listed bundle to be claimed. What is not claimed then is a hole,
// and so is all of a damaged bundle. It fails only because storage does.
func (v *Volume) ScanBundle(id int64, offer func(stored.Resource)) error {
	b := v.byID[id]
	members, err := v.readMembers(b)
	delete(v.unscanned, id)
	if errors.Is(err, footer.ErrNewer) {
		return nil
	} else if err != nil && !IsDamage(err) {
		v.unscanned[id] = b
		return err
	}
	var hashes []byte
	for _, member := range members {
		offer(member)
		hashes = append(hashes, keyHash(member.Key)...)
	}
	b.hashes = hashes
	if b.live != b.size() {
		v.holed[id] = b
	}
	return nil
}

func (v *Volume) openBundle(b *bundle) (whole blob.Blob, footers []byte, err error) {
	if whole, err = v.openExact(b.path(), b.size()); err != nil {
		return nil, nil, err
	}
	footers, err = v.root.Copy(whole.Slice(b.bodyLen, b.size()))
	return whole, footers, err
}

// readMembers reads the footers from the last. One that is wrong spoils all.
func (v *Volume) readMembers(b *bundle) (members []stored.Resource, err error) {
	_, footers, err := v.openBundle(b)
	if err != nil {
		return nil, err
	}
	at := b.bodyLen
	for end := b.footersLen; end > 0; {
		if end < footer.TrailerBytes || footer.Len(footers[end-footer.TrailerBytes:]) > end {
			return nil, footer.ErrDamaged
		}
		start := end - footer.Len(footers[end-footer.TrailerBytes:])
		read, err := footer.Decode(footers[start:end])
		if err != nil {
			return nil, err
		}
		at -= read.Size
		if at < 0 || read.Legacy || !slices.Equal(read.Extents, []span.Range{{End: read.Size}}) {
			return nil, footer.ErrDamaged
		}
		v.config.Stamps.Pass(read.Version)
		s := stored.Span{VersionID: read.Version, Extents: read.Extents, Format: b.format, FooterLen: end - start, Bundle: b.id, At: at, FooterAt: b.bodyLen + start}
		seen := time.UnixMicro(read.Version)
		members = append(members, stored.Resource{
			State:    stored.State{Key: read.URL, Folder: read.Folder, Scope: read.Scope, Accessed: seen, Checked: seen},
			Versions: []stored.Version{{ID: read.Version, Representation: read.Representation, Files: []stored.File{{Span: s, Stamp: read.Version}}}},
		})
		end = start
	}
	if at != 0 {
		return nil, footer.ErrDamaged
	}
	return members, nil
}

// WriteBundle makes a bundle of the drafts, and returns where each lies. They are then in use.
func (w Writer) WriteBundle(drafts []Draft) (spans []stored.Span, err error) {
	b := &bundle{format: footer.Format, id: w.v.config.Stamps.Next()}
	var parts []blob.Blob
	var footers []byte
	for _, d := range drafts {
		d.Bundle, d.At, d.FooterAt = b.id, b.bodyLen, int64(len(footers))
		parts, footers, spans = append(parts, d.body...), append(footers, d.footer...), append(spans, d.Span)
		b.bodyLen += d.BodyLen()
	}
	parts, b.footersLen = append(parts, blob.Bytes(footers)), int64(len(footers))
	w.v.addBundle(b)
	w.v.locator.stale = true
	if err := w.inDir(bundlesDir, true, func() error { return w.v.root.Write(b.path(), parts...) }); err != nil {
		w.v.holed[b.id] = b
		return nil, err
	}
	for i, d := range drafts {
		spans[i].FooterAt += b.bodyLen
		b.claim(d.key, d.Span)
	}
	return spans, nil
}

// LoadBundle reads a bundle into the host's memory, and returns a function that makes a draft of a member.
func (v *Volume) LoadBundle(id int64) (draft func(key string, s stored.Span) Draft, err error) {
	b := v.byID[id]
	whole, footers, err := v.openBundle(b)
	if err == nil {
		v.root.Turn.Block(func() { whole, err = whole.Load() })
	}
	return func(key string, s stored.Span) Draft {
		return Draft{s, key, []blob.Blob{whole.Slice(s.At, s.At+s.BodyLen())}, footers[s.FooterAt-b.bodyLen:][:s.FooterLen]}
	}, err
}

// RemoveEmptyBundles removes the holed bundles that have no member in use.
func (w Writer) RemoveEmptyBundles() (err error) {
	holed := w.v.Holed()
	w.v.root.Turn.Each(len(holed), removeAtOnce, func(i int) {
		b := w.v.holed[holed[i]]
		if len(b.members) > 0 {
			return
		}
		if failure := w.v.root.Remove(b.path()); failure != nil {
			err = failure
			return
		}
		delete(w.v.byID, b.id)
		delete(w.v.holed, b.id)
		delete(w.v.unscanned, b.id)
		w.v.used, w.v.locator.stale = w.v.used-b.size(), true
	})
	if len(w.v.byID) == 0 {
		w.v.largest = 0
	}
	return err
}
