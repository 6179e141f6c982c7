package dash

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// isSideLoaded reports whether the track is one plain file of subtitles for all of its Period.
func (t *Track) isSideLoaded() bool {
	return t.r.Kind == manifest.Text && len(t.Segments) == 1 && t.Segments[0].Range.Empty() &&
		t.Segments[0].Needs == nil && t.addressing.get("indexRange") == ""
}

// moveSubtitles keeps a side-loaded file in step with a cut, and returns the work that it took. n is
// the Representation, and the player's clock puts the cut at the given second.
//
// dash.js takes such a file's times as the player's own, whatever offset the MPD gives. So the cues
// of a WebVTT file are moved to those times, and go into the MPD as a data: URL. video.js reads only
// the first Period's file, so that one has the cues of the later cuts too.
func (t *trackWriter) moveSubtitles(n *node, c Cut, at float64, later []Cut) (work int) {
	url := t.Segments[0].URL
	if t.subtitles == nil {
		if t.subtitles = (&webVTT{}); c.Text != nil {
			t.subtitles.read(c.Text(url))
		}
	}
	// windows holds the cuts on the file's own clock.
	var windows []manifest.Stretch
	shift := float64(t.offset)/float64(t.timescale) - c.Period.Start
	for _, each := range append([]Cut{c}, later...) {
		if work += 1 + len(t.subtitles.cues)/4; windows == nil || work < maxWork {
			windows = append(windows, manifest.Stretch{Start: each.Start + shift, End: each.End + shift})
		}
	}
	start := windows[0].Start
	if t.subtitles.header != "" {
		moved := t.subtitles.write(windows, at)
		url, start = "data:text/vtt;charset=utf-8,"+manifest.Escape(moved, `"#$%&'+,:;<>?\`), at
	}
	base := n.sibling("BaseURL")
	base.children = []*node{{text: url}}
	n.children = append(slices.DeleteFunc(slices.Clone(n.children), func(child *node) bool { return local(child.name) == "BaseURL" }), base)
	if start != 0 {
		// Shaka adds the Period's start to each cue, and takes an offset only from a list or a template.
		const timescale = 1000
		list := n.sibling("SegmentList")
		list.setNumber("timescale", timescale)
		list.setNumber("presentationTimeOffset", int64(math.Round(start*timescale)))
		list.setNumber("duration", int64(math.Ceil(c.Len()*timescale)))
		list.children = []*node{n.sibling("SegmentURL")}
		list.children[0].set("media", url) // nothing can be resolved against a data: URL
		n.children = append(n.children, list)
	}
	return work
}

// webVTT is a subtitle file. It has no header if the file is of another kind.
type webVTT struct {
	// definitions holds the blocks of styles and regions.
	header, definitions string
	cues                []cue
}

// cue has the text before and after its two times.
type cue struct {
	manifest.Stretch
	before, after string
}

func (v *webVTT) read(text string) {
	if !strings.HasPrefix(text, "WEBVTT") {
		return
	}
	v.header, _, _ = strings.Cut(text, "\n")
	var definitions strings.Builder
	for block := range strings.SplitSeq(text, "\n\n") {
		block = strings.Trim(block, "\n")
		if c, ok := readCue(block); ok {
			v.cues = append(v.cues, c)
		} else if strings.HasPrefix(block, "STYLE") || strings.HasPrefix(block, "REGION") {
			definitions.WriteString(block + "\n\n")
		}
	}
	v.definitions = definitions.String()
}

func readCue(block string) (c cue, ok bool) {
	left, right, found := strings.Cut(block, "-->")
	if !found {
		return c, false
	}
	c.before, right = left[:strings.LastIndexByte(left, '\n')+1], strings.TrimLeft(right, " \t")
	c.after = strings.TrimLeft(right, "0123456789:.")
	start, isStart := readTimestamp(left[len(c.before):])
	end, isEnd := readTimestamp(right[:len(right)-len(c.after)])
	c.Stretch = manifest.Stretch{Start: start, End: end}
	return c, isStart && isEnd
}

func readTimestamp(text string) (seconds float64, ok bool) {
	for field := range strings.SplitSeq(text, ":") {
		value, isNumber := manifest.Decimal(field)
		if !isNumber {
			return 0, false
		}
		seconds = seconds*60 + value
	}
	return seconds, true
}

func timestamp(seconds float64) string {
	ms := int64(math.Round(seconds * 1000))
	return fmt.Sprintf("%02d:%02d:%02d.%03d", ms/3_600_000, ms/60_000%60, ms/1000%60, ms%1000)
}

// write returns a file with the cues of some windows, which are closed up to begin at the given second.
func (v *webVTT) write(windows []manifest.Stretch, at float64) string {
	var out strings.Builder
	// video.js places cues by the media's timestamps, which have not moved. No other player reads this line in DASH.
	fmt.Fprintf(&out, "%s\nX-TIMESTAMP-MAP=MPEGTS:%.0f,LOCAL:%s\n\n%s", v.header, max(0, windows[0].Start)*90_000, timestamp(at), v.definitions)
	for _, window := range windows {
		for _, c := range v.cues {
			if shown := c.Intersect(window); shown.Len() > 0 && out.Len() < manifest.MaxBytes {
				out.WriteString(c.before + timestamp(shown.Start-window.Start+at) + " --> " + timestamp(shown.End-window.Start+at) + c.after + "\n\n")
			}
		}
		at += window.Len()
	}
	// A query that a player appends to the URL lands in this comment.
	return out.String() + "NOTE "
}
