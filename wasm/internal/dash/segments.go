package dash

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// Track is a Representation's segments.
type Track struct {
	manifest.List
	// Indexed marks one file, whose own index tells its segments. It is listed as one segment, and
	// its clock reads Offset at the start of the Period.
	Indexed bool
	Offset  float64
	// LastImplied is set if only the Period's length says that the last of several segments exists.
	LastImplied bool
	// Steps measures the work that it took to list them.
	Steps int

	r    *Representation
	base *manifest.Base
	// addressing is the elements of every level as one, or nil. urls holds its SegmentURL elements.
	addressing *node
	urls       []*node
	// ticks has an entry for each segment of a list or a template.
	ticks []tick
	// The track's clock is finer times as fine as the MPD's, so that fractions of a tick become whole.
	timescale, offset, finer int64
	startNumber              int64
	needs                    []manifest.Part
	// overruns is set if the MPD has segments that lie outside the Period or do not exist. Players would ask for them.
	overruns bool
	err      error
}

// tick places a segment on the media's clock. index counts from the first that the MPD describes.
type tick struct{ index, time, duration int64 }

const unlimited = math.MaxInt64

// Track lists the segments that lie in the Period. Subtitles may have none. An error is a
// manifest.Error, and comes with a Track that tells the work that was done.
func (r *Representation) Track() (*Track, error) {
	t := &Track{r: r, base: manifest.NewBase(r.base), addressing: merge(r.addressing)}
	t.Work = len(r.base)
	for _, n := range r.addressing {
		t.Steps, t.Work = t.Steps+len(n.children), t.Work+n.bytes
	}
	media := t.addressing.get("media")
	t.urls, t.startNumber = t.addressing.all("SegmentURL"), t.number(t.addressing, "startNumber", 1)
	t.readClock(media)
	if media == "" && len(t.urls) == 0 {
		t.listOneFile()
	} else {
		t.listSegments(media)
	}
	return t, t.err
}

func (t *Track) listOneFile() {
	r := t.r
	t.Indexed, t.Offset = r.Kind != manifest.Text, float64(t.offset)/float64(t.timescale)
	if t.readNeeds(); r.base == r.period.url {
		t.fail(r.node, "the Representation has neither segments nor a BaseURL")
	}
	t.add(t.part(r.node, "", ""), r.period.Stretch, t.readKeys().needsOf(t, tick{}))
}

// listSegments follows the template media, or else the list.
func (t *Track) listSegments(media string) {
	t.readNeeds()
	limit := int64(unlimited)
	if media == "" {
		limit = int64(len(t.urls))
	} else if end := t.number(t.addressing, "endNumber", limit); end < limit {
		limit = max(end+1, t.startNumber) - t.startNumber
	}
	openEnded := t.readTicks(limit)
	t.LastImplied = openEnded && limit == unlimited && len(t.ticks) > 1
	t.overruns = t.overruns || len(t.ticks) < len(t.urls)
	period, keys := t.r.period, t.readKeys()
	for _, k := range t.ticks {
		if t.err != nil {
			return
		}
		var part manifest.Part
		if media != "" {
			part = t.fromTemplate(media, k)
		} else {
			n := t.urls[k.index]
			part = t.part(n, n.get("media"), n.get("mediaRange"))
		}
		start := period.Start + t.seconds(k.time)
		t.add(part, period.Intersect(manifest.Stretch{Start: start, End: start + float64(k.duration)/float64(t.timescale)}), keys.needsOf(t, k))
	}
	if len(t.ticks) == 0 && t.r.Kind != manifest.Text {
		t.fail(t.r.node, "the Representation has no segment in its Period")
	}
}

// readClock reads the timescale and the offset. Where durations have fractions, which players take,
// the clock is made fine enough to hold them. Not so with $Time$, which names files by the MPD's own.
func (t *Track) readClock(media string) {
	const fineEnough = 10_000_000
	hasFraction := func(n *node) bool {
		return slices.ContainsFunc([]string{"duration", "d", "t"}, func(name string) bool {
			_, fraction, _ := strings.Cut(n.get(name), ".")
			return strings.Trim(fraction, "0") != ""
		})
	}
	t.timescale, t.finer = max(1, t.number(t.addressing, "timescale", 1)), 1
	if !strings.Contains(media, "$Time") && (hasFraction(t.addressing) || slices.ContainsFunc(t.addressing.first("SegmentTimeline").all("S"), hasFraction)) {
		for t.timescale < fineEnough {
			t.timescale, t.finer = t.timescale*10, t.finer*10
		}
	}
	t.offset = t.time(t.addressing, "presentationTimeOffset", 0)
}

// DropLast takes out an implied last segment that does not exist. The one before it then runs to the
// Period's end, since segments that are longer than their nominal duration are the usual cause.
func (t *Track) DropLast() {
	if !t.LastImplied {
		return
	}
	last := len(t.ticks) - 1
	t.ticks[last-1].duration += t.ticks[last].duration
	t.Segments[last-1].End = t.Segments[last].End
	t.ticks, t.Segments, t.LastImplied, t.overruns = t.ticks[:last], t.Segments[:last], false, true
}

// merge makes one element of those that are of the innermost one's kind. The inner hides the outer.
func merge(levels []*node) *node {
	if len(levels) == 0 {
		return nil
	}
	merged, seen := &node{name: levels[0].name, line: levels[0].line}, map[string]int{}
	for i, n := range levels {
		if local(n.name) != local(merged.name) {
			continue
		}
		fresh := func(name string) bool {
			seen[name] = cmp.Or(seen[name], i+1)
			return seen[name] == i+1
		}
		for _, a := range n.attributes {
			if fresh("@" + a.name) {
				merged.attributes = append(merged.attributes, a)
			}
		}
		for _, child := range n.children {
			if fresh(local(child.name)) {
				merged.children = append(merged.children, child)
			}
		}
	}
	return merged
}

func (t *Track) fail(n *node, format string, args ...any) {
	if t.err == nil {
		t.err = manifest.Errorf(n.line, format, args...)
	}
}

func (t *Track) number(n *node, name string, otherwise int64) int64 {
	text := n.get(name)
	if text == "" {
		return otherwise
	}
	whole, zeros, _ := strings.Cut(text, ".")
	value, err := strconv.ParseUint(whole, 10, 63)
	if err != nil || strings.Trim(zeros, "0") != "" {
		t.fail(n, "%s=%.40q is not a whole number", name, text)
	}
	return int64(value)
}

// time reads a time or a duration in the track's ticks. It may have a sign and a fraction.
func (t *Track) time(n *node, name string, otherwise int64) int64 {
	text := n.get(name)
	if text == "" {
		return otherwise
	}
	if whole, err := strconv.ParseInt(text, 10, 64); err == nil && t.finer == 1 {
		return whole // it may be too large for a float to hold exactly
	}
	value, err := strconv.ParseFloat(text, 64)
	if value = math.Round(value * float64(t.finer)); err != nil || !(math.Abs(value) < 1<<62) {
		t.fail(n, "%s=%.40q is not a time", name, text)
		return 0
	}
	return int64(value)
}

// seconds counts from the start of the Period.
func (t *Track) seconds(time int64) float64 { return float64(time-t.offset) / float64(t.timescale) }

func (t *Track) add(part manifest.Part, stretch manifest.Stretch, needs []manifest.Part) {
	t.err = cmp.Or(t.err, t.Add(manifest.Segment{Part: part, Stretch: stretch, Needs: needs}, t.r.node.line))
}

func (t *Track) fromTemplate(template string, k tick) manifest.Part {
	ref := t.expand(template, k)
	t.Work += max(0, len(template)-len(ref))
	return t.part(t.addressing, ref, "")
}

// part takes no reference as the BaseURL itself, and no range as all of the file.
func (t *Track) part(n *node, ref, byteRange string) manifest.Part {
	url, work := t.base.Resolve(ref)
	t.Work += work + len(t.r.query)
	part := manifest.Part{URL: url}
	if t.r.query != "" && strings.Contains(part.URL, "?") {
		part.URL += "&" + t.r.query
	} else if t.r.query != "" {
		part.URL += "?" + t.r.query
	}
	if byteRange != "" {
		from, to, _ := strings.Cut(byteRange, "-")
		first, isFirst := manifest.Whole(from)
		last, isLast := manifest.Whole(cmp.Or(to, strconv.Itoa(1<<53)))
		if part.Range = (span.Range{Start: first, End: last + 1}); !isFirst || !isLast || last < first {
			t.fail(n, "%.40q is not a byte range", byteRange)
		}
	}
	return part
}

func (t *Track) readNeeds() {
	if template := t.addressing.get("initialization"); template != "" {
		t.needs = append(t.needs, t.fromTemplate(template, tick{}))
	} else if n := t.addressing.first("Initialization"); n != nil {
		t.needs = append(t.needs, t.part(n, n.get("sourceURL"), n.get("range")))
	}
	if n := t.addressing.first("RepresentationIndex"); n != nil && t.Indexed {
		t.needs = append(t.needs, t.part(n, n.get("sourceURL"), n.get("range")))
	} else if index := t.addressing.get("indexRange"); index != "" && t.Indexed {
		t.needs = append(t.needs, t.part(t.addressing, "", index))
	}
}

// readTicks reads the timeline, or makes one from the duration. At most limit segments are described.
// openEnded is true if the last segments repeat until the Period ends.
func (t *Track) readTicks(limit int64) (openEnded bool) {
	// A microsecond of slack keeps a rounded duration from adding a segment.
	length := t.r.period.Len() - 1e-6
	var next tick
	run := func(count int64, until float64) {
		for ; count > 0 && next.index < limit && t.seconds(next.time) < until && t.err == nil; count-- {
			if t.seconds(next.time+next.duration) > 0 {
				t.ticks = append(t.ticks, next)
			}
			next.index, next.time = next.index+1, next.time+next.duration
			if len(t.ticks) > manifest.MaxSegments || next.index > 10*manifest.MaxSegments {
				t.fail(t.addressing, "there are more than %d segments", manifest.MaxSegments)
			}
		}
	}
	timeline := t.addressing.first("SegmentTimeline")
	entries := timeline.all("S")
	if len(entries) == 0 {
		next.time, next.duration = t.offset, t.time(t.addressing, "duration", 0)
		switch {
		case next.duration < 0:
			t.fail(t.addressing, "the duration is negative")
		case next.duration > 0:
			run(unlimited, length)
		case timeline == nil: // one segment fills the Period
			next.duration = int64(min(math.Ceil(t.r.period.Len()*float64(t.timescale)), 1<<62))
			run(1, length)
		}
	}
	for i, s := range entries {
		if next.time, next.duration = t.time(s, "t", next.time), t.time(s, "d", 0); next.duration <= 0 {
			t.fail(s, "S has no duration")
		}
		switch {
		case !strings.HasPrefix(s.get("r"), "-"):
			count, before := min(t.number(s, "r", 0), unlimited-1)+1, len(t.ticks)
			run(count, length)
			t.overruns = t.overruns || int64(len(t.ticks)-before) < count
		case i+1 < len(entries) && entries[i+1].get("t") != "":
			run(unlimited, min(length, t.seconds(t.time(entries[i+1], "t", 0))))
		default:
			run(unlimited, length)
		}
	}
	t.Steps += int(next.index) + len(entries)
	return len(entries) == 0 || strings.HasPrefix(entries[len(entries)-1].get("r"), "-")
}
