// Package mpegts estimates the duration of an MPEG transport stream (ISO/IEC 13818-1), which has no
// index. Most such files are segments that a player reads whole, so no part of one is essential.
package mpegts

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/grid"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	packetBytes = 188
	syncByte    = "\x47"
	// chainPackets is how many packets in a row tell a stream from other bytes.
	chainPackets = 4
	// sampleBytes at each end of the file are searched for timestamps.
	sampleBytes    = 1 << 20
	ticksPerSecond = 90_000
	// pesHeaderBytes reaches to the end of the presentation time.
	pesHeaderBytes = 14
)

// strides are the distances between packets: bare, with Blu-ray's time code, and with DVB's parity.
var strides = [...]int64{packetBytes, 192, 204}

// Stream is an opened file.
type Stream struct {
	f      *source.File
	stride int64
	// pid is the first stream of sound or pictures that was met, and origin its first timestamp.
	pid, origin int64
	// stamps counts that stream's timestamps. earliest and latest are in ticks from origin.
	stamps, earliest, latest int64
}

// Match reports whether f is a transport stream, which may begin inside a packet. It asks for no bytes.
func Match(f *source.File) bool { return Open(f).stride != 0 }

// Open finds the size of the packets.
func Open(f *source.File) *Stream {
	for _, stride := range strides {
		s := &Stream{f: f, stride: stride}
		for pos := range stride {
			if s.chained(pos) {
				return s
			}
		}
	}
	return &Stream{}
}

func (s *Stream) chained(pos int64) bool {
	if !s.f.Has(span.Range{Start: pos, End: pos + chainPackets*s.stride}) {
		return false
	}
	for n := range int64(chainPackets) {
		if !s.f.Is(pos+n*s.stride, syncByte) {
			return false
		}
	}
	return true
}

// Grid estimates from the timestamps at both ends. If the end is not stored, or the clock starts
// again on the way, the bitrate of the beginning stands for all.
func (s *Stream) Grid() *grid.Grid {
	f := s.f
	head, tail := span.Range{End: f.Size}.First(sampleBytes), f.Tail(sampleBytes)
	read := s.scan(head)
	if s.latest == s.earliest {
		f.Need(head)
		f.Fail(source.ErrNotMedia)
		return nil
	}
	// The last timestamp is followed by about as much as lies between two.
	step := float64(s.latest-s.earliest) / float64(s.stamps-1)
	ticks := (float64(s.latest-s.earliest) + step) * float64(f.Size) / float64(read)
	if inHead := s.latest; f.Has(tail) {
		if s.scan(span.Range{Start: max(read, tail.Start), End: f.Size}); s.latest > inHead {
			ticks = float64(s.latest-s.earliest) + step
		}
	}
	return grid.Estimate(f, ticks/ticksPerSecond, span.Range{End: f.Size}, "it is an MPEG transport stream, which has no index")
}

// scan notes the timestamps in r, as far as it is stored, and returns where it stopped.
func (s *Stream) scan(r span.Range) int64 {
	f, pos, inStep := s.f, r.Start, false
	for pos+packetBytes <= r.End && f.OK() && f.Has(span.Range{Start: pos, End: pos + packetBytes}) {
		if inStep = inStep && f.Is(pos, syncByte) || s.chained(pos); inStep {
			s.readPacket(pos)
			pos += s.stride
		} else {
			pos++
		}
	}
	return pos
}

func (s *Stream) readPacket(pos int64) {
	f := s.f
	header, payload := f.Int(pos, 4), pos+4
	pid, startsUnit, hasAdaptation, hasPayload := header>>8&0x1FFF, header>>22&1 == 1, header>>5&1 == 1, header>>4&1 == 1
	if hasAdaptation {
		payload += 1 + f.Int(payload, 1)
	}
	if !startsUnit || !hasPayload || payload+pesHeaderBytes > pos+packetBytes {
		return
	}
	// The start code names sound, pictures, or the private stream that holds AC-3 and Opus.
	code, hasTime := f.Int(payload, 4), f.Int(payload+7, 1)>>7 == 1
	if isMedia := code >= 0x1C0 && code <= 0x1EF || code == 0x1BD; !isMedia || !hasTime {
		return
	}
	bits := f.Int(payload+9, 5)
	time := bits>>33&7<<30 | bits>>17&0x7FFF<<15 | bits>>1&0x7FFF
	if s.stamps == 0 {
		s.pid, s.origin = pid, time
	}
	if pid == s.pid {
		since := (time - s.origin) << 31 >> 31 // the clock has 33 bits, and wraps
		s.stamps, s.earliest, s.latest = s.stamps+1, min(s.earliest, since), max(s.latest, since)
	}
}
