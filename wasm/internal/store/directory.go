package store

import (
	"encoding/binary"
	"hash/crc32"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// directory finds a resource's bundle before the index is loaded. It has four bytes for each member,
// and is only a hint: the bundle's footers are the proof, and bundles that it lacks are read.
type directory struct {
	// hashes is by the bundle's name. It is nil until the file is read, and once the index is loaded.
	hashes map[string]string
	// complete is set once hashes has every bundle, and stale while the file needs to be written.
	complete, stale bool
	reading         turn.Gate
}

func keyHash(key string) []byte {
	return binary.LittleEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte(key)))
}

// readDirectory takes a file that is missing or damaged to be empty.
func (s *Store) readDirectory() map[string]string {
	hashes := map[string]string{}
	data, _ := s.dir.ReadFile(directoryFile)
	if r, err := record.Open(data); err == nil {
		for range r.More {
			name := r.Text()
			hashes[name] = r.Text()
		}
	}
	return hashes
}

// findBundled returns key's resource as a bundle has it, or nil. It changes nothing in the index.
func (s *Store) findBundled(key string) (*Resource, error) {
	d := &s.directory
	defer s.turn.Enter(&d.reading)()
	if s.loaded {
		return nil, nil
	}
	if d.hashes == nil {
		d.hashes = s.readDirectory()
	}
	found, err := s.searchDirectory(key)
	if found != nil || err != nil || d.complete {
		return found, err
	}
	all, _, err := s.listBundles()
	s.turn.Each(len(all), scanAtOnce, func(i int) {
		name := all[i].name()
		if _, listed := d.hashes[name]; listed {
			return
		}
		members, failure := s.scanBundle(all[i])
		if failure != nil && !isDamage(failure) {
			err = failure
		}
		for _, res := range members {
			d.hashes[name], d.stale = d.hashes[name]+string(keyHash(res.Key)), true
		}
	})
	if d.complete = err == nil; err != nil {
		return nil, err
	}
	return s.searchDirectory(key)
}

func (s *Store) searchDirectory(key string) (*Resource, error) {
	hash := string(keyHash(key))
	for name, hashes := range s.directory.hashes {
		if !strings.Contains(hashes, hash) {
			continue
		}
		var members []*Resource
		b, err := parseBundleName(name)
		if err == nil {
			members, err = s.scanBundle(b)
		}
		if err != nil && !isDamage(err) {
			return nil, err
		}
		for _, res := range members {
			if res.Key == key {
				return res, nil
			}
		}
	}
	return nil, nil
}

// loadDirectory finds out whether the file lists just the bundles that there are.
func (s *Store) loadDirectory() {
	d := &s.directory
	defer s.turn.Enter(&d.reading)()
	if d.hashes == nil {
		d.hashes = s.readDirectory()
	}
	d.stale = d.stale || len(d.hashes) != len(s.bundles.byID)
	for _, b := range s.bundles.byID {
		d.stale = d.stale || d.hashes[b.name()] == ""
	}
	d.hashes, d.complete = nil, false
}

// writeDirectory needs the gate.
func (s *Store) writeDirectory() (err error) {
	if !s.directory.stale {
		return nil
	}
	w := record.NewWriter()
	w.Len(len(s.bundles.byID))
	for _, b := range s.bundles.byID {
		w.Text(b.name(), string(b.hashes))
	}
	if len(s.bundles.byID) == 0 {
		err = s.dir.Remove(directoryFile)
	} else {
		err = s.dir.Write(directoryFile, blob.Bytes(w.Seal()))
	}
	s.directory.stale = err != nil
	return err
}
