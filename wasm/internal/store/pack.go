package store

import (
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// A file under smallBytes is packed with its like, once a version has packAfter of them.
	smallBytes = 256 << 10
	packAfter  = 32
	// packExtents keeps a pack's footer well under footer.MaxBytes.
	packExtents = 2048
)

// pack copies v's small files into one, so that scattered reads do not leave thousands. A failure
// leaves them as they are.
func (s *Store) pack(v *Version) {
	now, total, count := time.Now(), int64(0), 0
	small := map[*file]bool{}
	for _, f := range v.files {
		n := f.bodyLen()
		if 0 < n && n < smallBytes && len(f.extents) < packExtents/2 && count+len(f.extents) <= packExtents &&
			total+n <= s.SpanBytes() && !f.leasedUntil.After(now) {
			small[f], total, count = true, total+n, count+len(f.extents)
		}
	}
	if len(small) < packAfter || v.Size < 0 || s.openAll(slices.Collect(maps.Keys(small))) != nil {
		return
	}
	packed := &file{pack: true}
	var held span.Set
	var parts []blob.Blob
	for _, e := range v.extents {
		if small[e.file] {
			held.Add(e.Range)
			parts = append(parts, e.slice(e.Range))
			packed.read, packed.essential = packed.read || e.file.read, packed.essential || e.file.essential
		}
	}
	packed.extents = held
	// A moving window makes room from its own files, and could take the very ones being copied.
	if held.Len() != total || !s.Fits(v) && s.used+2*total > s.Limit() || s.CanTake(v, total) != nil || s.write(v, packed, parts) != nil {
		return
	}
	for f := range small {
		if f.discarded || f.leasedUntil.After(now) {
			s.throwAway(packed)
			return
		}
	}
	s.discardAll(v, func(f *file) bool { return small[f] })
	_ = s.admit(packed) // its bytes were taken out of the index just above
	_ = s.emptyTrash()
}
