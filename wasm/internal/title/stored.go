package title

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// A language that lags a half-stored title by no more than this is worth ending the title early for.
const (
	lagSeconds = 15
	lagShare   = 0.25
)

// Holdings is what is stored.
type Holdings interface {
	Has(manifest.Part) bool
	// Times returns, in order and on the file's own clock, what would play of a file that has an index.
	Times(url string) []Stretch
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

// playable returns, in order, the runs of r's segments that none of the lists of gaps spoils.
func (r *Rendition) playable(lists ...[]Stretch) (runs []Stretch) {
	var pieces []Stretch
	for _, s := range r.segments {
		pieces = append(pieces, s.Stretch)
	}
	for _, gaps := range lists {
		if r.indexed() {
			pieces = slices.DeleteFunc(subtract(pieces, gaps), func(s Stretch) bool { return s.Len() <= sliver })
			continue
		}
		pieces = slices.DeleteFunc(pieces, func(s Stretch) bool {
			for len(gaps) > 0 && gaps[0].End < s.Start {
				gaps = gaps[1:]
			}
			for _, gap := range gaps {
				if gap.Start > s.End {
					break
				}
				if isIn(gap, s) || isIn(s, gap) {
					return true
				}
			}
			return false
		})
	}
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
		stored[r] = seconds(r.playable(r.missing(held)))
	}
	return stored
}

// Playable returns the view of the candidates that plays longest from what is stored.
func (t *Title) Playable(candidates []*Rendition, held Holdings) View {
	view, gaps := View{title: t, lacks: map[manifest.Part]bool{}}, map[*Rendition][]Stretch{}
	candidates = where(candidates, func(r *Rendition) bool { return r.loaded })
	for _, r := range candidates {
		gaps[r] = r.missing(held)
		for _, s := range r.segments {
			if gaps[r] != nil && !r.indexed() && !s.Gap && !held.Has(s.Part) {
				view.lacks[s.Part] = true
			}
		}
	}
	for _, p := range t.periods {
		if s := p.playable(p.of(candidates), gaps); s.windows != nil {
			view.showings = append(view.showings, s)
		}
	}
	return view
}

func (p *period) playable(candidates []*Rendition, gaps map[*Rendition][]Stretch) showing {
	isSound := func(r *Rendition) bool { return !r.leads && r.kind == manifest.Audio }
	isLead := func(r *Rendition) bool { return r.leads }
	if !slices.ContainsFunc(p.renditions, isLead) {
		isLead = isSound
	}
	// with returns a lead, and the least that a player needs beside it.
	with := func(lead *Rendition) showing {
		s := showing{p, append([]*Rendition{lead}, lead.dependsOn...), nil}
		fits := func(r *Rendition) bool { return lead.leads && isSound(r) && r.goesWith(lead) }
		sound := best(where(candidates, fits), func(r *Rendition) []float64 { return []float64{-seconds(gaps[r])} })
		if sound != nil {
			s.renditions = append(s.renditions, sound)
		}
		loaded := !slices.ContainsFunc(s.renditions, func(r *Rendition) bool { return !r.loaded })
		if loaded && (sound != nil || !slices.ContainsFunc(p.renditions, fits)) {
			s.windows = s.narrowed(nil, gaps)
		}
		return s
	}
	lead := best(where(candidates, isLead), func(r *Rendition) []float64 {
		return []float64{float64(int64(seconds(with(r).windows) + 0.5)), count(!r.aside)}
	})
	if lead == nil {
		return showing{}
	}
	s := with(lead)
	total := seconds(s.windows)
	least := total
	if total < seconds(lead.playable()) {
		least -= min(lagSeconds, total*lagShare)
	}
	for _, r := range candidates {
		if total == 0 || slices.Contains(s.renditions, r) {
			continue
		}
		windows := s.narrowed(r, gaps)
		if r.leads {
			// Another picture is listed only if it has all the same time, with sound that is listed.
			needs := with(r).renditions
			if len(needs) != len(with(lead).renditions) || seconds(windows) < seconds(s.windows) ||
				slices.ContainsFunc(needs[1:], func(other *Rendition) bool { return !slices.Contains(s.renditions, other) }) {
				continue
			}
		} else if !r.goesWith(lead) || seconds(windows) < least || r.endsBefore(windows[0].Start) {
			continue
		}
		s.renditions, s.windows = append(s.renditions, r), windows
	}
	return s
}

// endsBefore is true of subtitles that would leave an empty list.
func (r *Rendition) endsBefore(at float64) bool {
	return len(r.segments) > 0 && r.segments[len(r.segments)-1].End <= at+sliver
}
