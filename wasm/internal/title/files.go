package title

import (
	"cmp"
	"math"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// sliver is how far one track's segment may reach into another's time without being needed for it.
const sliver = 0.1

// Always is all of any title.
var Always = Stretch{End: math.Inf(1)}

// Pick is some renditions, which must be loaded, over a stretch of the title.
type Pick struct {
	Renditions []*Rendition
	Stretch
}

// File is what a title needs of one resource: all of it, or else Ranges and Stretches.
type File struct {
	URL, Key string
	Whole    bool
	Ranges   span.Set
	// Stretches are on the file's own clock. Only its index can tell their bytes.
	Stretches      []Stretch
	EstimatedBytes int64
	// Opens marks a key, an init segment or the like, without which no segment plays.
	Opens bool
	// Optional marks a last segment that only a duration implies. If the origin lacks it, see EndEarly.
	Optional bool
	// Rendition is the first that needs it, from Start on and for Seconds in all.
	Rendition      *Rendition
	Start, Seconds float64
}

// Files returns what the picks need, in order of time across the tracks. key names a URL's resource.
func (t *Title) Files(picks []Pick, key func(url string) string) ([]*File, error) {
	var files []*File
	byKey := map[string]*File{}
	file := func(url string, r *Rendition, start float64, opens, optional bool) *File {
		k := key(url)
		if byKey[k] == nil {
			byKey[k] = &File{URL: url, Key: k, Rendition: r, Start: start, Opens: opens, Optional: optional}
			files = append(files, byKey[k])
		}
		f := byKey[k]
		f.Start, f.Opens, f.Optional = min(f.Start, start), f.Opens && opens, f.Optional && optional
		return f
	}
	if t.master != nil {
		for _, part := range t.master.Data {
			file(part.URL, nil, 0, true, false).add(part, 0)
		}
	}
	var previous manifest.Segment
	t.each(picks, func(r *Rendition, s manifest.Segment, window Stretch) {
		if s.Start < previous.Start || !slices.Equal(s.Needs, previous.Needs) {
			for _, part := range s.Needs {
				file(part.URL, r, s.Start, true, false).add(part, 0)
			}
		}
		previous = s
		f := file(s.URL, r, s.Start, false, r.isImplied(s))
		f.Seconds += s.Len()
		if part := s.Intersect(window); r.indexed() && part != s.Stretch {
			shift := r.track.Offset - r.period.Start
			f.Stretches = append(f.Stretches, Stretch{Start: part.Start + shift, End: part.End + shift})
			f.EstimatedBytes += bytesFor(r.bitsPerSecond, part.Len())
		} else {
			f.add(s.Part, bytesFor(r.bitsPerSecond, s.Len()))
		}
	})
	if len(files) > manifest.MaxSegments {
		return nil, t.tooManyFiles()
	}
	for _, f := range files {
		if f.Ranges != nil {
			f.joinRanges()
		}
	}
	return order.By(files, func(a, b *File) int { return cmp.Compare(a.Start, b.Start) }), nil
}

func (r *Rendition) isImplied(s manifest.Segment) bool {
	return r.track != nil && r.track.LastImplied && s.Start == r.segments[len(r.segments)-1].Start
}

// add notes a part. Its range is put in its place by joinRanges.
func (f *File) add(part manifest.Part, estimate int64) {
	switch {
	case f.Whole:
	case part.Range.Empty():
		f.Whole, f.Ranges, f.Stretches, f.EstimatedBytes = true, nil, nil, max(f.EstimatedBytes, estimate)
	default:
		if f.Ranges = append(f.Ranges, part.Range); reachesTheEnd(part.Range) {
			f.EstimatedBytes += estimate
		}
	}
}

func reachesTheEnd(r span.Range) bool { return r.End > 1<<53 }

// joinRanges sorts before it joins, since a Set is quick to add to only at its end.
func (f *File) joinRanges() {
	var joined, bounded span.Set
	for _, r := range order.By(f.Ranges, func(a, b span.Range) int { return cmp.Compare(a.Start, b.Start) }) {
		if joined.Add(r); !reachesTheEnd(r) {
			bounded.Add(r)
		}
	}
	f.Ranges, f.EstimatedBytes = joined, f.EstimatedBytes+bounded.Len()
}

// each visits the segments that the picks need, with the window that they are needed for.
func (t *Title) each(picks []Pick, visit func(r *Rendition, s manifest.Segment, window Stretch)) {
	for _, pick := range picks {
		windows := map[*period]Stretch{}
		for _, r := range pick.Renditions {
			window, known := windows[r.period]
			if !known {
				window = r.widen(pick.Stretch)
				windows[r.period] = window
			}
			for _, s := range r.segments {
				if !s.Gap && isIn(s.Stretch, window) {
					visit(r, s, window)
				}
			}
		}
	}
}

// widen returns the time of the segments that play s. At either end of the rendition it has no
// bound, so that it takes in the other tracks' ends too.
func (r *Rendition) widen(s Stretch) Stretch {
	touches := func(each manifest.Segment) bool { return each.Intersect(s).Len() > 1e-3 }
	first := slices.IndexFunc(r.segments, touches)
	if first < 0 {
		return Stretch{}
	}
	last := first
	for i := first; i < len(r.segments) && r.segments[i].Start < s.End-1e-3; i++ {
		last = i
	}
	if !r.indexed() {
		s = Stretch{Start: r.segments[first].Start, End: r.segments[last].End}
	}
	return r.unbound(s)
}

func (r *Rendition) unbound(s Stretch) Stretch {
	if s.Start <= r.segments[0].Start {
		s.Start = math.Inf(-1)
	}
	if s.End >= r.segments[len(r.segments)-1].End {
		s.End = math.Inf(1)
	}
	return s
}

// isIn reports whether a segment is needed to play a window.
func isIn(s, window Stretch) bool {
	inside := window.Start <= s.Start && s.End <= window.End
	return window.Len() > 0 && inside || s.Intersect(window).Len() > sliver
}

// Same reports whether the renditions, which must be loaded, have the same segments in other.
func (t *Title) Same(rs []*Rendition, other *Title, key func(url string) string) bool {
	samePart := func(a, b manifest.Part) bool { return a == b || a.Range == b.Range && key(a.URL) == key(b.URL) }
	for _, r := range rs {
		twin := other.byID[r.ID]
		if twin == nil || !slices.EqualFunc(r.segments, twin.segments, func(a, b manifest.Segment) bool {
			return a.Stretch == b.Stretch && samePart(a.Part, b.Part) && slices.EqualFunc(a.Needs, b.Needs, samePart)
		}) {
			return false
		}
	}
	return true
}
