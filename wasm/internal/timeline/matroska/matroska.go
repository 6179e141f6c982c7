// Package matroska reads the headers and Cues of a WebM or Matroska file.
package matroska

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/grid"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	// maxParts limits the top-level elements that precede the clusters or are listed in a SeekHead.
	maxParts = 1024
	// askBytes holds the Cues of most films.
	askBytes = 512 << 10

	videoTrack = 1
	audioTrack = 2
)

// Segment is an opened file.
type Segment struct {
	f            *source.File
	webm         bool
	body         span.Range
	firstCluster int64
	parts        []element // the top-level elements other than clusters
	tick         float64   // seconds in a unit of time
	duration     float64   // 0 if the file does not say
}

// Match reports whether f is an EBML file.
func Match(f *source.File) bool { return f.Is(0, "\x1A\x45\xDF\xA3") }

// Open keeps all that precedes the clusters and all that a SeekHead lists, as browsers read both.
func Open(f *source.File) *Segment {
	header := elementAt(f, 0)
	docType := header.child(f, idDocType).body.Start
	s := &Segment{f: f, webm: f.Is(docType, "webm")}
	if !s.webm && !f.Is(docType, "matroska") {
		f.Fail(source.ErrNotMedia)
	}
	s.readHead(header.body.End)
	for i := 0; i < len(s.parts) && f.OK(); i++ { // a SeekHead can add another
		if s.parts[i].id == idSeekHead && f.Need(s.parts[i].body) {
			s.follow(s.parts[i])
		}
	}
	info := s.part(idInfo)
	s.tick = 1e-3
	if scale := info.child(f, idTimestampScale).number(f); scale > 0 {
		s.tick = float64(scale) / 1e9
	}
	if duration := info.child(f, idDuration).float(f); duration > 0 {
		s.duration = duration * s.tick
	} else {
		f.Keep(f.Tail(tailBytes))
	}
	return s
}

// readHead walks from pos into the Segment and up to its first cluster.
func (s *Segment) readHead(pos int64) {
	f := s.f
	for f.OK() {
		e := elementAt(f, pos)
		switch {
		case pos == f.Size && s.body.Start > 0: // the first segment of an adaptive stream
			f.Fail(source.ErrNotMedia)
		case e.id == idSegment && s.body.Start == 0:
			s.body, pos = e.body, e.body.Start
			if s.body.End == span.Endless {
				s.body.End = f.Size
			}
		case e.id == idCluster && s.body.Start > 0:
			s.firstCluster = pos
			f.Keep(span.Range{End: e.body.Start})
			return
		default:
			s.add(e)
			pos = e.body.End
		}
	}
}

func (s *Segment) add(e element) {
	switch {
	case e.id == 0 || e.body.End > s.f.Size:
		s.f.Damaged("its headers break off")
	case len(s.parts) == maxParts:
		s.f.TooMany("top-level elements", maxParts)
	default:
		s.parts = append(s.parts, e)
		s.f.Keep(span.Range{Start: e.start, End: e.body.End})
	}
}

// follow adds what a SeekHead lists after the first cluster. Like browsers, it passes over entries
// that lead nowhere.
func (s *Segment) follow(seekHead element) {
	f, asked := s.f, 0
	for seek := range seekHead.children(f) {
		if seek.id != idSeek {
			continue
		}
		id, pos := seek.child(f, idSeekID).number(f), s.body.Start+seek.child(f, idSeekPosition).number(f)
		switch {
		case id == idCluster || pos <= s.firstCluster || pos >= f.Size:
		case !f.Spend(int64(len(s.parts))) || slices.ContainsFunc(s.parts, func(e element) bool { return e.start == pos }):
		case f.Has(span.Range{Start: pos, End: pos + maxHeaderBytes}):
			if e := elementAt(f, pos); e.id == id && id != 0 && e.body.End <= f.Size {
				s.add(e)
			}
		case asked < 8: // a real file has fewer, and a false one must not ask for all of itself
			asked++
			f.Need(span.Range{Start: pos, End: pos + askBytes})
		}
	}
}

func (s *Segment) part(id int64) element {
	if i := slices.IndexFunc(s.parts, func(e element) bool { return e.id == id }); i >= 0 {
		return s.parts[i]
	}
	return element{}
}

// leadTrack returns the number of the track by which browsers seek: the first with video, or else
// the first with audio.
func (s *Segment) leadTrack() (lead int64) {
	f, tracks := s.f, s.part(idTracks)
	if tracks.id == 0 {
		f.Damaged("it has no Tracks")
	}
	for entry := range tracks.children(f) {
		if entry.id != idTrackEntry {
			continue
		}
		switch kind, number := entry.child(f, idTrackType).number(f), entry.child(f, idTrackNumber).number(f); {
		case kind == videoTrack:
			return number
		case kind == audioTrack && lead == 0:
			lead = number
		}
	}
	if lead == 0 {
		f.Fail(source.ErrNotMedia)
	}
	return lead
}

// Grid maps the file by its Cues, or estimates without them.
func (s *Segment) Grid() *grid.Grid {
	f := s.f
	if !f.Need(s.part(idCues).body) {
		return nil
	}
	cues := readCues(f, s.part(idCues), s.leadTrack(), s.body.Start, s.tick)
	clusters, seconds := s.clustersFrom(s.firstCluster), s.duration
	if len(cues) > 0 {
		clusters.End = s.clustersFrom(cues[len(cues)-1].cluster).End
	}
	if seconds == 0 {
		seconds = guessTicks(f, clusters) * s.tick
	}
	if len(cues) == 0 {
		return grid.EstimateFromStart(f, seconds, clusters, "it is a WebM or Matroska file with no Cues")
	}
	g := grid.New(f, 1)
	g.Rough = s.duration == 0
	from, later := cue{cluster: s.firstCluster}, 0
	for i, to := range cues {
		for later < len(cues) && cues[later].cluster <= to.cluster {
			later++
		}
		// All that plays before a cue lies before its block. WebM has keyframes begin their clusters.
		// Elsewhere, a block whose place is not given may be as late as the end of its cluster.
		end := clusters.End
		switch {
		case to.offset >= 0:
			end = min(end, to.cluster+maxHeaderBytes+to.offset)
		case s.webm && to.block <= 2 && (i == 0 || from.cluster < to.cluster):
			end = to.cluster + maxHeaderBytes
		case later < len(cues):
			end = cues[later].cluster
		}
		if to.seconds > from.seconds {
			g.Put(0, from.seconds, to.seconds, span.Range{Start: from.cluster, End: end})
		}
		from = to
	}
	g.Put(0, from.seconds, seconds, span.Range{Start: from.cluster, End: max(from.cluster+1, clusters.End)})
	return g.Finish(seconds)
}

// clustersFrom returns the bytes from pos to the next known element that is not a cluster.
func (s *Segment) clustersFrom(pos int64) span.Range {
	clusters := span.Range{Start: pos, End: s.body.End}
	for _, e := range s.parts {
		if e.start > pos {
			clusters.End = min(clusters.End, e.start)
		}
	}
	return clusters
}
