// Package wav reads the chunks of a WAV or RF64 file.
package wav

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/grid"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	maxChunks = 1024
	// unknownSize stands for the size of data in RF64, and in a file that was written to a pipe.
	unknownSize = 1<<32 - 1
	// probeBytes is how much audio FFmpeg searches for a compressed stream posing as PCM.
	probeBytes = 256 << 10
	// packetBytes is how much a demuxer may read at once.
	packetBytes = 16 << 10
)

// The codecs that give every sample the same size.
const (
	pcm        = 1
	float      = 3
	aLaw       = 6
	muLaw      = 7
	extensible = 0xFFFE // the real one follows
)

// Sound is an opened file.
type Sound struct {
	f            *source.File
	format, data span.Range
	samples      int64 // from the fact chunk, or 0
}

// Match reports whether f is a WAV file.
func Match(f *source.File) bool {
	return (f.Is(0, "RIFF") || f.Is(0, "RF64") || f.Is(0, "BW64")) && f.Is(8, "WAVE")
}

// Open finds the audio. All else is essential, since browsers look for tags on both sides of it.
func Open(f *source.File) *Sound {
	s := &Sound{f: f}
	longSize := int64(0)
	for pos, chunks := int64(12), 0; f.OK(); chunks++ {
		if chunks == maxChunks {
			f.TooMany("chunks", maxChunks)
		}
		f.Keep(span.Range{End: pos + 8})
		size := f.LittleInt(pos+4, 4)
		body := span.Range{Start: pos + 8, End: pos + 8 + size}
		switch {
		case f.Is(pos, "ds64"):
			longSize = f.LittleInt(body.Start+8, 8)
		case f.Is(pos, "fact"):
			s.samples = f.LittleInt(body.Start, 4)
		case f.Is(pos, "fmt "):
			s.format = body
		case f.Is(pos, "data"):
			if size == unknownSize && longSize > 0 {
				body.End = body.Start + longSize
			} else if size == unknownSize || size == 0 {
				body.End = f.Size
			}
			s.data = body.Intersect(span.Range{End: f.Size})
			f.Keep(span.Range{Start: s.data.End, End: f.Size}.First(1 << 20))
			return s
		}
		pos = body.End + size%2
	}
	return s
}

// Grid spreads the audio evenly.
func (s *Sound) Grid() *grid.Grid {
	f, at := s.f, s.format.Start
	codec, sampleRate, rate, block := f.LittleInt(at, 2), f.LittleInt(at+4, 4), f.LittleInt(at+8, 4), f.LittleInt(at+12, 2)
	if codec == extensible && s.format.Len() >= 26 {
		codec = f.LittleInt(at+24, 2)
	}
	even := codec == pcm || codec == float || codec == aLaw || codec == muLaw
	if even {
		rate = sampleRate * block
	}
	if s.format.Len() < 16 || rate == 0 || sampleRate == 0 {
		f.Damaged("it has no format chunk with a rate")
		return nil
	}
	seconds := float64(s.data.Len()) / float64(rate)
	if !even {
		if s.samples > 0 && s.samples != unknownSize { // the stated rate is often wrong
			seconds = float64(s.samples) / float64(sampleRate)
		}
		return grid.Estimate(f, seconds, s.data, "it is a compressed WAV file, which has no index")
	}
	g := grid.New(f, 1)
	g.Opening = []span.Range{s.data.First(probeBytes)}
	g.AheadSeconds = min(0.25, packetBytes/float64(rate))
	g.Spread(seconds, s.data, block, block)
	return g.Finish(seconds)
}
