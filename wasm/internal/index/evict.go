package index

import (
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// The ways in which there is no room.
var (
	ErrTooLarge = errors.New("it is too large for the cache's budget")
	ErrNoRoom   = errors.New("the cache is full of files that are pinned or being read")
)

// Demand asks for room.
type Demand struct {
	// Bytes are to be added to Version, which is nil for bytes of no version.
	Version *Version
	Bytes   int64
	// Used is what is on disk, which may be more than the index holds.
	Used int64
	// Slack is freed as well, where that is possible.
	Slack int64
}

// Victims chooses what must go to meet d. With an error it returns all that could go, which is too little.
//
// A version that fits in the budget evicts others and never itself. One that cannot fit evicts only its own files.
// One of unknown size may be an endless stream, so it evicts others only until it has a quarter of the budget.
func (e Editor) Victims(d Demand) (chosen []*File, err error) {
	v := d.Version
	candidates, window, refusal := e.x.coldestFirst(), false, ErrNoRoom
	switch {
	case v == nil:
	case v.Size < 0:
		if v.DiskBytes+d.Bytes > e.x.Limit()/4 {
			candidates, refusal = slices.Values(chosen), ErrTooLarge
		}
	case !e.x.Fits(v) && e.x.inParts[v.Resource.Key] == 0:
		if v.Resource.pinned {
			return nil, ErrTooLarge
		}
		candidates, window, refusal = slices.Values(order.By(slices.Clone(v.files), colderFirst)), true, ErrTooLarge
	}
	excess := d.Used + d.Bytes - e.x.Limit()
	if excess+d.Slack <= 0 {
		return nil, nil
	}
	var freed int64
	for f := range candidates {
		if window == (f.Version == v) && !spared(f, window) {
			chosen, freed = append(chosen, f), freed+f.Size()
			if freed >= excess+d.Slack {
				break
			}
		}
	}
	if freed < excess {
		return chosen, refusal
	}
	return chosen, nil
}

// coldestFirst yields the unpinned files of the accounts that are not in use, and then the others.
func (x *Index) coldestFirst() iter.Seq[*File] {
	return func(yield func(*File) bool) {
		x.sortRecency()
		passes := []bool{true}
		for account, sums := range x.accounts {
			if sums.Bytes > sums.PinnedBytes && !x.inUse(account) {
				passes = []bool{false, true}
			}
		}
		for _, inUse := range passes {
			for f := range x.recency.ColdestFirst() {
				if x.inUse(f.Version.Resource.account) == inUse && !yield(f) {
					return
				}
			}
		}
	}
}

func spared(f *File, forItself bool) bool {
	switch hold := f.Version.hold; {
	case f.Leased():
		return true
	case hold == nil:
		return false
	case forItself:
		return slices.ContainsFunc(f.Extents, hold.Near.Overlaps)
	default:
		return slices.ContainsFunc(f.Extents, hold.Needed.Overlaps)
	}
}

// Evictable returns those of the files that eviction may take, coldest first.
func Evictable(files []*File) []*File {
	kept := func(f *File) bool { return f.Version.Resource.pinned || spared(f, false) }
	return order.By(slices.DeleteFunc(slices.Clone(files), kept), colderFirst)
}

// Companions chooses more members of a bundle to evict along with one that has the given stamp, since evicting
// them one by one would copy the bundle for each. It takes the less recently used half, except any that was used
// over an hour after that one.
func Companions(members []*File, stamp int64) []*File {
	others := Evictable(members)
	return slices.DeleteFunc(others[:len(others)/2], func(f *File) bool { return f.Stamp > stamp+lately })
}

// Loss is how many bytes of body an eviction took from a version.
type Loss struct {
	Version *Version
	Bytes   int64
}

// Evict takes the files out, and stops their resources' fills.
func (e Editor) Evict(chosen []*File) (losses []Loss) {
	byVersion := map[*Version][]*File{}
	for _, f := range chosen {
		if byVersion[f.Version] == nil {
			losses = append(losses, Loss{Version: f.Version})
		}
		byVersion[f.Version] = append(byVersion[f.Version], f)
	}
	for i, loss := range losses {
		v := loss.Version
		if res := v.Resource; !res.Stopped {
			res.Stopped = true
			res.Evictions++
		}
		before := v.Stored.Len()
		e.x.discard(v, byVersion[v])
		e.x.tidy(v.Resource)
		losses[i].Bytes = before - v.Stored.Len()
	}
	return losses
}

// DropUnread drops the files of v that no reader has had and that hold no byte of kept.
func (e Editor) DropUnread(v *Version, kept span.Set) (found bool) {
	unread := slices.DeleteFunc(slices.Clone(v.files), func(f *File) bool { return f.Read || slices.ContainsFunc(f.Extents, kept.Overlaps) })
	if len(unread) == 0 {
		return false
	}
	v.Resource.Stopped = true
	e.x.discard(v, unread)
	e.x.tidy(v.Resource)
	return true
}

// Never is a time in milliseconds that JavaScript can still count.
const Never = 1 << 52

func expiry(folder *route.Folder, accessed time.Time) int64 {
	if folder == nil || folder.MaxAgeSeconds == 0 {
		return Never
	}
	return min(accessed.UnixMilli()+int64(min(folder.MaxAgeSeconds*1000, Never)), Never)
}

func (x *Index) expiryAfter(res *Resource, accessed time.Time) int64 {
	if res.pinned {
		return Never
	}
	return expiry(x.config.Router.Folder(res.Folder), accessed)
}

// Expiry is when res grows too old for its folder unless it is used, in milliseconds, or Never.
func (x *Index) Expiry(res *Resource) int64 { return x.expiryAfter(res, res.Accessed) }

// Expired returns the files that have been unused for too long, and are neither held nor leased.
func (e Editor) Expired() (chosen []*File) {
	now := time.Now().UnixMilli()
	if now <= e.x.nextExpiry {
		return nil
	}
	e.x.nextExpiry = Never
	for _, res := range e.x.resources {
		expires := e.x.Expiry(res)
		e.x.nextExpiry = min(e.x.nextExpiry, expires)
		for v := range res.Versions {
			if now > expires && v.hold == nil && !slices.ContainsFunc(v.files, (*File).Leased) {
				chosen = append(chosen, v.files...)
			}
		}
	}
	return chosen
}
