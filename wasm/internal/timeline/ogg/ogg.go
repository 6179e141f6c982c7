// Package ogg reads the duration of an Ogg file (RFC 3533), which has no index.
package ogg

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/grid"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	// capturePattern begins each page, here with the version that follows it.
	capturePattern  = "OggS\x00"
	pageHeaderBytes = 27
	maxPageBytes    = pageHeaderBytes + 255 + 255*255
	// tailBytes holds the last whole page even of a file that was cut short.
	tailBytes      = 2 * maxPageBytes
	maxHeaderPages = 1 << 14
	firstOfStream  = 2
	// noGranule is what source.File makes of -1, which marks a page on which no packet ends.
	noGranule = span.Endless / 2
)

type page struct {
	flags, granule, serial int64
	body                   span.Range
}

// Stream is an opened file.
type Stream struct {
	f *source.File
	// The first audio stream times the file.
	serial, rate, skip int64
	first              page // its first page of sound
	media              span.Range
}

// Match reports whether f is an Ogg file.
func Match(f *source.File) bool { return f.Is(0, capturePattern) }

// Open keeps the header pages, and the tail, where browsers read the duration.
func Open(f *source.File) *Stream {
	s := &Stream{f: f}
	f.Keep(f.Tail(tailBytes))
	for pos, pages := int64(0), 0; f.OK(); pages++ {
		if !f.Has(span.Range{Start: pos, End: pos + pageHeaderBytes + 255}) {
			// A cover picture can fill many pages, so each round asks for four times as much.
			f.Need(span.Range{Start: pos, End: 4*pos + source.AskBytes})
		}
		pos = s.skipJunk(pos)
		p, ok := s.page(pos)
		f.Keep(span.Range{End: p.body.End})
		switch {
		case !ok:
			f.Damaged("its header pages break off")
		case pages == maxHeaderPages:
			f.TooMany("header pages", maxHeaderPages)
		case p.flags&firstOfStream != 0:
			s.identify(p)
		case s.rate == 0:
			f.Fail(source.ErrNotMedia)
		case p.serial == s.serial && p.granule > 0 && p.granule != noGranule:
			s.first, s.media = p, span.Range{Start: pos, End: f.Size}
			return s
		}
		pos = p.body.End
	}
	return s
}

// skipJunk returns where the next page begins, if that is no further than a lost page would put it.
func (s *Stream) skipJunk(pos int64) int64 {
	end := min(pos+maxPageBytes, s.f.Size)
	for pos < end && s.f.OK() && !s.f.Is(pos, capturePattern) {
		pos++
	}
	return pos
}

// page reads the header at pos, and reports whether a whole page is there.
func (s *Stream) page(pos int64) (page, bool) {
	f := s.f
	if pos+pageHeaderBytes > f.Size || !f.Is(pos, capturePattern) {
		return page{}, false
	}
	p := page{flags: f.Int(pos+5, 1), granule: f.LittleInt(pos+6, 8), serial: f.LittleInt(pos+14, 4)}
	start := pos + pageHeaderBytes + f.Int(pos+26, 1)
	if start > f.Size {
		return page{}, false
	}
	p.body = span.Range{Start: start, End: start}
	for _, n := range f.Bytes(pos+pageHeaderBytes, start-pos-pageHeaderBytes) {
		p.body.End += int64(n)
	}
	return p, p.body.End <= f.Size
}

// identify takes the stream that p begins, if it is the first with audio.
func (s *Stream) identify(p page) {
	f, at := s.f, p.body.Start
	switch {
	case s.rate != 0:
		return
	case f.Is(at, "OpusHead"): // RFC 7845 §4: always counted at 48 kHz
		s.rate, s.skip = 48000, f.LittleInt(at+10, 2)
	case f.Is(at, "\x01vorbis"):
		s.rate = f.LittleInt(at+12, 4)
	case f.Is(at, "\x7fFLAC"):
		s.rate = f.Int(at+27, 3) >> 4
	case f.Is(at, "Speex   "):
		s.rate = f.LittleInt(at+36, 4)
	}
	s.serial = p.serial
}

// Grid estimates from the last page of the audio stream. If the tail has none, as when streams are
// chained, the bitrate of the first page stands for all.
func (s *Stream) Grid() *grid.Grid {
	f, tail := s.f, s.f.Tail(tailBytes)
	if !f.Need(tail) {
		return nil
	}
	samples := float64(s.first.granule) * float64(s.media.Len()) / float64(s.first.body.End-s.media.Start)
	for pos := max(tail.Start, s.media.Start); pos < f.Size && f.OK(); pos++ {
		if p, ok := s.page(pos); ok && p.serial == s.serial && p.granule != noGranule {
			samples, pos = float64(p.granule), p.body.End-1
		}
	}
	return grid.Estimate(f, (samples-float64(s.skip))/float64(s.rate), s.media, "it is an Ogg file, which has no index")
}
