package span

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSetAgreesWithABitmap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	pick := func() Range {
		start := random.Int64N(64)
		return Range{start, min(64, start+random.Int64N(12))}
	}
	var set Set
	var bits [64]bool
	for range 20000 {
		changed, add := pick(), random.IntN(2) == 0
		if add {
			set.Add(changed)
		} else {
			set.Remove(changed)
		}
		for i := changed.Start; i < changed.End; i++ {
			bits[i] = add
		}
		var want Set
		for i, bit := range bits {
			if bit && i > 0 && bits[i-1] {
				want[len(want)-1].End++
			} else if bit {
				want = append(want, Range{int64(i), int64(i + 1)})
			}
		}
		if !slices.Equal(set, want) {
			t.Fatalf("got %v, want %v", set, want)
		}

		asked := pick()
		gap := Range{asked.Start, asked.Start}
		for ; gap.Start < asked.End && bits[gap.Start]; gap.End++ {
			gap.Start++
		}
		for gap.End < asked.End && !bits[gap.End] {
			gap.End++
		}
		if got := set.Gap(asked); got != gap || set.Overlaps(asked) != slices.Contains(bits[asked.Start:asked.End], true) {
			t.Fatalf("%v: the gap in %v is %v, want %v", set, asked, got, gap)
		}
	}
}
