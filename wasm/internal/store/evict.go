package store

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
)

// shrinkAgainAfter is the pause before another try at an excess that leases or readers were holding.
const shrinkAgainAfter = 10 * time.Second

// victims chooses what must go for n more bytes of v, which is nil for bytes of no version.
//
// A version that fits takes room from others and never from itself. One that cannot fit takes it
// from itself alone, as a moving window. One of unknown size may be a stream without end, so it
// takes from others only until it has a quarter of the budget.
func (s *Store) victims(v *Version, n int64) (chosen []*file, err error) {
	candidates, window, refusal := s.recency.ColdestFirst(), false, ErrNoRoom
	switch {
	case v == nil:
	case v.Size < 0:
		if v.diskBytes+n > s.Limit()/4 {
			candidates, refusal = slices.Values(chosen), ErrTooLarge
		}
	case !s.Fits(v) && s.inParts[v.Resource.Key] == 0:
		if v.Resource.pinned {
			return nil, ErrTooLarge
		}
		candidates, window, refusal = slices.Values(order.By(slices.Clone(v.files), colderFirst)), true, ErrTooLarge
	}
	// Where it can, eviction also frees the room that it takes to write a bundle again.
	excess := s.used + n - s.Limit()
	wanted := excess + min(s.bundles.largest, s.SpanBytes())
	if wanted <= 0 {
		return nil, nil
	}
	var freed int64
	choose := func() (hottest int64) {
		s.sortRecency()
		chosen, freed = nil, 0
		now := time.Now()
		for f := range candidates {
			if window == (f.version == v) && !spared(f, window, now) {
				if chosen, freed = append(chosen, f), freed+f.size(); freed >= wanted {
					return f.stamp
				}
			}
		}
		return math.MaxInt64
	}
	if hottest := choose(); !errors.Is(refusal, ErrTooLarge) && s.unfoldColdest(hottest, wanted) {
		choose()
	}
	if freed < excess {
		return chosen, refusal
	}
	return chosen, nil
}

func spared(f *file, forItself bool, now time.Time) bool {
	hold := f.version.hold
	switch {
	case f.leasedUntil.After(now) || hold == nil:
		return f.leasedUntil.After(now)
	case forItself:
		return slices.ContainsFunc(f.extents, hold.Near.Overlaps)
	default:
		return slices.ContainsFunc(f.extents, hold.Needed.Overlaps)
	}
}

// makeRoom evicts for n more bytes of v, and evicts nothing if that would not be enough. It needs the gate.
func (s *Store) makeRoom(v *Version, n int64, reason string) error {
	_ = s.emptyTrash() // what stays is still counted
	if s.used+n > s.Limit() {
		_ = s.purge()
	}
	chosen, err := s.victims(v, n)
	if v != nil && (err != nil || len(chosen) > 0) {
		s.emit(v, event.LimitReached, "budget", "The cache is at its budget. Raise maxBytes or maxCacheFraction, or unpin something, to keep more.")
	}
	if err != nil || len(chosen) == 0 {
		return err
	}
	s.evict(chosen, reason)
	if s.emptyTrash() != nil && s.used+n > s.Limit() {
		return ErrNoRoom
	}
	return nil
}

// shrink evicts what it can of any excess over the budget.
func (s *Store) shrink(reason string) {
	_ = s.emptyTrash() // what stays is still counted
	chosen, _ := s.victims(nil, 0)
	s.evict(chosen, reason)
	_ = s.emptyTrash()
}

func (s *Store) evict(chosen []*file, reason string) {
	doomed := map[*file]bool{}
	var versions []*Version
	freed := map[*Version]int64{}
	for _, f := range chosen {
		if _, seen := freed[f.version]; !seen {
			versions = append(versions, f.version)
		}
		if doomed[f] = true; f.bundle != nil && reason != "max-age" {
			f.bundle.evicted = max(f.bundle.evicted, f.stamp)
		}
		freed[f.version] += f.bodyLen()
	}
	for _, v := range versions {
		if res := v.Resource; !res.Settled {
			res.Settled = true
			res.Evictions++
		}
		s.discardAll(v, func(f *file) bool { return doomed[f] })
		s.tidy(v.Resource)
		evicted := s.explain(v, event.Evicted, reason, "Pin a resource to keep it.")
		evicted.Size = freed[v]
		s.report(evicted)
	}
	if len(chosen) > 0 {
		s.lost(false)
	}
}

// never is a time in milliseconds that JavaScript can still count.
const never = 1 << 52

// expiry is when what was last used at accessed grows too old for its folder, in milliseconds.
func expiry(folder *route.Folder, accessed int64) int64 {
	if folder == nil || folder.MaxAgeSeconds == 0 {
		return never
	}
	return min(accessed+int64(min(folder.MaxAgeSeconds*1000, never)), never)
}

// Expire removes the unpinned resources that have been unused for too long. It needs the index.
func (s *Store) Expire() {
	now := time.Now()
	s.unfoldExpired(now)
	var chosen []*file
	for _, res := range s.resources {
		if res.pinned || now.UnixMilli() <= expiry(s.config.Router.Folder(res.Folder), res.Accessed.UnixMilli()) {
			continue
		}
		for v := range res.versions {
			if v.hold == nil && !slices.ContainsFunc(v.files, func(f *file) bool { return f.leasedUntil.After(now) }) {
				chosen = append(chosen, v.files...)
			}
		}
	}
	s.evict(chosen, "max-age")
}
