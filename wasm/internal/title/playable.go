package title

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

const (
	// A language that lags a half-stored title by no more than this is worth ending the title early for.
	lagSeconds = 15
	lagShare   = 0.25
	// maxComparisons bounds the search for a view, in segments and gaps. Once it is spent, the
	// renditions that have not been tried are left out.
	maxComparisons = 8 * maxSteps
)

// Playable returns the view of the candidates that plays longest from what is stored.
func (t *Title) Playable(candidates []*Rendition, held Holdings) View {
	view := View{title: t, lacks: map[manifest.Part]bool{}}
	if files, ok := held.(TextHoldings); ok {
		view.text = files.Text
	}
	find := search{gaps: map[*Rendition][]Stretch{}}
	candidates = where(candidates, func(r *Rendition) bool { return r.loaded })
	for _, r := range candidates {
		if find.gaps[r] = r.missing(held); find.gaps[r] == nil || r.indexed() {
			continue
		}
		for _, s := range r.segments {
			if !s.Gap && !held.Has(s.Part) {
				view.lacks[s.Part] = true
			}
		}
	}
	inPeriod := byPeriod(candidates)
	for _, p := range t.periods {
		if s := find.showing(p, inPeriod[p]); s.windows != nil {
			view.showings = append(view.showings, s)
		}
	}
	return view
}

// search finds what to list of each period.
type search struct {
	// gaps holds what each candidate lacks.
	gaps map[*Rendition][]Stretch
	// sounds has an entry for each of the period's groups of sound: its most stored candidate, or nil.
	sounds      map[string]*Rendition
	comparisons int
}

func isSound(r *Rendition) bool { return !r.leads && r.kind == manifest.Audio }

func (s *search) chooseSounds(p *period, candidates []*Rendition) {
	s.sounds = map[string]*Rendition{}
	for _, r := range where(p.renditions, isSound) {
		s.sounds[r.soundGroup()] = nil
	}
	least := map[string]float64{}
	for _, r := range where(candidates, isSound) {
		if group, lacking := r.soundGroup(), seconds(s.gaps[r]); s.sounds[group] == nil || lacking < least[group] {
			s.sounds[group], least[group] = r, lacking
		}
	}
}

// needs returns a lead, and the least that a player needs beside it. It is nil if one of those is not at hand.
func (s *search) needs(lead *Rendition) []*Rendition {
	needs := append([]*Rendition{lead}, lead.dependsOn...)
	if sound, hasSound := s.sounds[lead.soundGroup()]; hasSound && lead.leads {
		needs = append(needs, sound)
	}
	if slices.ContainsFunc(needs, func(r *Rendition) bool { return r == nil || !r.loaded }) {
		return nil
	}
	return needs
}

// narrow returns those of the lead's pieces during which the others are stored too.
func (s *search) narrow(lead *Rendition, pieces []Stretch, others ...*Rendition) []Stretch {
	for _, r := range others {
		if len(pieces) > 0 && len(s.gaps[r]) > 0 {
			s.comparisons += len(pieces) + len(s.gaps[r])
			pieces = lead.without(pieces, s.gaps[r])
		}
	}
	return pieces
}

// longest returns the lead that plays longest with what it needs, and the pieces of it that play.
func (s *search) longest(leads []*Rendition) (lead *Rendition, pieces []Stretch) {
	var top []float64
	for _, r := range leads {
		needs := s.needs(r)
		if needs == nil || pieces != nil && s.comparisons > maxComparisons {
			continue
		}
		stored := s.narrow(r, r.pieces(), needs...)
		if rank := []float64{float64(int64(seconds(joined(stored)) + 0.5)), count(!r.aside)}; lead == nil || slices.Compare(rank, top) > 0 {
			lead, pieces, top = r, stored, rank
		}
	}
	return lead, pieces
}

func (s *search) showing(p *period, candidates []*Rendition) showing {
	s.chooseSounds(p, candidates)
	isLead := (*Rendition).Leads
	if !slices.ContainsFunc(p.renditions, isLead) {
		isLead = isSound
	}
	lead, pieces := s.longest(where(candidates, isLead))
	if len(pieces) == 0 {
		return showing{}
	}
	shown := showing{p, s.needs(lead), joined(pieces)}
	needed, listed := len(shown.renditions), map[*Rendition]bool{}
	for _, r := range shown.renditions {
		listed[r] = true
	}
	total := seconds(shown.windows)
	least := total
	if total < seconds(joined(lead.pieces())) {
		least -= min(lagSeconds, total*lagShare)
	}
	for _, r := range candidates {
		if total == 0 || listed[r] || len(s.gaps[r]) > 0 && s.comparisons > maxComparisons {
			continue
		}
		left, windows, length := pieces, shown.windows, total
		if len(s.gaps[r]) > 0 {
			left = s.narrow(lead, pieces, r)
			windows = joined(left)
			length = seconds(windows)
		}
		if r.leads {
			// Another picture is listed only if it has all the same time, with sound that is listed.
			needs := s.needs(r)
			if len(needs) != needed || length < total || slices.ContainsFunc(needs[1:], func(other *Rendition) bool { return !listed[other] }) {
				continue
			}
		} else if !r.goesWith(lead) || length < least || r.endsBefore(windows[0].Start) {
			continue
		}
		shown.renditions, listed[r] = append(shown.renditions, r), true
		pieces, shown.windows, total = left, windows, length
	}
	return shown
}

// endsBefore is true of subtitles that would leave an empty list.
func (r *Rendition) endsBefore(at float64) bool {
	return len(r.segments) > 0 && r.segments[len(r.segments)-1].End <= at+sliver
}
