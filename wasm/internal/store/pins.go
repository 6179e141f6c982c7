package store

import (
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// Need is what the unfinished downloads want of a key.
type Need int

// A key that is needed is safe from eviction.
const (
	NotNeeded Need = iota
	Needed
	// NeededAndPinned is for a download that will pin the key when it ends.
	NeededAndPinned
)

// SetNeed holds for as long as this worker lives.
func (s *Store) SetNeed(key string, need Need) {
	if need == NotNeeded {
		delete(s.kept, key)
	} else {
		s.kept[key] = need
	}
	s.repin(key)
}

// PinnedBy returns the owners of key's pins. It is nil if key is not pinned.
func (s *Store) PinnedBy(key string) (owners []userdata.Owner) {
	match, reached := s.config.Router.MatchKey(key)
	if !reached {
		return nil
	}
	owners = slices.Clip(s.Pins.Owners(key))
	if match.Pinned {
		owners = append(owners, userdata.Owner{Kind: userdata.Pattern, Name: match.Folder.Name})
	}
	if s.kept[key] == NeededAndPinned {
		owners = append(owners, userdata.Owner{Kind: userdata.Download})
	}
	return owners
}

// Protected reports whether key is safe from eviction: it is pinned, or a download needs it.
func (s *Store) Protected(key string) bool { return s.Pinned(key) }

// Remove takes the chosen keys' bytes and pins off the disk, with the pins that a chosen title owns.
func (s *Store) Remove(chosen func(key string) bool) error {
	for key := range s.Keys() {
		if chosen(key) {
			s.Drop(s.Current(key))
		}
	}
	return errors.Join(s.Purge(), s.Pins.Forget(chosen))
}

// Need returns what SetNeed was last told of key.
func (s *Store) Need(key string) Need { return s.kept[key] }
