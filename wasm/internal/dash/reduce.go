package dash

import (
	"math"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

const (
	// maxWork bounds the writing of an MPD, in bytes. The cuts that would follow are left out.
	maxWork = 2 * manifest.MaxBytes
	// trackWork is what a look at one track for one cut counts as.
	trackWork = 64
)

// Cut is a stretch of one Period, and the tracks to play it with.
type Cut struct {
	Period *Period
	manifest.Stretch
	Tracks []*Track
	// Keep chooses among the segments that touch the stretch. Of each track, the first run that it
	// accepts is listed, and a track with none is left out.
	Keep func(manifest.Segment) bool
	// Text, which may be nil, returns a stored subtitle file.
	Text func(url string) string
}

// Reduce writes the MPD with a Period for each cut. If any time is left out, what remains is closed
// up to start at 0. Segments keep their numbers and their times in the media.
func (m *MPD) Reduce(cuts []Cut) string {
	closeUp := len(cuts) != len(m.Periods) || slices.ContainsFunc(cuts, func(c Cut) bool { return c.Stretch != c.Period.Stretch })
	var written strings.Builder
	var w *periodWriter
	var at float64
	var work int
	for i, c := range cuts {
		repeated := i > 0 && cuts[i-1].Period == c.Period
		if !repeated || !slices.Equal(c.Tracks, cuts[i-1].Tracks) {
			w = newPeriodWriter(c, &work)
		}
		var later []Cut
		if i == 0 {
			later = cuts[1:]
		}
		p := w.write(c, at, later)
		if closeUp {
			p.set("start", duration(at))
			p.set("duration", duration(c.Len()))
		}
		if id := p.get("id"); id != "" && repeated {
			p.set("id", id+"-"+strconv.Itoa(i))
		}
		p.write(&written)
		if at += c.Len(); closeUp && written.Len()+work > maxWork {
			break
		}
	}
	periods := []*node{{text: written.String(), written: true}}
	root := rewrite(m.root, func(child *node) []*node {
		switch local(child.name) {
		case "Location", "PatchLocation", "ContentSteering":
			return nil
		case "Period":
			all := periods
			periods = nil
			return all
		}
		return []*node{child}
	})
	if closeUp {
		root.set("mediaPresentationDuration", duration(at))
	}
	var out strings.Builder
	out.WriteString(`<?xml version="1.0" encoding="UTF-8"?>` + "\n")
	root.write(&out)
	return out.String() + "\n"
}

func duration(seconds float64) string { return "PT" + strconv.FormatFloat(seconds, 'f', 6, 64) + "S" }

// rewrite copies n with what replace gives for each child, and with its first BaseURL alone.
func rewrite(n *node, replace func(child *node) []*node) *node {
	copied, base := &node{name: n.name, attributes: n.attributes}, n.first("BaseURL")
	for _, child := range n.children {
		if local(child.name) != "BaseURL" || child == base {
			copied.children = append(copied.children, replace(child)...)
		}
	}
	return copied
}

// periodWriter writes the cuts of one Period. It prunes the Period once, so that a cut costs only
// as much as it lists.
type periodWriter struct {
	pruned *node
	// tracks has each Representation of pruned.
	tracks map[*node]*trackWriter
	// partial is set if the segments must be spelled out. pruned then has no addressing.
	partial bool
	work    *int
}

// trackWriter holds what the cuts of one track share.
type trackWriter struct {
	*Track
	// bare is the addressing without its segments, or nil.
	bare *node
	// subtitles is set once a side-loaded file has been read.
	subtitles *webVTT
}

func newPeriodWriter(c Cut, work *int) *periodWriter {
	w := &periodWriter{tracks: map[*node]*trackWriter{}, partial: c.Stretch != c.Period.Stretch, work: work}
	listed := map[*node]*trackWriter{}
	for _, t := range c.Tracks {
		w.partial = w.partial || t.overruns || slices.ContainsFunc(t.Segments, func(s manifest.Segment) bool { return !c.Keep(s) })
		listed[t.r.node] = &trackWriter{Track: t, bare: withoutSegments(t.addressing)}
	}
	var prune func(n *node) []*node
	prune = func(n *node) []*node {
		switch name := local(n.name); {
		case name == "AdaptationSet":
			return nonEmpty(rewrite(n, prune))
		case name == "Representation":
			t := listed[n]
			if t == nil {
				return nil
			}
			n = rewrite(n, prune)
			w.tracks[n] = t
		case name == "Preselection" || name == "Subset" || strings.Contains(n.get("schemeIdUri"), ":adaptation-set-switching:"):
			return nil // they name sets that may be gone
		case w.partial && isAddressing(n):
			return nil
		}
		return []*node{n}
	}
	w.pruned = rewrite(c.Period.node, prune)
	return w
}

func withoutSegments(addressing *node) *node {
	if addressing == nil {
		return nil
	}
	return rewrite(addressing, func(child *node) []*node {
		if name := local(child.name); name == "SegmentURL" || name == "SegmentTimeline" {
			return nil
		}
		return []*node{child}
	})
}

func nonEmpty(set *node) []*node {
	if set.first("Representation") == nil {
		return nil
	}
	return []*node{set}
}

// write returns the Period for a cut that the player's clock puts at the given second. The first
// cut is also told of the later ones.
func (w *periodWriter) write(c Cut, at float64, later []Cut) *node {
	if other := slices.IndexFunc(later, func(each Cut) bool { return each.Period != c.Period }); other >= 0 {
		later = later[:other]
	}
	var fill func(n *node) []*node
	fill = func(n *node) []*node {
		*w.work += trackWork
		switch name := local(n.name); {
		case name == "AdaptationSet":
			return nonEmpty(rewrite(n, fill))
		case name == "Representation":
			return w.representation(n, c, at, later)
		case name == "EventStream" && c.Start > c.Period.Start:
			n = n.clone()
			reader := Track{finer: 1}
			c.shift(n, reader.time(n, "presentationTimeOffset", 0), reader.number(n, "timescale", 1))
		}
		return []*node{n}
	}
	return rewrite(w.pruned, fill)
}

func (w *periodWriter) representation(n *node, c Cut, at float64, later []Cut) []*node {
	t := w.tracks[n]
	from, to := t.firstRun(c)
	if from == to {
		return nil
	}
	switch n = n.clone(); {
	case !w.partial:
	case t.isSideLoaded() && (c.Start > c.Period.Start || len(later) > 0):
		*w.work += t.moveSubtitles(n, c, at, later)
	case t.bare != nil:
		n.children = append(n.children, t.list(c, from, to))
	}
	return []*node{n}
}

// firstRun returns the indexes of the segments to list for a cut.
func (t *Track) firstRun(c Cut) (from, to int) {
	from = sort.Search(len(t.Segments), func(i int) bool { return t.Segments[i].End >= c.Start })
	touches := func(i int) bool { return i < len(t.Segments) && t.Segments[i].Start <= c.End }
	for touches(from) && !c.Keep(t.Segments[from]) {
		from++
	}
	for to = from; touches(to) && c.Keep(t.Segments[to]); {
		to++
	}
	return from, to
}

// shift moves an element's clock on to the start of the cut.
func (c Cut) shift(n *node, offset, timescale int64) {
	if offset += int64(math.Round((c.Start - c.Period.Start) * float64(timescale))); offset != 0 || n.get("presentationTimeOffset") != "" {
		n.setNumber("presentationTimeOffset", offset)
	}
}

// list returns one element that addresses some segments, and inherits nothing.
func (t *trackWriter) list(c Cut, from, to int) *node {
	n := t.bare.clone()
	if t.finer > 1 {
		n.setNumber("timescale", t.timescale)
	}
	if c.shift(n, t.offset, t.timescale); len(t.ticks) == 0 {
		return n
	}
	n.set("duration", "")
	n.set("endNumber", "")
	n.setNumber("startNumber", t.startNumber+t.ticks[from].index)
	timeline := n.sibling("SegmentTimeline")
	n.children = append(n.children, timeline)
	for ticks := t.ticks[from:to]; len(ticks) > 0; {
		first, count := ticks[0], 1
		for count < len(ticks) && ticks[count].duration == first.duration && ticks[count].time == ticks[count-1].time+first.duration {
			count++
		}
		s := n.sibling("S")
		s.setNumber("t", first.time)
		if s.setNumber("d", first.duration); count > 1 {
			s.setNumber("r", int64(count-1))
		}
		timeline.children, ticks = append(timeline.children, s), ticks[count:]
	}
	for _, k := range t.ticks[from:to] {
		if k.index < int64(len(t.urls)) {
			n.children = append(n.children, t.urls[k.index])
		}
	}
	return n
}
