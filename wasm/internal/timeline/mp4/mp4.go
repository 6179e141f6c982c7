// Package mp4 reads the sample tables, or the fragments' index, of an MP4, M4A or QuickTime file.
package mp4

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/grid"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	// maxBoxes limits the top-level boxes before the first fragment.
	maxBoxes     = 1024
	maxFragments = 1 << 17
	// maxOpeningSamples limits chapter names and time codes.
	maxOpeningSamples = 4096
	// askBytes is asked for after the media, where the moov box usually takes up the rest.
	askBytes = 1 << 20
	// reorderSeconds is how long before it is shown a keyframe may be decoded.
	reorderSeconds = 0.25
)

// Movie is an opened file.
type Movie struct {
	f                     *source.File
	moov, firstMoof, mfra box
	sidxs                 []box      // those before the first fragment
	media                 span.Range // from the first mdat or moof box to the last

	tracks []*track
	grid   *grid.Grid
}

// Match reports whether f begins as a movie does. Pictures use the same boxes under other brands.
func Match(f *source.File) bool {
	if f.Is(4, "ftyp") {
		pictures := []string{"avif", "avis", "heic", "heix", "mif1", "msf1", "crx "}
		return !slices.ContainsFunc(pictures, func(brand string) bool { return f.Is(8, brand) })
	}
	// Old QuickTime files have no ftyp box. The zero tells a size from text.
	return f.Is(0, "\x00") && (f.Is(4, "moov") || f.Is(4, "wide") || f.Is(4, "mdat"))
}

// Open walks the top-level boxes up to the first fragment, as browsers do, and keeps all but the
// media and the padding.
func Open(f *source.File) *Movie {
	m := &Movie{f: f}
	for pos, boxes := int64(0), 0; pos < f.Size && f.OK() && !m.firstMoof.found(); boxes++ {
		header := span.Range{Start: pos, End: pos + longBoxHeaderBytes}
		if f.Keep(header); !f.Has(header) && !m.moov.found() && !m.media.Empty() {
			f.Need(span.Range{Start: pos, End: pos + askBytes})
		}
		b := boxAt(f, pos, f.Size)
		if !b.found() || b.body.End > f.Size && !b.is("mdat") {
			break // browsers forgive junk at the end
		}
		if boxes == maxBoxes {
			f.TooMany("top-level boxes", maxBoxes)
		}
		m.note(b)
		pos = b.body.End
	}
	switch {
	case m.moov.found() && m.firstMoof.found():
		m.mfra = findMfra(f)
		m.media.End = f.Size - m.mfra.whole().Len()
	case m.firstMoof.found() || m.moov.found() && m.media.Empty(): // a piece of an adaptive stream
		f.Fail(source.ErrNotMedia)
	case !m.moov.found():
		f.Damaged("it has no whole moov box")
	}
	return m
}

func (m *Movie) note(b box) {
	switch {
	case b.is("moov") && !m.moov.found():
		m.moov = b
	case b.is("sidx"):
		m.sidxs = append(m.sidxs, b)
	case b.is("moof"):
		m.firstMoof = b
	}
	if b.is("mdat") || b.is("moof") {
		if m.media.Empty() {
			m.media.Start = b.start
		}
		m.media.End = min(b.body.End, m.f.Size)
	}
	if !b.is("mdat") && !b.is("free") && !b.is("skip") {
		m.f.Keep(b.whole())
	}
}

// Grid maps the samples in the moov box, and then any fragments.
func (m *Movie) Grid() *grid.Grid {
	f := m.f
	if !f.Need(m.moov.body) {
		return nil
	}
	if m.readTracks(); !f.OK() {
		return nil
	}
	m.grid = grid.New(f, len(m.tracks))
	for _, t := range m.tracks {
		readTables(f, t, m.put)
	}
	if m.firstMoof.found() && !m.mapSidxs() {
		if reached := m.walkFragments(); reached < m.media.End {
			return m.estimateFragments(reached)
		}
	}
	for _, t := range m.tracks {
		switch {
		case t.plays() && t.spliced:
			return grid.Estimate(f, m.splicedSeconds(), m.media, "it is an MP4 file whose edit list cuts, repeats or changes speed")
		case t.unsized:
			return grid.Estimate(f, m.seconds(), m.media, "it is a QuickTime file whose index does not give the size of its audio")
		}
		t.hold(m.grid, m.seconds())
	}
	return m.grid.Finish(m.seconds())
}

func (m *Movie) readTracks() {
	f := m.f
	scale := afterDates(f, m.moov.child(f, "mvhd"))
	var chapters []int64
	for trak := range m.moov.children(f, "trak") {
		if len(m.tracks) == grid.MaxTracks {
			f.OverLimit("it has more than 64 tracks")
		}
		t := readTrack(f, trak, scale)
		t.place, m.tracks = len(m.tracks), append(m.tracks, t)
		ids := trak.child(f, "tref").child(f, "chap").body.First(4 * grid.MaxTracks)
		for pos := ids.Start; pos+4 <= ids.End; pos += 4 {
			chapters = append(chapters, f.Int(pos, 4))
		}
	}
	for _, t := range m.tracks {
		t.atOpening = t.atOpening || slices.Contains(chapters, t.id) && !t.handler.is("soun")
	}
	for trex := range m.moov.child(f, "mvex").children(f, "trex") {
		r := trex.fields(f)
		if t := m.track(r.next(4)); t != nil {
			r.skip(4)
			t.defaults = defaults{length: r.next(4), size: r.next(4), flags: r.next(4)}
		}
	}
	if !slices.ContainsFunc(m.tracks, (*track).plays) {
		f.Fail(source.ErrNotMedia)
	}
}

// track returns the track with the given id, or nil.
func (m *Movie) track(id int64) *track {
	if i := slices.IndexFunc(m.tracks, func(t *track) bool { return t.id == id }); i >= 0 {
		return m.tracks[i]
	}
	return nil
}

func (m *Movie) put(t *track, s sample) {
	switch {
	case !t.atOpening:
		t.put(m.grid, s)
	case len(m.grid.Opening) < maxOpeningSamples:
		m.grid.Opening = append(m.grid.Opening, s.bytes)
	}
}

// seconds returns where the longest track of audio or video ends.
func (m *Movie) seconds() (end float64) {
	for _, t := range m.tracks {
		if t.plays() && m.firstMoof.found() { // an edit may end with the samples in the moov box
			end = max(end, t.end)
		} else if t.plays() {
			end = max(end, min(t.end, t.limit))
		}
	}
	return end
}

// splicedSeconds returns where the longest edit list ends, which may be after its samples do.
func (m *Movie) splicedSeconds() float64 {
	end := m.seconds()
	for _, t := range m.tracks {
		if t.plays() && t.limit <= grid.MaxSeconds {
			end = max(end, t.limit)
		}
	}
	return end
}

// mapSidxs maps the fragments by the sidx boxes, and reports whether those tell of all of them.
func (m *Movie) mapSidxs() bool {
	f, whole := m.f, false
	owners := make([]*track, len(m.sidxs))
	for i, sidx := range m.sidxs {
		id, end := readSidx(f, sidx, func(subsegment) {})
		if owners[i] = m.track(id); owners[i] == nil || end == 0 {
			return false
		}
		whole = whole || end >= m.media.End
	}
	if !whole {
		return false
	}
	for _, t := range m.tracks {
		t.lastBytes = span.Range{} // a track with no sidx box of its own goes on inside the others' runs
	}
	// Muxers differ on whether a sidx box counts edits and delays, so the first fragment sets its clock.
	starts := map[*track]float64{}
	readFragment(f, m.firstMoof, m.track, func(t *track, s sample) {
		if _, known := starts[t]; !known {
			starts[t] = t.shown(s)
		}
	})
	for i, t := range owners {
		from, shift := m.media.Start, 0.0
		readSidx(f, m.sidxs[i], func(s subsegment) {
			if start, known := starts[t]; known && s.bytes.Has(m.firstMoof.start) {
				shift = start - s.start
			}
			if s.key || !t.handler.is("vide") {
				from = s.bytes.Start
			}
			t.putRun(m.grid, s.start+shift, s.end+shift, span.Range{Start: from, End: s.bytes.End})
			if t.handler.is("vide") && len(m.tracks) > 1 {
				// FFmpeg seeks the other tracks to when the keyframe is decoded, which is in the run before.
				m.grid.Depend(s.start+shift, s.end+shift, s.start+shift-reorderSeconds)
			}
		})
	}
	return true
}

// walkFragments maps the fragments by their own headers. Without a sidx box, FFmpeg reads every one
// of those before it plays, so they are part of the opening. An mfra box tells where they are, and
// lets one round ask for them all. Without it, the walk returns the first place that is not stored.
func (m *Movie) walkFragments() (reached int64) {
	f, listed := m.f, listedFragments(m.f, m.mfra)
	for pos, boxes := m.firstMoof.start, 0; pos < m.media.End && f.OK(); boxes++ {
		if boxes == 4*maxFragments {
			f.TooMany("boxes among its fragments", 4*maxFragments)
		}
		b, needed := box{}, span.Range{Start: pos, End: pos + longBoxHeaderBytes}
		if f.Has(needed) {
			if b = boxAt(f, pos, m.media.End); !b.found() || b.body.End > f.Size && !b.is("mdat") {
				break
			}
			if b.is("moof") {
				needed = b.whole().First(source.MaxEssentialBytes)
			}
		}
		if f.Has(needed) {
			m.readAtOpening(needed)
			if b.is("moof") {
				readFragment(f, b, m.track, m.put)
			}
			pos = b.body.End
			continue
		}
		if len(listed) == 0 && m.seconds() > 0 {
			return pos
		}
		// Ask for enough to hold most moof boxes and the header after them.
		f.Need(span.Range{Start: pos, End: max(needed.End+longBoxHeaderBytes, pos+4096)})
		next, _ := slices.BinarySearch(listed, pos+1)
		if next == len(listed) {
			break
		}
		pos = listed[next]
	}
	return m.media.End
}

func (m *Movie) readAtOpening(r span.Range) {
	opening := m.grid.Opening
	if last := len(opening) - 1; last >= 0 && opening[last].Start <= r.Start && r.Start < opening[last].End+source.BlockBytes {
		opening[last].End = max(opening[last].End, r.End)
	} else {
		m.grid.Opening = append(opening, r)
	}
}

// estimateFragments takes the bitrate up to reached for that of all, unless a duration is stated.
func (m *Movie) estimateFragments(reached int64) *grid.Grid {
	f := m.f
	seconds := m.seconds() * float64(m.media.Len()) / float64(max(1, reached-m.media.Start))
	if mehd := m.moov.child(f, "mvex").child(f, "mehd"); mehd.found() {
		r := mehd.fields(f)
		if ticks := r.next(r.wide()); ticks > 0 {
			seconds = float64(ticks) / float64(afterDates(f, m.moov.child(f, "mvhd")))
		}
	}
	return grid.EstimateFromStart(f, seconds, m.media, "it is a fragmented MP4 file with neither a sidx nor an mfra box")
}
