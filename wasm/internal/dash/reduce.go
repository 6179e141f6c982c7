package dash

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// Cut is a stretch of one Period, and the tracks to play it with.
type Cut struct {
	Period *Period
	manifest.Stretch
	Tracks []*Track
	// Keep chooses the segments. Of each track, the first run that it accepts is listed.
	Keep func(manifest.Segment) bool
}

// Reduce writes the MPD with a Period for each cut. If any time is left out, what remains is closed
// up to start at 0. Segments keep their numbers and their times in the media.
func (m *MPD) Reduce(cuts []Cut) string {
	closeUp := len(cuts) != len(m.Periods) || slices.ContainsFunc(cuts, func(c Cut) bool { return c.Stretch != c.Period.Stretch })
	var periods []*node
	var at float64
	for i, c := range cuts {
		p := c.write()
		if closeUp {
			p.set("start", duration(at))
			p.set("duration", duration(c.Len()))
			at += c.Len()
		}
		if id := p.get("id"); id != "" && i > 0 && cuts[i-1].Period == c.Period {
			p.set("id", id+"-"+strconv.Itoa(i))
		}
		periods = append(periods, p)
	}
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

func (c Cut) write() *node {
	partial := c.Stretch != c.Period.Stretch || slices.ContainsFunc(c.Tracks, func(t *Track) bool {
		return t.overruns || slices.ContainsFunc(t.Segments, func(s manifest.Segment) bool { return !c.Keep(s) })
	})
	var replace func(n *node) []*node
	replace = func(n *node) []*node {
		switch name := local(n.name); {
		case name == "AdaptationSet":
			if set := rewrite(n, replace); set.first("Representation") != nil {
				return []*node{set}
			}
			return nil
		case name == "Representation":
			i := slices.IndexFunc(c.Tracks, func(t *Track) bool { return t.r.node == n })
			if i < 0 {
				return nil
			}
			if n = rewrite(n, replace); partial && c.Tracks[i].addressing != nil {
				n.children = append(n.children, c.Tracks[i].cut(c))
			}
		case name == "Preselection" || name == "Subset" || strings.Contains(n.get("schemeIdUri"), ":adaptation-set-switching:"):
			return nil // they name sets that may be gone
		case partial && isAddressing(n):
			return nil
		case name == "EventStream" && c.Start > c.Period.Start:
			n = &node{name: n.name, attributes: n.attributes, children: n.children}
			var reader Track
			c.shift(n, reader.number(n, "presentationTimeOffset", 0), reader.number(n, "timescale", 1))
		}
		return []*node{n}
	}
	return rewrite(c.Period.node, replace)
}

// shift moves an element's clock on to the start of the cut.
func (c Cut) shift(n *node, offset, timescale uint64) {
	if offset += uint64(math.Round((c.Start - c.Period.Start) * float64(timescale))); offset > 0 {
		n.set("presentationTimeOffset", strconv.FormatUint(offset, 10))
	}
}

// cut returns one element that addresses the chosen segments, and inherits nothing.
func (t *Track) cut(c Cut) *node {
	urls, timeline := t.addressing.all("SegmentURL"), t.addressing.sibling("SegmentTimeline")
	n := rewrite(t.addressing, func(child *node) []*node {
		if name := local(child.name); name == "SegmentURL" || name == "SegmentTimeline" {
			return nil
		}
		return []*node{child}
	})
	if c.shift(n, t.offset, t.timescale); len(t.ticks) == 0 {
		return n
	}
	n.set("duration", "")
	n.set("endNumber", "")
	n.children = append(n.children, timeline)
	var last tick
	var repeats int
	for i, k := range t.ticks {
		if kept := c.Keep(t.Segments[i]); !kept && len(timeline.children) > 0 {
			break
		} else if !kept {
			continue
		}
		if len(timeline.children) == 0 {
			n.set("startNumber", strconv.FormatUint(t.startNumber+k.index, 10))
		}
		if k.time == last.time+last.duration && k.duration == last.duration {
			repeats++
			timeline.children[len(timeline.children)-1].set("r", strconv.Itoa(repeats))
		} else {
			s := n.sibling("S")
			s.set("t", strconv.FormatUint(k.time, 10))
			s.set("d", strconv.FormatUint(k.duration, 10))
			timeline.children, repeats = append(timeline.children, s), 0
		}
		if last = k; k.index < uint64(len(urls)) {
			n.children = append(n.children, urls[k.index])
		}
	}
	return n
}
