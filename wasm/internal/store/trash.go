package store

import (
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// discard is a file that has left the index and is still on disk. With no name it is the folder.
type discard struct {
	res  *Resource
	name string
	size int64
	// graceEnds gives a body that was lent the time to be read, when its version is replaced.
	graceEnds time.Time
	// lockedUntil keeps a file that someone has open from holding up every write.
	lockedUntil time.Time
}

const (
	grace       = 5 * time.Second
	lockedRests = 5 * time.Second
)

// discardAll takes the chosen files out of the index at once. They count as used until they are removed.
func (s *Store) discardAll(v *Version, chosen func(*file) bool) (found bool) {
	for _, f := range v.remove(chosen) {
		f.Remove()
		if v.Resource.pinned {
			s.pinnedBytes -= f.size()
		}
		s.throwAway(f)
		found = true
	}
	return found
}

func (s *Store) throwAway(f *file) {
	d := discard{res: f.version.Resource, name: f.name(), size: f.size()}
	if now := time.Now(); f.leasedUntil.After(now) && f.body != nil {
		d.graceEnds = now.Add(grace)
	}
	s.trash = append(s.trash, d)
	s.Changed()
}

func (s *Store) inTrash(dir, name string) bool {
	return slices.ContainsFunc(s.trash, func(d discard) bool { return d.res.dir == dir && d.name == name })
}

// emptyTrash needs the gate. What cannot be removed stays for the next time.
func (s *Store) emptyTrash() (err error) {
	var stuck []discard
	for len(s.trash) > 0 {
		next := s.trash[0]
		s.trash = s.trash[1:]
		waits := time.Now().Before(next.graceEnds) ||
			next.name == "" && slices.ContainsFunc(stuck, func(d discard) bool { return d.res.dir == next.res.dir })
		if waits {
			stuck = append(stuck, next)
		} else if time.Now().Before(next.lockedUntil) {
			stuck, err = append(stuck, next), syscall.EBUSY
		} else if failure := s.removeDiscard(next); failure != nil {
			if errors.Is(failure, syscall.EBUSY) {
				next.lockedUntil = time.Now().Add(lockedRests)
			}
			stuck, err = append(stuck, next), failure
		} else {
			s.used -= next.size
		}
	}
	s.trash = stuck
	return err
}

func (s *Store) removeDiscard(d discard) error {
	live := s.resources[d.res.Key]
	if s.isForeign(d.res.dir) || d.name == "" && live != nil && live.onDisk {
		return nil
	}
	if err := s.mark(d.res.dir); err != nil {
		return err
	}
	if d.name != "" {
		return s.dir.Remove(d.res.dir + "/" + d.name)
	}
	return s.dir.Remove(d.res.dir)
}

// Purge removes from disk what has been dropped.
func (s *Store) Purge() error {
	return s.change(func() error {
		for i := range s.trash {
			s.trash[i].lockedUntil = time.Time{}
		}
		return s.purge()
	})
}

func (s *Store) purge() error {
	for i := range s.trash {
		s.trash[i].graceEnds = time.Time{}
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
		f.body = nil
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
