package source

import (
	"cmp"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// BlockBytes is the unit in which Chromium asks for media. It uses no part of a block until it has
// all of it.
const BlockBytes = 32 << 10

// Blocks returns the blocks that the ranges touch, in a file of the given size. The ranges may
// overlap and come in any order.
func Blocks(ranges []span.Range, size int64) span.Set {
	sorted := slices.Clone(ranges)
	slices.SortFunc(sorted, func(a, b span.Range) int { return cmp.Compare(a.Start, b.Start) })
	var blocks span.Set
	for _, r := range sorted {
		if r = r.Intersect(span.Range{End: size}); !r.Empty() {
			blocks.Add(span.Range{Start: floor(r.Start), End: min(ceil(r.End), size)})
		}
	}
	return blocks
}

// WholeBlocks returns the blocks that lie wholly in set, in a file of the given size.
func WholeBlocks(set span.Set, size int64) span.Set {
	var blocks span.Set
	for _, r := range set {
		end := size
		if r.End < size {
			end = floor(r.End)
		}
		blocks.Add(span.Range{Start: ceil(r.Start), End: end})
	}
	return blocks
}

func floor(pos int64) int64 { return pos &^ (BlockBytes - 1) }

func ceil(pos int64) int64 { return floor(pos + BlockBytes - 1) }
