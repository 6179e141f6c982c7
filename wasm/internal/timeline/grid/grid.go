// Package grid maps seconds to bytes for every container. It cuts time into equal cells, and keeps
// for each cell the bytes of each track and the cell where decoding must start.
package grid

import (
	"math"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	// MaxSeconds limits a file's duration.
	MaxSeconds = 1000 * 3600
	// MaxTracks limits a file's tracks.
	MaxTracks = 64

	// maxRanges limits cells times tracks. Cells double in length to stay under it.
	maxRanges = 1 << 16
	firstStep = 1.0 / 16
)

// Interval is the seconds from Start up to End.
type Interval struct {
	Start float64 `json:"start"`
	End   float64 `json:"end"`
}

// Grid is written by one container's parser, and only read after Finish.
type Grid struct {
	// Duration is set by Finish.
	Duration float64
	// Rough marks times that are estimates.
	Rough bool
	// Unusable says why the bytes of a stretch cannot be told, if they cannot.
	Unusable string
	// AheadSeconds is how far past a time this container's demuxer reads before it yields that time.
	AheadSeconds float64
	// Opening is what a browser reads on opening the file, other than essentials and the first seconds.
	Opening []span.Range

	file     *source.File
	tracks   int
	maxCells int
	step     float64      // seconds in a cell
	ranges   []span.Range // of each track in the first cell, then in the second, and so on
	since    []int32      // for each cell, the cell where decoding starts
}

// New returns an empty grid, which reports broken limits to f.
func New(f *source.File, tracks int) *Grid {
	ranges := int(min(maxRanges, 1024+f.Size/16))
	return &Grid{file: f, tracks: tracks, maxCells: ranges / tracks, step: firstStep}
}

// Put notes that a track needs bytes to play any time from start to end.
func (g *Grid) Put(track int, start, end float64, bytes span.Range) {
	first, last := g.reach(start, end)
	for cell := first; cell <= last; cell++ {
		r := &g.ranges[cell*g.tracks+track]
		*r = hull(*r, bytes)
	}
}

// Depend notes that a seek to any time from start to end decodes every track from since on.
func (g *Grid) Depend(start, end, since float64) {
	first, last := g.reach(start, end)
	from := int32(g.cell(since))
	for cell := first; cell <= last; cell++ {
		g.since[cell] = min(g.since[cell], from)
	}
}

// Spread puts bytes evenly over the first seconds of the only track. Each time needs the given
// number of bytes before and after its own, as far as there are any.
func (g *Grid) Spread(seconds float64, bytes span.Range, before, after int64) {
	_, last := g.reach(0, seconds)
	at := func(cell int) int64 {
		return bytes.Start + int64(min(1, float64(cell)*g.step/seconds)*float64(bytes.Len()))
	}
	for cell := 0; cell <= last && seconds > 0; cell++ {
		g.ranges[cell] = hull(g.ranges[cell], bytes.Intersect(span.Range{Start: at(cell) - before, End: at(cell+1) + after}))
	}
}

// reach returns the cells from start to end, and adds those that are new. It returns none once the
// file has failed.
func (g *Grid) reach(start, end float64) (first, last int) {
	if !(start <= MaxSeconds && end <= MaxSeconds) { // also when either is not a number
		g.file.OverLimit("it lasts more than 1000 hours")
		return 0, -1
	}
	end = max(start, end, 0)
	for end >= g.step*float64(g.maxCells) {
		g.coarsen()
	}
	first = int(max(start, 0) / g.step)
	last = max(first, int(math.Ceil(end/g.step))-1)
	if !g.file.Spend(int64(last - first + 1)) {
		return 0, -1
	}
	if last >= cap(g.since) {
		cells := min(2*last+1, g.maxCells)
		g.since = append(make([]int32, 0, cells), g.since...)
		g.ranges = append(make([]span.Range, 0, cells*g.tracks), g.ranges...)
	}
	for cell := len(g.since); cell <= last; cell++ {
		g.since = append(g.since, int32(cell))
		g.ranges = g.ranges[:len(g.ranges)+g.tracks]
		clear(g.row(cell))
	}
	return first, last
}

// coarsen joins the cells in pairs.
func (g *Grid) coarsen() {
	cells := (len(g.since) + 1) / 2
	for cell := range cells {
		a, b := 2*cell, min(2*cell+1, len(g.since)-1)
		g.since[cell] = min(g.since[a], g.since[b]) / 2
		for track := range g.tracks {
			g.row(cell)[track] = hull(g.row(a)[track], g.row(b)[track])
		}
	}
	g.step, g.since, g.ranges = 2*g.step, g.since[:cells], g.ranges[:cells*g.tracks]
}

// Finish ends the writing, and returns g.
func (g *Grid) Finish(seconds float64) *Grid {
	if seconds <= 0 {
		g.file.Fail(source.ErrNotMedia)
	}
	if _, last := g.reach(0, seconds); last >= 0 {
		g.Duration, g.since, g.ranges = seconds, g.since[:last+1], g.ranges[:(last+1)*g.tracks]
		// A seek into a pause in every track lands after the pause or, at the end, before it.
		for cell := last - 1; cell >= 0; cell-- {
			g.borrow(cell, cell+1)
		}
		for cell := 1; cell <= last; cell++ {
			g.borrow(cell, cell-1)
		}
		if g.blank(0) {
			g.file.Damaged("it lists no samples")
		}
	}
	g.file = nil
	return g
}

func (g *Grid) borrow(cell, from int) {
	if g.blank(cell) {
		copy(g.row(cell), g.row(from))
	}
}

func (g *Grid) blank(cell int) bool {
	return !slices.ContainsFunc(g.row(cell), func(r span.Range) bool { return !r.Empty() })
}

// Covered returns the times whose bytes are all in stored, from where their decoding starts.
func (g *Grid) Covered(stored span.Set) []Interval {
	var covered []Interval
	run := 0 // the first cell after the last one that lacks bytes
	for cell, since := range g.since {
		for _, r := range g.row(cell) {
			if !r.Empty() && !stored.Covers(r) {
				run = cell + 1
			}
		}
		if int(since) < run {
			continue
		}
		start, end := float64(cell)*g.step, min(float64(cell+1)*g.step, g.Duration)
		if last := len(covered) - 1; last >= 0 && covered[last].End == start {
			covered[last].End = end
		} else {
			covered = append(covered, Interval{start, end})
		}
	}
	return covered
}

// Ranges returns the bytes that cover the times from start to end. They may overlap.
func (g *Grid) Ranges(start, end float64) []span.Range {
	first, last := g.cell(start), g.cell(end)
	first = int(slices.Min(g.since[first : max(first, last)+1]))
	var ranges []span.Range
	for track := range g.tracks {
		for cell := first; cell <= last; cell++ {
			r := g.row(cell)[track]
			if n := len(ranges) - 1; n >= 0 && r.Start <= ranges[n].End && ranges[n].Start <= r.End {
				ranges[n] = hull(ranges[n], r)
			} else if !r.Empty() {
				ranges = append(ranges, r)
			}
		}
	}
	return ranges
}

// cell returns the existing cell that is nearest to a time.
func (g *Grid) cell(seconds float64) int {
	return int(max(0, min(seconds/g.step, float64(len(g.since)-1))))
}

func (g *Grid) row(cell int) []span.Range { return g.ranges[cell*g.tracks : (cell+1)*g.tracks] }

// hull returns the least range that holds both.
func hull(a, b span.Range) span.Range {
	switch {
	case a.Empty():
		return b
	case b.Empty():
		return a
	}
	return span.Range{Start: min(a.Start, b.Start), End: max(a.End, b.End)}
}
