package timeline

import (
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/grid"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	// openingSeconds is what a browser decodes to learn the streams and show the first frame.
	openingSeconds = 2
	// prerollSeconds is how far before its target a seek may land. Opus asks for 80 ms.
	prerollSeconds = 0.125
	// aheadSeconds is what decoders must be given past a time before they yield it.
	aheadSeconds = 0.25
)

// Interval is the seconds from Start up to End.
type Interval = grid.Interval

// Index is the map of one version of a file. It never changes and does no I/O.
type Index struct {
	// Duration is in seconds.
	Duration float64
	// Exact is false when times are estimates. Reading again with more stored may then do better.
	Exact bool
	// Opening is the essentials and what a browser decodes before it can seek.
	Opening span.Set

	grid *grid.Grid
	size int64
}

func newIndex(g *grid.Grid, essentials span.Set, size int64) *Index {
	opening := source.Blocks(slices.Concat(essentials, g.Opening, g.Ranges(0, openingSeconds+g.AheadSeconds)), size)
	g.Opening = nil
	return &Index{Duration: g.Duration, Exact: !g.Rough, Opening: opening, grid: g, size: size}
}

// Usable returns nil if Bytes can be relied on, and otherwise the reason why not.
func (x *Index) Usable() error {
	if x.grid.Unusable == "" {
		return nil
	}
	return errors.New(x.grid.Unusable)
}

// Stored returns, in order, the times that a browser could seek to and play, in every track, with
// only the stored bytes. There are none without the opening.
func (x *Index) Stored(stored span.Set) []Interval {
	stored = source.WholeBlocks(stored, x.size)
	for _, r := range x.Opening {
		if !stored.Covers(r) {
			return nil
		}
	}
	var playable []Interval
	for _, times := range x.grid.Covered(stored) {
		if times.Start > 0 {
			times.Start += prerollSeconds
		}
		if times.End < x.Duration {
			times.End -= aheadSeconds + x.grid.AheadSeconds
		}
		if times.Start < times.End {
			playable = append(playable, times)
		}
	}
	return playable
}

// Bytes returns what must be stored for Stored to hold the times from start to end: the opening,
// and the stretch from the keyframe before it. Times outside the file need nothing more than the
// opening, and end may be infinite.
func (x *Index) Bytes(start, end float64) span.Set {
	var stretch []span.Range
	if max(start, 0) < min(end, x.Duration) {
		stretch = x.grid.Ranges(start-prerollSeconds, end+aheadSeconds+x.grid.AheadSeconds)
	}
	return source.Blocks(append(stretch, x.Opening...), x.size)
}
