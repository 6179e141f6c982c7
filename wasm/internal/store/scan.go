package store

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// isDamage tells a file that is missing or wrong from storage that merely failed to answer, which
// is no reason to drop anything.
func isDamage(err error) bool {
	return errors.Is(err, footer.ErrDamaged) || errors.Is(err, fs.ErrNotExist)
}

// scan builds a resource from its folder's listing and as few footers as it can. It changes nothing.
// The result has no Current version if the folder holds nothing of use.
func (s *Store) scan(dir string, pos int64) (*Resource, error) {
	entries, err := s.dir.List(dir)
	if err != nil {
		return nil, err
	}
	res := &Resource{dir: dir, onDisk: true}
	byVersion := map[int64][]spanName{}
	for _, entry := range entries {
		switch name, err := parseName(entry.Name()); {
		case errors.Is(err, footer.ErrNewer):
			return nil, err
		case entry.Name() == writtenFile:
			res.Written = time.Now()
		case err != nil:
			res.junk = append(res.junk, entry.Name())
		default:
			byVersion[name.version] = append(byVersion[name.version], name)
		}
	}
	for _, id := range slices.Backward(order.By(slices.Collect(maps.Keys(byVersion)), cmp.Compare)) {
		s.stamps.Pass(id)
		v, err := s.scanVersion(res, id, order.By(byVersion[id], scanOrder(pos)))
		if err != nil {
			return nil, err
		}
		res.offer(v)
	}
	if res.Current != nil {
		res.Checked = time.UnixMicro(res.Current.id)
		res.Accessed = res.Checked
	}
	return res, nil
}

// offer takes versions newest first. The newest is served, unless it is a replacement that has not
// caught up with a complete older one.
func (res *Resource) offer(v *Version) {
	usable := v.HasFiles() && v.Size >= 0
	switch {
	case usable && res.Current == nil:
		res.Current = v
	case v.Complete() && !res.Current.Complete():
		res.Current, res.Next = v, res.Current
	default:
		for _, f := range v.files {
			res.junk = append(res.junk, f.name())
		}
	}
}

func (s *Store) scanVersion(res *Resource, id int64, names []spanName) (*Version, error) {
	v := &Version{Resource: res, id: id}
	v.Size = -1
	for _, name := range names {
		f := &file{extents: []span.Range{{Start: name.offset, End: name.offset + name.bodyLen}}, format: name.format, footerLen: name.footerLen, pack: name.pack, stamp: id}
		var err error
		if name.pack || v.Size < 0 {
			var read footer.Footer
			if f.body, read, err = s.openSpan(res.dir, name); err == nil {
				f.extents = read.Extents
				if v.Size < 0 {
					res.Key, res.Folder, v.Representation = read.URL, read.Folder, read.Representation
				}
			}
		}
		if err != nil && !isDamage(err) {
			return nil, err
		}
		if err != nil || v.Size >= 0 && f.extents[len(f.extents)-1].End > v.Size || !v.add(f) {
			res.junk = append(res.junk, name.String())
		}
	}
	return v, nil
}

// scanOrder puts packs first, the larger before the smaller: after a crash a pack wins over the
// files that it was made from. Next is the span at pos. The rest follow from the last, which alone
// knows the size of a body that came without a length.
func scanOrder(pos int64) func(a, b spanName) int {
	rank := func(n spanName) int64 {
		switch {
		case n.pack:
			return span.Endless + n.bodyLen
		case n.offset <= pos && pos < n.offset+n.bodyLen:
			return span.Endless
		default:
			return n.offset
		}
	}
	return func(a, b spanName) int { return cmp.Compare(rank(b), rank(a)) }
}

func (s *Store) openSpan(dir string, name spanName) (body blob.Blob, read footer.Footer, err error) {
	whole, err := s.dir.Open(dir + "/" + name.String())
	if err != nil {
		return nil, read, err
	}
	if whole.Len() != name.bodyLen+name.footerLen {
		return nil, read, footer.ErrDamaged
	}
	if read, err = s.prove(dir, name, whole.Slice(name.bodyLen, whole.Len())); err != nil {
		return nil, read, err
	}
	return whole.Slice(0, name.bodyLen), read, nil
}

// prove checks that a file's footer agrees with its name and folder. The URL in the
// footer that it returns is the key.
func (s *Store) prove(dir string, name spanName, tail blob.Blob) (footer.Footer, error) {
	read, err := s.readFooter(tail)
	if err != nil {
		return read, err
	}
	if read.Legacy {
		read.URL, read.Folder = s.config.Router.Place(read.URL)
		read.Version = name.version
	}
	described := spanName{name.format, read.Version, read.Extents[0].Start, read.BodyLen(), name.footerLen, name.pack}
	if described != name || !name.pack && len(read.Extents) > 1 || dirName(read.URL) != dir {
		return read, footer.ErrDamaged
	}
	return read, nil
}

func (s *Store) readFooter(tail blob.Blob) (footer.Footer, error) {
	data, err := s.dir.Copy(tail)
	if err != nil {
		return footer.Footer{}, err
	}
	return footer.Decode(data)
}
