package grid

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

func file() *source.File { return source.New(nil, 1<<30, nil) }

func TestATimeNeedsEveryTrackFromItsKeyframe(t *testing.T) {
	g := New(file(), 2)
	for second := range int64(8) {
		at := float64(second)
		g.Put(0, at, at+1, span.Range{Start: 10 * second, End: 10*second + 10})
		g.Put(1, at, at+1, span.Range{Start: 100 + second, End: 101 + second})
		g.Depend(at, at+1, float64(second/4*4))
	}
	g.Finish(8)
	for lost, want := range map[int64][]Interval{
		99: {{0, 8}}, 0: {{4, 8}}, 25: {{0, 2}, {4, 8}}, 101: {{0, 1}, {4, 8}}, 107: {{0, 7}},
	} {
		stored := span.Set{{End: lost}, {Start: lost + 1, End: 200}}
		if got := g.Covered(stored); !slices.Equal(got, want) {
			t.Errorf("without byte %d: got %v, want %v", lost, got, want)
		}
	}
	if got, want := g.Ranges(5.5, 6.5), []span.Range{{Start: 40, End: 70}, {Start: 104, End: 107}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestCellsGrowAndLoseNothing(t *testing.T) {
	const seconds = 100_000
	g := New(file(), 3)
	for second := range int64(seconds) {
		at := float64(second)
		g.Put(2, at, at+1, span.Range{Start: second, End: second + 1})
		g.Depend(at, at+1, float64(second/100*100))
	}
	g.Finish(seconds)
	if cap(g.ranges) > maxRanges || g.step != 8 {
		t.Errorf("%d ranges, in cells of %v s", cap(g.ranges), g.step)
	}
	if got, want := g.Ranges(150, 170), []span.Range{{Start: 96, End: 176}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAPauseNeedsWhatFollowsIt(t *testing.T) {
	g := New(file(), 1)
	g.Put(0, 0, 1, span.Range{End: 1})
	g.Put(0, 5, 6, span.Range{Start: 1, End: 2})
	if got := g.Finish(9).Covered(span.Set{{End: 1}}); !slices.Equal(got, []Interval{{0, 1}}) {
		t.Errorf("got %v", got)
	}
}

func TestImpossibleTimesFail(t *testing.T) {
	for _, end := range []float64{math.NaN(), math.Inf(1), MaxSeconds + 1} {
		f := file()
		New(f, 1).Put(0, 0, end, span.Range{End: 1})
		if !errors.Is(f.Err(), source.ErrLimit) {
			t.Errorf("%v: got %v", end, f.Err())
		}
	}
}
