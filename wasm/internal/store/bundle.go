package store

import (
	"errors"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// A whole resource of up to memberBytes may be one of up to bundleMembers in a bundle of up to bundleBytes.
	memberBytes   = 1 << 20
	bundleMembers = 256
	bundleBytes   = 8 << 20
)

// bundle is one file with the bodies of several small resources, and then their footers in the same
// order. A resource is in a bundle or has a folder, never both: where a crash leaves both, the folder wins.
type bundle struct {
	format, id, bodyLen, footersLen int64
	// live counts the bytes of the members that are in the index. The rest are holes.
	live int64
	// hashes has the keyHash of each member.
	hashes []byte
	holed  bool
	// evicted is the stamp of the most recent member that eviction took, or 0.
	evicted int64
}

// bundles is every bundle on disk.
type bundles struct {
	byID map[int64]*bundle
	// holed lists those that may have holes. After a failure to mend one they wait until restUntil.
	holed     []*bundle
	restUntil time.Time
	// largest is the most bytes that any has had since there were none.
	largest int64
}

func (b *bundle) size() int64 { return b.bodyLen + b.footersLen }

// name is "f<format>-<id>-<length of the bodies>-<length of the footers>.pack".
func (b *bundle) name() string {
	name := []byte("f" + strconv.FormatInt(b.format, 10))
	for _, number := range [...]int64{b.id, b.bodyLen, b.footersLen} {
		name = strconv.AppendInt(append(name, '-'), number, 10)
	}
	return string(name) + ".pack"
}

func (b *bundle) path() string { return bundlesDir + "/" + b.name() }

func (b *bundle) encloses(f *file) bool {
	return 0 <= f.at && f.at <= b.bodyLen-f.bodyLen() && b.bodyLen <= f.footerAt && f.footerAt <= b.size()-f.footerLen
}

// parseBundleName fails with footer.ErrNewer or footer.ErrDamaged.
func parseBundleName(name string) (*bundle, error) {
	var numbers [4]int64
	for i, field := range strings.SplitN(strings.TrimSuffix(strings.TrimPrefix(name, "f"), ".pack"), "-", len(numbers)) {
		numbers[i], _ = httprange.Number(field)
	}
	b := &bundle{format: numbers[0], id: numbers[1], bodyLen: numbers[2], footersLen: numbers[3]}
	switch {
	case strings.HasPrefix(name, "f") && numbers[0] > footer.Format:
		return nil, footer.ErrNewer
	case b.name() != name || b.format < 2 || b.id == 0 || b.footersLen == 0 || b.size() > bundleBytes:
		return nil, footer.ErrDamaged
	}
	return b, nil
}

// listBundles leaves out those of a newer format.
func (s *Store) listBundles() (found []*bundle, junk []string, err error) {
	entries, err := s.dir.List(bundlesDir)
	for _, entry := range entries {
		if b, err := parseBundleName(entry.Name()); err == nil {
			found = append(found, b)
		} else if isDamage(err) {
			junk = append(junk, entry.Name())
		}
	}
	return found, junk, err
}

// addBundle counts b, unless it is counted, and returns the bundle that stands for its file.
func (s *Store) addBundle(b *bundle) *bundle {
	if known := s.bundles.byID[b.id]; known != nil {
		return known
	}
	s.bundles.byID[b.id], s.bundles.largest = b, max(s.bundles.largest, b.size())
	s.stamps.Pass(b.id)
	s.used += b.size()
	return b
}

func (s *Store) forgetBundle(b *bundle) {
	if delete(s.bundles.byID, b.id); len(s.bundles.byID) == 0 {
		s.bundles.largest = 0
	}
	s.used -= b.size()
	s.directory.stale = true
	s.Changed()
}

// openBundle returns the file and its footers.
func (s *Store) openBundle(b *bundle) (whole blob.Blob, footers []byte, err error) {
	if whole, err = s.dir.Open(b.path()); err != nil {
		return nil, nil, err
	}
	if whole.Len() != b.size() {
		return nil, nil, footer.ErrDamaged
	}
	footers, err = s.dir.Copy(whole.Slice(b.bodyLen, b.size()))
	return whole, footers, err
}

// scanBundle builds b's members from its footers, of which one that is wrong spoils all. It changes nothing.
func (s *Store) scanBundle(b *bundle) (members []*Resource, err error) {
	_, footers, err := s.openBundle(b)
	if err != nil {
		return nil, err
	}
	at := b.bodyLen
	for end := int64(len(footers)); end > 0; {
		if end < footer.TrailerBytes || footer.Len(footers[end-footer.TrailerBytes:]) > end {
			return nil, footer.ErrDamaged
		}
		start := end - footer.Len(footers[end-footer.TrailerBytes:])
		read, err := footer.Decode(footers[start:end])
		if err != nil {
			return nil, err
		}
		if at -= read.Size; at < 0 || read.Legacy || !slices.Equal(read.Extents, []span.Range{{End: read.Size}}) {
			return nil, footer.ErrDamaged
		}
		s.stamps.Pass(read.Version)
		seen := time.UnixMicro(read.Version)
		res := &Resource{Key: read.URL, Folder: read.Folder, dir: dirName(read.URL), Accessed: seen, Checked: seen}
		res.Current = &Version{Representation: read.Representation, Resource: res, id: read.Version}
		res.Current.add(&file{
			extents: read.Extents, format: footer.Format, footerLen: end - start, stamp: read.Version,
			bundle: b, at: at, footerAt: b.bodyLen + start,
		})
		members, end = append(members, res), start
	}
	if at != 0 {
		return nil, footer.ErrDamaged
	}
	return members, nil
}

// parcel is a file on its way into a bundle.
type parcel struct {
	*file
	body   []blob.Blob
	footer []byte
	state  parcelState
	err    error
}

// writeBundle makes a bundle of the parcels, and moves their files into it. It needs the gate.
func (s *Store) writeBundle(parcels []*parcel) error {
	b := &bundle{format: footer.Format, id: s.stamps.Next()}
	var parts []blob.Blob
	var footers []byte
	for _, p := range parcels {
		parts, footers = append(parts, p.body...), append(footers, p.footer...)
		b.bodyLen += p.bodyLen()
	}
	parts, b.footersLen = append(parts, blob.Bytes(footers)), int64(len(footers))
	s.addBundle(b)
	s.directory.stale = true
	err := s.dir.Write(b.path(), parts...)
	if errors.Is(err, fs.ErrNotExist) {
		if err = s.dir.Mkdir(bundlesDir); err == nil {
			err = s.dir.Write(b.path(), parts...)
		}
	}
	at, footerAt := int64(0), b.bodyLen
	for _, p := range parcels {
		if f, res := p.file, p.version.Resource; err == nil && !f.discarded {
			if f.bundle != nil {
				f.bundle.live -= f.size()
			}
			f.bundle, f.at, f.footerAt, f.body, res.ticket = b, at, footerAt, nil, ""
			s.count(b, res.Key, f.size())
		}
		at, footerAt = at+p.bodyLen(), footerAt+p.footerLen
	}
	if b.live < b.size() {
		s.noteHole(b)
	}
	return err
}

// unbundle gives a resource that is in a bundle a folder and a span instead. It needs the gate.
func (s *Store) unbundle(res *Resource) error {
	member := res.bundled()
	if member == nil {
		return nil
	}
	v := member.version
	s.unfold(v)
	body, err := s.Read(v, member.extents[0])
	f := &file{extents: member.extents, read: member.read, essential: member.essential}
	if err == nil {
		err = s.write(v, f, []blob.Blob{body})
	}
	switch {
	case member.discarded && err == nil:
		s.throwAway(f)
	case member.discarded:
	case err != nil:
		return err
	default:
		s.discardAll(v, func(*file) bool { return true })
		return s.admit(f)
	}
	return nil
}
