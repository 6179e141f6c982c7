package matroska

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

// tailBytes is searched for the last cluster of a file that states no duration.
const tailBytes = 512 << 10

// guessTicks returns the duration of a recording that states none: the time of the last block if
// its cluster begins in the tail, and otherwise what the bitrate of the first blocks suggests.
func guessTicks(f *source.File, clusters span.Range) float64 {
	tail := f.Tail(tailBytes).Intersect(clusters)
	if !f.Need(tail) {
		return 0
	}
	for pos := tail.Start; pos < tail.End && f.OK(); pos++ {
		if !f.Is(pos, "\x1F\x43\xB6\x75") {
			continue
		}
		if ticks, _ := walkBlocks(f, span.Range{Start: pos, End: tail.End}); ticks > 0 {
			return float64(ticks)
		}
	}
	head := clusters.First(tailBytes)
	if f.Keep(head); !f.Need(head) {
		return 0
	}
	ticks, end := walkBlocks(f, head)
	if ticks == 0 {
		f.Damaged("it has neither a duration nor blocks to work one out from")
		return 0
	}
	return float64(ticks) * float64(clusters.Len()) / float64(end-head.Start)
}

// walkBlocks returns the latest time of the blocks in r, which begins with a cluster, and where the
// last of them ends. It steps into clusters, whose size a recorder leaves unknown.
func walkBlocks(f *source.File, r span.Range) (ticks, end int64) {
	clusterTicks := int64(-1)
	for pos := r.Start; pos+maxHeaderBytes <= r.End; {
		e := elementAt(f, pos)
		switch pos = e.body.End; {
		case e.id == idCluster || e.id == idBlockGroup:
			pos = e.body.Start
		case e.id == 0 || e.body.End > r.End:
			return ticks, end
		case e.id == idTimestamp:
			clusterTicks = e.number(f)
		case (e.id == idSimpleBlock || e.id == idBlock) && clusterTicks >= 0 && e.body.Len() >= 4:
			// The block's own time follows its track number.
			if at := e.body.Start + numberBytes(f, e.body.Start); at+2 <= e.body.End {
				ticks, end = max(ticks, clusterTicks+int64(int16(f.Int(at, 2)))), e.body.End
			}
		}
	}
	return ticks, end
}
