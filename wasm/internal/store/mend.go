package store

import (
	"cmp"
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
)

// A member's bytes leave the disk when its bundle does. So a bundle with holes is mended: the
// members that are left are copied to a new one, and then the old one is removed.

var errResting = errors.New("a file that holds removed bytes could not be replaced a moment ago")

func (s *Store) noteHole(b *bundle) {
	if !b.holed {
		b.holed, s.bundles.holed = true, append(s.bundles.holed, b)
		s.Changed()
	}
}

// mendBundles needs the gate. The empty ones go first, which makes room for the copies.
func (s *Store) mendBundles() (err error) {
	if len(s.bundles.holed) == 0 {
		return nil
	}
	if time.Now().Before(s.bundles.restUntil) {
		return errResting
	}
	err = s.removeEmptyBundles()
	for _, b := range slices.Clone(s.bundles.holed) {
		if b.live > 0 {
			err = cmp.Or(s.copyMembers(b), s.removeEmptyBundles(), err)
		}
	}
	if err != nil {
		s.bundles.restUntil = time.Now().Add(lockedRests)
	}
	return err
}

func (s *Store) removeEmptyBundles() (err error) {
	holed := slices.Clone(s.bundles.holed)
	s.turn.Each(len(holed), removeAtOnce, func(i int) {
		switch b := holed[i]; b.live {
		case b.size():
			b.holed = false
		case 0:
			if failure := s.dir.Remove(b.path()); failure != nil {
				err = failure
				return
			}
			b.holed = false
			s.forgetBundle(b)
		}
	})
	// One that was whole may have had a hole noted since, and so be listed twice.
	seen := map[*bundle]bool{}
	s.bundles.holed = slices.DeleteFunc(s.bundles.holed, func(b *bundle) bool {
		twice := seen[b]
		seen[b] = true
		return !b.holed || twice
	})
	return err
}

// members unfolds those of b, and returns them coldest first.
func (s *Store) members(b *bundle) (found []*file) {
	for _, p := range s.catalog.pages {
		for _, r := range slices.Backward(p.rows) {
			if r.folded && r.bundle == b {
				s.unfoldRow(r)
			}
		}
	}
	for _, res := range s.resources {
		if f := res.bundled(); f != nil && f.bundle == b {
			found = append(found, f)
		}
	}
	return order.By(found, colderFirst)
}

func (s *Store) evictable(b *bundle) []*file {
	return slices.DeleteFunc(s.members(b), func(f *file) bool { return f.version.Resource.pinned || spared(f, false, time.Now()) })
}

// thin evicts, with a member that was evicted, the colder half of those last used in the same hour.
// Evicting them one by one would copy the bundle for each.
func (s *Store) thin(b *bundle) {
	others := s.evictable(b)
	if s.used+b.live <= s.Limit() {
		others = slices.DeleteFunc(others[:len(others)/2], func(f *file) bool { return f.stamp > b.evicted+sameSitting.Microseconds() })
	}
	s.evict(others, "budget")
}

// copyMembers leaves b with no live member, or fails.
func (s *Store) copyMembers(b *bundle) error {
	if b.evicted > 0 {
		s.thin(b)
	}
	if b.live == 0 {
		return nil
	}
	whole, footers, err := s.openBundle(b)
	if isDamage(err) {
		s.loseBundle(b)
		return nil
	}
	if err == nil {
		s.turn.Block(func() { whole, err = whole.Load() })
	}
	if err != nil {
		return err
	}
	var parcels []*parcel
	for _, f := range s.members(b) {
		tail := footers[f.footerAt-b.bodyLen:][:f.footerLen]
		parcels = append(parcels, &parcel{file: f, body: []blob.Blob{whole.Slice(f.at, f.at+f.bodyLen())}, footer: tail})
	}
	if len(parcels) == 0 {
		b.live = 0
		return nil
	}
	if err = s.writeBundle(parcels); errors.Is(err, syscall.ENOSPC) {
		// There is no room for a copy, and yet bytes must be able to go.
		if s.evict(s.evictable(b), "quota"); b.live == 0 {
			return nil
		}
	}
	return err
}

func (s *Store) loseBundle(b *bundle) {
	for _, f := range s.members(b) {
		s.dropDamaged(f.version, func(*file) bool { return true })
	}
	s.noteHole(b)
}

// auditBundles makes the bundles' folder and the index agree, by name. It needs the gate.
func (s *Store) auditBundles() error {
	if len(s.bundles.byID) == 0 {
		return nil
	}
	found, junk, err := s.listBundles()
	if err != nil {
		return err
	}
	s.sweepUp(&Resource{dir: bundlesDir, fresh: true}, junk...)
	present := map[*bundle]bool{}
	for _, b := range found {
		present[s.bundles.byID[b.id]] = true
	}
	for _, b := range s.bundles.byID {
		if !present[b] {
			s.loseBundle(b)
		}
	}
	return nil
}
