package store

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// Hold is what eviction must leave of a version that is being read or filled.
type Hold struct {
	// Needed is safe from other resources. From its own only Near is, so that a window can move.
	Needed, Near span.Set
}

// Hold replaces v's hold, which is nil for none. A version that is held stays, even when it is empty.
func (s *Store) Hold(v *Version, hold *Hold) {
	s.unfold(v)
	v.hold = hold
}

// Release tells that v is no longer in use. It goes if it is empty or its size was never learnt.
func (s *Store) Release(v *Version) {
	if v.hold = nil; !v.HasFiles() || v.Size < 0 {
		s.Drop(v)
	}
}

// Pin changes the user's pin of key, in memory. Pins.Flush saves it.
func (s *Store) Pin(key string, pinned bool) {
	s.Pins.Set(key, pinned)
}

// Keep has key treated as pinned, or no longer, for as long as this worker lives.
func (s *Store) Keep(key string, kept bool) {
	s.SetNeed(key, map[bool]Need{true: Needed}[kept])
}

// InParts has key stored like one that fits, until end is called: a download wants only some of it.
func (s *Store) InParts(key string) (end func()) {
	s.inParts[key]++
	return func() {
		if s.inParts[key]--; s.inParts[key] == 0 {
			delete(s.inParts, key)
		}
	}
}

// Pinned reports whether key is safe from eviction: by a pin, by Keep or by its folder's patterns.
func (s *Store) Pinned(key string) bool {
	return s.pinnedAs(s.config.Router.MatchKey(key))
}

// pinnedAs ignores the pin of what no request can reach any more. It counts again if its folder returns.
func (s *Store) pinnedAs(match route.Match, reached bool) bool {
	return s.kept[match.Key] != NotNeeded || reached && (match.Pinned || s.Pins.Has(match.Key))
}

func (s *Store) repin(key string) {
	if r := s.catalog.rows[key]; r != nil && r.folded {
		s.repinFolded(r, s.Pinned(key))
		return
	}
	res := s.resources[key]
	if res == nil || !s.loaded || res.pinned == s.Pinned(key) {
		return
	}
	if res.pinned, res.ticket = !res.pinned, ""; !res.pinned {
		s.revoke(res)
	}
	for v := range res.versions {
		for _, f := range order.By(slices.Clone(v.files), colderFirst) {
			if res.pinned {
				f.Remove()
				s.pinnedBytes += f.size()
			} else {
				s.warm(f)
				s.pinnedBytes -= f.size()
			}
		}
	}
	s.Changed()
}
