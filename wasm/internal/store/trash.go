package store

import (
	"cmp"
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// bin is what has left the index and is still in one folder on disk.
type bin struct {
	dir   string
	files []discard
	// whole has the folder itself go, and listed tells that a catalog may describe it.
	whole, listed bool
	// written is set if the folder may have a writtenFile, which must outlast the spans.
	written bool
	// lockedUntil keeps a file that someone has open from holding up every write.
	lockedUntil time.Time
}

type discard struct {
	name          string
	size, version int64
	// graceEnds gives a body that was lent the time to be read, when its version is replaced.
	graceEnds time.Time
}

func (d discard) inGrace() bool { return time.Now().Before(d.graceEnds) }

// holds reports whether a file of that name waits in b, which may be nil.
func (b *bin) holds(name string) bool {
	return b != nil && slices.ContainsFunc(b.files, func(d discard) bool { return d.name == name })
}

const (
	grace        = 5 * time.Second
	lockedRests  = 5 * time.Second
	removeAtOnce = 16
)

func (s *Store) bin(res *Resource) *bin {
	b := s.trash[res.dir]
	if b == nil {
		b = &bin{dir: res.dir}
		s.trash[res.dir] = b
	}
	b.listed, b.written = b.listed || !res.fresh, b.written || !res.Written.IsZero()
	s.Changed()
	return b
}

// discardAll takes the chosen files out of the index at once. They count as used until they are removed.
func (s *Store) discardAll(v *Version, chosen func(*file) bool) (found bool) {
	s.unfold(v)
	for _, f := range v.remove(chosen) {
		f.Remove()
		if v.Resource.pinned {
			s.pinnedBytes -= f.size()
		}
		s.revoke(v.Resource)
		s.throwAway(f)
		found = true
	}
	return found
}

func (s *Store) throwAway(f *file) {
	if f.bundle != nil {
		f.bundle.live -= f.size()
		s.noteHole(f.bundle)
		return
	}
	d := discard{name: f.name(), size: f.size(), version: f.version.id}
	if now := time.Now(); f.leasedUntil.After(now) && f.lent {
		d.graceEnds = now.Add(grace)
	}
	b := s.bin(f.version.Resource)
	b.files = append(b.files, d)
}

// sweepUp puts in the trash files that were never counted.
func (s *Store) sweepUp(res *Resource, names ...string) {
	for _, name := range names {
		if b := s.bin(res); !b.holds(name) {
			b.files = append(b.files, discard{name: name})
		}
	}
}

// emptyTrash needs the gate. What cannot be removed stays for the next time.
func (s *Store) emptyTrash() error {
	err := cmp.Or(s.voidTickets(), s.emptyBins())
	return cmp.Or(s.mendBundles(), err)
}

func (s *Store) emptyBins() (err error) {
	var due []*bin
	var listed []string
	for _, b := range s.trash {
		switch {
		case time.Now().Before(b.lockedUntil):
			err = syscall.EBUSY
		case len(b.files) == 0 || slices.ContainsFunc(b.files, func(d discard) bool { return !d.inGrace() }):
			if due = append(due, b); b.listed && !s.isForeign(b.dir) {
				listed = append(listed, b.dir)
			}
		}
	}
	if err := s.mark(listed...); err != nil {
		return err
	}
	s.turn.Each(len(due), removeAtOnce, func(i int) {
		b := due[i]
		failure := s.emptyBin(b)
		if errors.Is(failure, syscall.EBUSY) {
			b.lockedUntil = time.Now().Add(lockedRests)
		}
		if err = cmp.Or(err, failure); len(b.files) == 0 && !b.whole {
			delete(s.trash, b.dir)
		}
	})
	return err
}

func (s *Store) emptyBin(b *bin) (err error) {
	remove := func(name string) error {
		if s.isForeign(b.dir) {
			return nil
		}
		return s.dir.Remove(b.dir + "/" + name)
	}
	// A folder goes in one step, unless a crash in the middle of that could bring an older version back.
	inOrder := !b.whole || b.written || slices.ContainsFunc(b.files, func(d discard) bool { return d.inGrace() || d.version != b.files[0].version })
	for i := 0; inOrder && i < len(b.files); i++ {
		if d := b.files[i]; !d.inGrace() {
			if failure := remove(d.name); failure != nil {
				err = failure
				continue
			}
			s.used -= d.size
			b.files = slices.Delete(b.files, i, i+1)
			i--
		}
	}
	if !b.whole || inOrder && len(b.files) > 0 {
		return err
	}
	if err := remove(""); err != nil {
		return err
	}
	for _, d := range b.files {
		s.used -= d.size
	}
	b.files, b.whole = nil, false
	return nil
}

// Purge removes from disk what has been dropped.
func (s *Store) Purge() error {
	return s.change(func() error {
		for _, b := range s.trash {
			b.lockedUntil = time.Time{}
		}
		s.bundles.restUntil = time.Time{}
		return s.purge()
	})
}

func (s *Store) purge() error {
	for _, b := range s.trash {
		for i := range b.files {
			b.files[i].graceEnds = time.Time{}
		}
	}
	return s.emptyTrash()
}

// DropUnread drops the files of v that no reader has had and that hold no byte of kept.
func (s *Store) DropUnread(v *Version, kept span.Set) {
	if s.discardAll(v, func(f *file) bool { return !f.read && !slices.ContainsFunc(f.extents, kept.Overlaps) }) {
		v.Resource.Settled = true
		s.tidy(v.Resource)
		s.lost(false)
	}
}

func (s *Store) dropDamaged(v *Version, damaged func(*file) bool) {
	chosen := func(f *file) bool {
		if !damaged(f) {
			return false
		}
		f.body, f.lent = nil, false
		return true
	}
	if s.discardAll(v, chosen) {
		s.tidy(v.Resource)
		s.emit(v, event.Updated, "damaged", "Some stored bytes were missing or damaged. They are fetched again when they are next needed.")
		s.lost(false)
	}
}

func (s *Store) isForeign(dir string) bool { return s.foreign[dir] != nil }

// disown forgets a resource without touching its files.
func (s *Store) disown(res *Resource, why error) {
	s.foreign[res.dir] = why
	for v := range res.versions {
		s.retire(v)
	}
	s.tidy(res)
	s.lost(false)
}
