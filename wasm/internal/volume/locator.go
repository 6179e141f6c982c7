package volume

import (
	"encoding/binary"
	"hash/crc32"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// ScanAtOnce is how many directories or bundles are worth reading at the same time.
const ScanAtOnce = 8

// locator finds a resource's bundle before the catalog is read. It has four bytes for each member,
// and is only a hint: the bundle's footers are the proof, and bundles that it lacks are read.
type locator struct {
	// hashes is by the bundle's name. It is nil until the file is read.
	hashes map[string]string
	// complete is set once hashes has every bundle, and retired once the index has every member.
	complete, retired bool
	// stale is set while the file needs to be written.
	stale   bool
	reading turn.Gate
}

func keyHash(key string) []byte {
	return binary.LittleEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte(key)))
}

// readLocator takes a file that is missing or damaged to be empty.
func (v *Volume) readLocator() {
	if v.locator.hashes != nil {
		return
	}
	data, _ := v.root.ReadFile(locatorFile)
	v.locator.hashes = map[string]string{}
	if r, err := record.Open(data); err == nil {
		for range r.More {
			name := r.Text()
			v.locator.hashes[name] = r.Text()
		}
	}
}

// findMember returns key's resource as a bundle has it, or one without versions.
func (v *Volume) findMember(key string) (found stored.Resource, err error) {
	l := &v.locator
	defer v.root.Turn.Enter(&l.reading)()
	if l.retired {
		return found, nil
	}
	v.readLocator()
	if found, err = v.searchLocator(key); found.Versions != nil || err != nil || l.complete {
		return found, err
	}
	all, _, err := v.listBundles()
	v.root.Turn.Each(len(all), ScanAtOnce, func(i int) {
		name := all[i].name()
		if _, listed := l.hashes[name]; listed {
			return
		}
		members, failure := v.readMembers(all[i])
		if failure != nil && !IsDamage(failure) {
			err = failure
		}
		for _, member := range members {
			l.hashes[name], l.stale = l.hashes[name]+string(keyHash(member.Key)), true
		}
	})
	if err != nil {
		return found, err
	}
	l.complete = true
	return v.searchLocator(key)
}

func (v *Volume) searchLocator(key string) (stored.Resource, error) {
	hash := string(keyHash(key))
	for name, hashes := range v.locator.hashes {
		b, err := parseBundleName(name)
		if err != nil || !strings.Contains(hashes, hash) {
			continue
		}
		members, err := v.readMembers(b)
		if err != nil && !IsDamage(err) {
			return stored.Resource{}, err
		}
		for _, member := range members {
			if member.Key == key {
				v.addBundle(b)
				return member, nil
			}
		}
	}
	return stored.Resource{}, nil
}

// RetireLocator tells that every member has been claimed. It reports whether the file is out of date.
func (v *Volume) RetireLocator() (stale bool) {
	l := &v.locator
	defer v.root.Turn.Enter(&l.reading)()
	v.readLocator()
	l.stale = l.stale || len(l.hashes) != len(v.byID)
	for _, b := range v.byID {
		l.stale = l.stale || l.hashes[b.name()] == ""
	}
	for _, b := range v.unscanned {
		b.hashes = []byte(l.hashes[b.name()])
	}
	l.hashes, l.retired = nil, true
	return l.stale
}

// WriteLocator leaves out a bundle whose members are not known.
func (w Writer) WriteLocator() (err error) {
	if !w.v.locator.stale {
		return nil
	}
	var pairs []string
	for _, b := range w.v.byID {
		if len(b.hashes) > 0 {
			pairs = append(pairs, b.name(), string(b.hashes))
		}
	}
	if pairs == nil {
		err = w.v.root.Remove(locatorFile)
	} else {
		out := record.NewWriter()
		out.Len(len(pairs) / 2)
		out.Text(pairs...)
		err = w.v.root.Write(locatorFile, blob.Bytes(out.Seal()))
	}
	w.v.locator.stale = err != nil
	return err
}
