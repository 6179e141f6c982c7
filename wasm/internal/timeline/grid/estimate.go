package grid

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

// Estimate returns the grid of a file with no usable index, as if its bitrate were even. A browser
// is taken to find a time by searching.
func Estimate(f *source.File, seconds float64, media span.Range, why string) *Grid {
	return even(f, seconds, media, 0, why)
}

// EstimateFromStart is Estimate for a file in which a browser reaches a time only by reading all
// that comes before it.
func EstimateFromStart(f *source.File, seconds float64, media span.Range, why string) *Grid {
	return even(f, seconds, media, media.Len(), why)
}

func even(f *source.File, seconds float64, media span.Range, before int64, why string) *Grid {
	g := New(f, 1)
	g.Rough, g.Unusable = true, why
	g.Spread(seconds, media, before, 1)
	return g.Finish(seconds)
}
