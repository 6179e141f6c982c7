package index

import (
	"cmp"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// ceilingLasts is how long a quota error lowers the budget.
	ceilingLasts = 10 * time.Minute
	// footerGuess stands for a footer that is not written yet, without its URL.
	footerGuess = 332
)

// budget is the least of three limits.
type budget struct {
	configured, user, ceiling int64
	ceilingEnds               time.Time
}

func newBudget(maxBytes int64) budget {
	return budget{configured: cmp.Or(maxBytes, span.Endless), user: span.Endless}
}

// Limit is the working budget.
func (b *budget) Limit() int64 {
	if time.Now().Before(b.ceilingEnds) {
		return min(b.configured, b.user, b.ceiling)
	}
	return min(b.configured, b.user)
}

// SpanBytes is the largest span to write, so that eviction has something to choose from.
func (b *budget) SpanBytes() int64 { return min(max(b.Limit()/16, 16<<10), 32<<20) }

// Footprint estimates the room that a resource takes when it is whole.
func (b *budget) Footprint(key string, size int64) int64 {
	return size + (size/b.SpanBytes()+1)*int64(footerGuess+len(key))
}

// Room is the most that v could have, if all that is not pinned went. v may be nil.
func (x *Index) Room(v *Version) int64 {
	if v != nil && v.Resource.pinned {
		return x.Limit() - x.total.PinnedBytes + v.DiskBytes
	}
	return x.Limit() - x.total.PinnedBytes
}

// Fits reports whether all of v could be stored. One of unknown size may yet.
func (x *Index) Fits(v *Version) bool {
	missing := v.Size - v.Stored.Len()
	return missing <= 0 || v.DiskBytes+x.Footprint(v.Resource.Key, missing) <= x.Room(v)
}

// CapLimit lowers the budget for good.
func (e Editor) CapLimit(n int64) { e.x.configured = min(e.x.configured, n) }

// SetUserLimit replaces the user's own limit, which is 0 for none.
func (e Editor) SetUserLimit(n int64) { e.x.user = cmp.Or(n, span.Endless) }

// QuotaIsNear lowers the budget for a while, to below the n bytes at which the browser refused a write.
func (e Editor) QuotaIsNear(n int64) {
	e.x.ceiling = min(e.x.Limit(), n) / 10 * 9
	e.x.ceilingEnds = time.Now().Add(ceilingLasts)
}
