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

	r *Representation
	// addressing is the elements of every level as one, or nil.
	addressing *node
	// ticks has an entry for each segment of a list or a template.
	ticks             []tick
	timescale, offset uint64
	startNumber       uint64
	needs             []manifest.Part
	// overruns is set if the MPD has segments that lie outside the Period or do not exist. Players would ask for them.
	overruns bool
	err      error
}

// tick places a segment on the media's clock. index counts from the first that the MPD describes.
type tick struct{ index, time, duration uint64 }

// Track lists the segments that lie in the Period. An error is a manifest.Error.
func (r *Representation) Track() (*Track, error) {
	t := &Track{r: r, addressing: merge(r.addressing)}
	t.timescale, t.offset = max(1, t.number(t.addressing, "timescale", 1)), t.number(t.addressing, "presentationTimeOffset", 0)
	for _, n := range r.addressing {
		t.Steps += len(n.children)
	}
	t.startNumber = t.number(t.addressing, "startNumber", 1)
	media, urls := t.addressing.get("media"), t.addressing.all("SegmentURL")
	if media == "" && len(urls) == 0 {
		t.Indexed, t.Offset = r.Kind != manifest.Text, float64(t.offset)/float64(t.timescale)
		if t.readNeeds(); r.base == r.period.url {
			t.fail(r.node, "the Representation has neither segments nor a BaseURL")
		}
		t.add(t.part(r.node, "", ""), r.period.Stretch)
		return t, t.err
	}
	t.readNeeds()
	limit := uint64(math.MaxUint64)
	if media == "" {
		limit = uint64(len(urls))
	} else if end := t.number(t.addressing, "endNumber", limit); end < limit {
		limit = max(end+1, t.startNumber) - t.startNumber
	}
	openEnded := t.readTicks(limit)
	t.LastImplied = openEnded && limit == math.MaxUint64 && len(t.ticks) > 1
	t.overruns = t.overruns || len(t.ticks) < len(urls)
	for _, k := range t.ticks {
		var part manifest.Part
		if media != "" {
			part = t.part(t.addressing, t.expand(media, k), "")
		} else {
			n := urls[k.index]
			part = t.part(n, n.get("media"), n.get("mediaRange"))
		}
		start := r.period.Start + t.seconds(k.time)
		if t.add(part, r.period.Intersect(manifest.Stretch{Start: start, End: start + float64(k.duration)/float64(t.timescale)})); t.err != nil {
			break
		}
	}
	if len(t.ticks) == 0 {
		t.fail(r.node, "the Representation has no segment in its Period")
	}
	return t, t.err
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
	t.err = cmp.Or(t.err, manifest.Errorf(n.line, format, args...))
}

func (t *Track) number(n *node, name string, otherwise uint64) uint64 {
	text := n.get(name)
	if text == "" {
		return otherwise
	}
	whole, zeros, _ := strings.Cut(text, ".")
	value, err := strconv.ParseUint(whole, 10, 63)
	if err != nil || strings.Trim(zeros, "0") != "" {
		t.fail(n, "%s=%.40q is not a whole number", name, text)
	}
	return value
}

// seconds counts from the start of the Period.
func (t *Track) seconds(time uint64) float64 {
	return float64(int64(time-t.offset)) / float64(t.timescale)
}

func (t *Track) add(part manifest.Part, stretch manifest.Stretch) {
	t.err = cmp.Or(t.err, t.Add(manifest.Segment{Part: part, Stretch: stretch, Needs: t.needs}, t.r.node.line))
}

// part takes no reference as the BaseURL itself, and no range as all of the file.
func (t *Track) part(n *node, ref, byteRange string) manifest.Part {
	part := manifest.Part{URL: manifest.Resolve(t.r.base, ref)}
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
		t.needs = append(t.needs, t.part(t.addressing, t.expand(template, tick{}), ""))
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
func (t *Track) readTicks(limit uint64) (openEnded bool) {
	// A microsecond of slack keeps a rounded duration from adding a segment.
	length := t.r.period.Len() - 1e-6
	var next tick
	run := func(count uint64, until float64) {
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
	entries := t.addressing.first("SegmentTimeline").all("S")
	if len(entries) == 0 {
		whole := uint64(math.Ceil(t.r.period.Len() * float64(t.timescale)))
		next.time, next.duration = t.offset, cmp.Or(t.number(t.addressing, "duration", 0), whole)
		run(math.MaxUint64, length)
	}
	for i, s := range entries {
		if next.time, next.duration = t.number(s, "t", next.time), t.number(s, "d", 0); next.duration == 0 {
			t.fail(s, "S has no duration")
		}
		switch {
		case !strings.HasPrefix(s.get("r"), "-"):
			count, before := t.number(s, "r", 0)+1, len(t.ticks)
			run(count, length)
			t.overruns = t.overruns || uint64(len(t.ticks)-before) < count
		case i+1 < len(entries) && entries[i+1].get("t") != "":
			run(math.MaxUint64, min(length, t.seconds(t.number(entries[i+1], "t", 0))))
		default:
			run(math.MaxUint64, length)
		}
	}
	t.Steps += int(next.index) + len(entries)
	return len(entries) == 0 || strings.HasPrefix(entries[len(entries)-1].get("r"), "-")
}

// expand fills in a template, from the left. An identifier that is not known stays as it is.
func (t *Track) expand(template string, k tick) string {
	var out strings.Builder
	for out.Len() <= manifest.MaxURLBytes {
		before, rest, _ := strings.Cut(template, "$")
		identifier, after, found := strings.Cut(rest, "$")
		if !found {
			break
		}
		name, format, _ := strings.Cut(identifier, "%")
		value := "$" + identifier + "$"
		switch i := slices.Index([]string{"Number", "Time", "Bandwidth"}, name); {
		case identifier == "":
			value = "$"
		case name == "RepresentationID":
			value = t.r.ID
		case i >= 0:
			value = formatNumber([]uint64{t.startNumber + k.index, k.time, uint64(t.r.Bandwidth)}[i], format)
		}
		out.WriteString(before + value)
		template = after
	}
	return out.String() + template
}

// formatNumber follows a printf width such as "05d".
func formatNumber(n uint64, format string) string {
	digits := strconv.FormatUint(n, 10)
	switch {
	case strings.HasSuffix(format, "x"):
		digits = strconv.FormatUint(n, 16)
	case strings.HasSuffix(format, "X"):
		digits = strings.ToUpper(strconv.FormatUint(n, 16))
	case strings.HasSuffix(format, "o"):
		digits = strconv.FormatUint(n, 8)
	}
	width, _ := manifest.Whole(strings.TrimRight(format, "diuxXo"))
	return strings.Repeat("0", max(0, int(min(width, 64))-len(digits))) + digits
}
