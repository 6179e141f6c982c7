// Package flac reads the metadata of a FLAC file (RFC 9639).
package flac

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/grid"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	streamInfoBlock = 0
	seekTableBlock  = 3
	lastBlock       = 0x80
	streamInfoBytes = 34
	seekPointBytes  = 18
	maxBlocks       = 1024

	// A seek by search first reads the last few frames.
	minTailBytes = 128 << 10
	maxTailBytes = 1 << 20
	tailFrames   = 4
	// aheadFrames is how many frames FFmpeg's parser holds to be sure of the first of them.
	aheadFrames = 11
)

// Stream is an opened file.
type Stream struct {
	f                           *source.File
	rate, samples, frameSamples int64
	table, audio, tail          span.Range
}

// Match reports whether a FLAC stream begins at start.
func Match(f *source.File, start int64) bool { return f.Is(start, "fLaC") }

// Open keeps the metadata and the tail.
func Open(f *source.File, start int64) *Stream {
	s := &Stream{f: f}
	for pos, blocks := start+4, 0; f.OK(); blocks++ {
		if blocks == maxBlocks {
			f.TooMany("metadata blocks", maxBlocks)
		}
		kind := f.Int(pos, 1)
		body := span.Range{Start: pos + 4, End: pos + 4 + f.Int(pos+1, 3)}
		f.Keep(span.Range{End: body.End})
		switch {
		case blocks == 0:
			if kind&^lastBlock != streamInfoBlock || body.Len() < streamInfoBytes {
				f.Damaged("it does not begin with STREAMINFO")
			}
			s.readInfo(body.Start)
		case kind&^lastBlock == seekTableBlock:
			s.table = body
		}
		if pos = body.End; kind&lastBlock != 0 {
			s.audio = span.Range{Start: pos, End: f.Size}
			break
		}
	}
	return s
}

func (s *Stream) readInfo(at int64) {
	f := s.f
	s.frameSamples, s.rate, s.samples = f.Int(at+2, 2), f.Int(at+10, 3)>>4, f.Int(at+13, 5)&(1<<36-1)
	if s.rate == 0 {
		f.Damaged("its sample rate is zero")
	}
	s.tail = f.Tail(min(max(minTailBytes, tailFrames*f.Int(at+7, 3)), maxTailBytes))
	f.Keep(s.tail)
}

// Grid maps the file by its seek table, or estimates without one.
func (s *Stream) Grid() *grid.Grid {
	f := s.f
	if s.samples == 0 && f.Need(s.tail) { // an encoder that wrote to a pipe could not say
		s.samples = lastSample(f, s.tail.Intersect(s.audio), s.frameSamples)
		if s.samples == 0 {
			f.Damaged("it has neither a length nor a last frame")
		}
	}
	g := grid.New(f, 1)
	g.AheadSeconds = s.seconds(aheadFrames * s.frameSamples)
	sample, pos := int64(0), s.audio.Start
	for at := s.table.Start; at+seekPointBytes <= s.table.End && f.OK(); at += seekPointBytes {
		nextSample, nextPos := f.Int(at, 8), s.audio.Start+f.Int(at+8, 8)
		if nextSample >= s.samples || nextSample == sample || nextPos == s.audio.Start {
			continue // a placeholder, a repeat, or a point that was never filled in
		}
		if nextSample < sample || nextPos <= pos {
			f.Damaged("its seek points are out of order")
		}
		g.Put(0, s.seconds(sample), s.seconds(nextSample), span.Range{Start: pos, End: nextPos})
		sample, pos = nextSample, nextPos
	}
	if sample == 0 {
		return grid.Estimate(f, s.seconds(s.samples), s.audio, "it is a FLAC file with no seek table")
	}
	g.Put(0, s.seconds(sample), s.seconds(s.samples), span.Range{Start: pos, End: max(pos+1, f.Size)})
	return g.Finish(s.seconds(s.samples))
}

func (s *Stream) seconds(samples int64) float64 { return float64(samples) / float64(s.rate) }
