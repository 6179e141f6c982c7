package title

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// Holdings is what is stored.
type Holdings interface {
	Has(manifest.Part) bool
	// Times returns, in order and on the file's own clock, what would play of a file that has an index.
	Times(url string) []Stretch
}

// TextHoldings is Holdings that can be read too. With it, a cut MPD moves its side-loaded subtitles.
type TextHoldings interface {
	// Text returns a stored file, decoded, or nothing. It may block.
	Text(url string) string
}

// missing returns, in order, the times at which a rendition lacks a segment or what opens it.
func (r *Rendition) missing(held Holdings) (gaps []Stretch) {
	var needs []manifest.Part
	opens := true
	for _, s := range r.segments {
		if !slices.Equal(needs, s.Needs) {
			needs, opens = s.Needs, !slices.ContainsFunc(s.Needs, func(part manifest.Part) bool { return !held.Has(part) })
		}
		switch {
		case s.Gap || opens && held.Has(s.Part):
		case opens && r.indexed():
			var stored []Stretch
			shift := r.period.Start - r.track.Offset
			for _, each := range held.Times(s.URL) {
				stored = append(stored, Stretch{Start: each.Start + shift, End: each.End + shift})
			}
			gaps = slices.DeleteFunc(subtract([]Stretch{s.Stretch}, stored), func(gap Stretch) bool { return gap.Len() <= sliver })
		default:
			gaps = append(gaps, s.Stretch)
		}
	}
	return gaps
}

// subtract takes two lists that are in order.
func subtract(from, gaps []Stretch) (left []Stretch) {
	for _, s := range from {
		for len(gaps) > 0 && gaps[0].End <= s.Start {
			gaps = gaps[1:]
		}
		for _, gap := range gaps {
			if gap.Start >= s.End {
				break
			}
			if gap.Start > s.Start {
				left = append(left, Stretch{Start: s.Start, End: gap.Start})
			}
			s.Start = max(s.Start, gap.End)
		}
		if s.Len() > 0 {
			left = append(left, s)
		}
	}
	return left
}

func seconds(stretches []Stretch) (total float64) {
	for _, s := range stretches {
		total += s.Len()
	}
	return total
}

// pieces returns the times of the rendition's segments.
func (r *Rendition) pieces() []Stretch {
	pieces := make([]Stretch, len(r.segments))
	for i, s := range r.segments {
		pieces[i] = s.Stretch
	}
	return pieces
}

// without returns those of the rendition's pieces that no gap spoils. Both lists are in order.
func (r *Rendition) without(pieces, gaps []Stretch) (left []Stretch) {
	switch {
	case len(gaps) == 0:
		return pieces
	case r.indexed():
		return slices.DeleteFunc(subtract(pieces, gaps), func(s Stretch) bool { return s.Len() <= sliver })
	}
	for _, s := range pieces {
		for len(gaps) > 0 && gaps[0].End < s.Start {
			gaps = gaps[1:]
		}
		spoiled := false
		for i := 0; i < len(gaps) && gaps[i].Start <= s.End && !spoiled; i++ {
			spoiled = isIn(gaps[i], s) || isIn(s, gaps[i])
		}
		if !spoiled {
			left = append(left, s)
		}
	}
	return left
}

// joined returns the runs that the pieces make.
func joined(pieces []Stretch) (runs []Stretch) {
	for _, s := range pieces {
		if last := len(runs) - 1; last >= 0 && s.Start-runs[last].End <= 1e-3 {
			runs[last].End = s.End
		} else {
			runs = append(runs, s)
		}
	}
	return runs
}

// Complete reports whether all that the pick needs is stored.
func (t *Title) Complete(pick Pick, held Holdings) bool {
	complete := true
	var needs []manifest.Part
	t.each([]Pick{pick}, func(r *Rendition, s manifest.Segment, window Stretch) {
		if !slices.Equal(needs, s.Needs) {
			needs, complete = s.Needs, complete && !slices.ContainsFunc(s.Needs, func(part manifest.Part) bool { return !held.Has(part) })
		}
		complete = complete && (held.Has(s.Part) ||
			r.indexed() && !slices.ContainsFunc(r.missing(held), func(gap Stretch) bool { return isIn(gap, window) }))
	})
	return complete
}

// StoredSeconds returns how much is stored of each rendition that is loaded.
func (t *Title) StoredSeconds(held Holdings) map[*Rendition]float64 {
	stored := map[*Rendition]float64{}
	for _, r := range t.Renditions {
		stored[r] = seconds(joined(r.without(r.pieces(), r.missing(held))))
	}
	return stored
}
