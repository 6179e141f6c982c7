package title

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/dash"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/hls"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// View is the part of a title that a player is told of.
type View struct {
	title    *Title
	showings []showing
	// lacks holds the segments that are not stored. One may be too short to have ended a window.
	lacks map[manifest.Part]bool
	// text returns a stored subtitle file. Only a view from Playable has it.
	text func(url string) string
}

// showing is a view of one period. Its first rendition sets the clock.
type showing struct {
	period     *period
	renditions []*Rendition
	windows    []Stretch
}

// Entire returns the view of some renditions from beginning to end. Those of DASH must be loaded.
func (t *Title) Entire(rs []*Rendition) View {
	view := View{title: t}
	inPeriod := byPeriod(rs)
	for _, p := range t.periods {
		if within := inPeriod[p]; within != nil {
			view.showings = append(view.showings, showing{p, within, nil})
		}
	}
	return view
}

// Empty reports whether there is nothing to play.
func (v View) Empty() bool { return v.showings == nil }

// Renditions returns those that are listed.
func (v View) Renditions() (rs []*Rendition) {
	for _, s := range v.showings {
		rs = append(rs, s.renditions...)
	}
	return rs
}

// Times returns the stretches that a view from Playable has.
func (v View) Times() (times []Stretch) {
	for _, s := range v.showings {
		for _, window := range s.windows {
			window = s.renditions[0].unbound(window).Intersect(s.period.Stretch)
			if last := len(times) - 1; last >= 0 && window.Start-times[last].End <= 1e-3 {
				times[last].End = window.End
			} else {
				times = append(times, window)
			}
		}
	}
	return times
}

// Whole reports whether a view from Playable has all of the title's time.
func (v View) Whole() bool {
	return !v.Empty() && len(v.showings) == len(v.title.periods) && !slices.ContainsFunc(v.showings, func(s showing) bool {
		return s.bounds()[0].Intersect(s.period.Stretch) != s.period.Stretch
	})
}

// bounds returns the windows as they choose segments.
func (s showing) bounds() (windows []Stretch) {
	for _, window := range s.windows {
		windows = append(windows, s.renditions[0].unbound(window))
	}
	if windows == nil {
		return []Stretch{Always}
	}
	return windows
}

// Write returns one of the title's documents, listing only what is in the view. It returns nothing
// for a playlist that is not in the view. It may read subtitles from the Holdings that the view came from.
func (v View) Write(url string) string {
	t := v.title
	switch isRoot := url == t.Documents[0].URL; {
	case v.Empty():
		return ""
	case isRoot && t.mpd != nil:
		return v.writeMPD()
	case isRoot && t.master != nil:
		var variants []*hls.Variant
		var media []*hls.Media
		for _, r := range v.Renditions() {
			if r.variant != nil {
				variants = append(variants, r.variant)
			} else {
				media = append(media, r.media)
			}
		}
		return t.master.ReduceMaster(variants, media)
	}
	windows := v.showings[0].bounds()
	for _, r := range v.showings[0].renditions {
		if r.url == url && r.playlist != nil {
			return r.playlist.ReduceMedia(func(s manifest.Segment) bool {
				i, _ := slices.BinarySearchFunc(windows, s.Start+sliver, func(window Stretch, at float64) int { return int(2*count(window.End > at)) - 1 })
				return !v.lacks[s.Part] && (i < len(windows) && isIn(s.Stretch, windows[i]) || i > 0 && isIn(s.Stretch, windows[i-1]))
			})
		}
	}
	return ""
}

func (v View) writeMPD() string {
	var cuts []dash.Cut
	for _, s := range v.showings {
		var tracks []*dash.Track
		for _, r := range s.renditions {
			tracks = append(tracks, r.track)
		}
		for _, window := range s.bounds() {
			cut := dash.Cut{Period: s.period.dash, Stretch: window.Intersect(s.period.Stretch), Tracks: tracks, Text: v.text}
			cut.Keep = func(each manifest.Segment) bool { return !v.lacks[each.Part] && isIn(each.Stretch, window) }
			cuts = append(cuts, cut)
		}
	}
	return v.title.mpd.Reduce(cuts)
}
