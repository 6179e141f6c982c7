package mp4

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

// subsegment is an entry of a sidx box.
type subsegment struct {
	start, end float64
	bytes      span.Range
	key        bool // it begins with a keyframe
}

// readSidx gives each entry of a sidx box to put. It returns the id of the track and where the last
// entry ends, which is 0 if the box refers to other sidx boxes: browsers do not follow those.
func readSidx(f *source.File, sidx box, put func(subsegment)) (id, end int64) {
	const topBit = 1 << 31
	r := sidx.fields(f)
	id = r.next(4)
	scale, ticks, pos := float64(r.next(4)), r.next(r.wide()), sidx.body.End+r.next(r.wide())
	if scale == 0 {
		f.Damaged("a time scale is zero")
	}
	for left := r.next(4) & 0xFFFF; left > 0 && f.OK(); left-- {
		size, length, access := r.next(4), r.next(4), r.next(4)
		if size&topBit != 0 {
			return id, 0
		}
		put(subsegment{float64(ticks) / scale, float64(ticks+length) / scale, span.Range{Start: pos, End: pos + size}, access&topBit != 0})
		ticks, pos = ticks+length, pos+size
	}
	return id, pos
}
