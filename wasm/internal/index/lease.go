package index

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// A lease lasts leaseBase, plus the time that a slow reader needs to get through the bytes.
	leaseBase           = time.Minute
	leaseBrief          = 2 * time.Second
	leaseBytesPerSecond = 256 << 10
	leaseAtMost         = 3 * time.Hour
	// pruneLeasesAt is the length at which the list of leases is cleared of those that have ended.
	pruneLeasesAt = 1024
)

// Lent leases the files of a body that the browser reads in its own time, so that eviction spares
// them. A brief lease is for a body so small that the browser reads it whether or not the page does.
func (x *Index) Lent(v *Version, r span.Range, brief bool) {
	if v.Resource.Member() != nil && v == v.Resource.Current {
		return // it is served from memory
	}
	now, base := time.Now(), leaseBase
	if brief {
		base = leaseBrief
	}
	for _, e := range v.Within(r) {
		f := e.File
		if f.LeasedUntil == 0 {
			x.leased = append(x.leased, f)
		}
		seconds := min((min(e.End, r.End)-r.Start)/leaseBytesPerSecond, int64(leaseAtMost/time.Second))
		f.lent, f.LeasedUntil = true, max(f.LeasedUntil, now.Add(base).UnixMilli()+seconds*1000)
	}
	x.edited(v.Resource, Stale{Row: true})
}

// MayLease reports whether, with these files of v, leases would tie up at most a quarter of the budget.
func (x *Index) MayLease(v *Version, files []*File) bool {
	pinned := v.Resource.pinned || !x.active && x.Protected(v.Resource.Key)
	free := pinned || x.total.Bytes <= x.Limit()/4
	if free && len(x.leased) < pruneLeasesAt {
		return true
	}
	var total int64
	x.leased = slices.DeleteFunc(x.leased, func(f *File) bool {
		if f.Gone || !f.Leased() {
			f.LeasedUntil = 0
			return true
		}
		if !f.Version.Resource.pinned {
			total += f.Size()
		}
		return false
	})
	for _, f := range files {
		if f.LeasedUntil == 0 {
			total += f.Size()
		}
	}
	return free || total <= x.Limit()/4
}
