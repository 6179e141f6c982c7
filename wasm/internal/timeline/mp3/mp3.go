// Package mp3 reads the tags, frame headers and Xing or VBRI table of an MP3 file. It reads
// bare AAC too, whose frames and tags are laid out in the same way.
package mp3

import (
	"cmp"
	"math"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/grid"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	// headBytes of frames and tailBytes of the file are read by browsers, and show whether the
	// bitrate is constant.
	headBytes = 64 << 10
	tailBytes = 32 << 10
	// maxJunkBytes limits what lies between the tags and the first frame.
	maxJunkBytes = 64 << 10
	// proofBytes of unbroken frames tell a stream that was cut from a container that holds one.
	proofBytes = 16 << 10
	// slackSeconds is how far an exact duration may be off.
	slackSeconds = 0.1
	// syncBytes is how far before its target FFmpeg starts to look for a frame. It also holds the bit
	// reservoir.
	syncBytes = 4096

	xingHasFrames = 1
	xingHasBytes  = 2
	xingHasTable  = 4
	xingEntries   = 100
	vbriOffset    = 36
)

// Stream is an opened file.
type Stream struct {
	f     *source.File
	first frame
	audio span.Range // from the first frame, which may hold a table and no sound
	// cut is set if the file begins inside a frame.
	cut bool
}

// Match reports whether MPEG audio follows start, the end of the tags. A file with tags is taken
// for MP3 until the bytes after them are stored.
func Match(f *source.File, start int64) bool {
	_, found := firstFrame(f, start)
	return found || start > 0 && !f.OK()
}

// firstFrame skips any junk after tags. In a file without them it skips only zeros or the rest of
// one frame, since other formats can hold MPEG audio too.
func firstFrame(f *source.File, start int64) (pos int64, found bool) {
	junk := span.Range{Start: start, End: f.Size}.First(maxJunkBytes)
	if start > 0 {
		pos = findFrame(f, junk)
		return pos, pos < junk.End
	}
	for pos < junk.End && f.Is(pos, "\x00") {
		pos++
	}
	if chained(f, pos) {
		return pos, true
	}
	return afterCutFrame(f)
}

// afterCutFrame finds the first whole frame of a stream that was recorded from its middle. It asks
// for no bytes, since most files that come this far are not media.
func afterCutFrame(f *source.File) (pos int64, found bool) {
	if !f.Has(span.Range{End: proofBytes + adtsHeaderBytes}) {
		return 0, false
	}
	// The end may be cut too, or hold a tag.
	end := min(proofBytes, f.Size-id3v1Bytes)
	for pos = 1; pos < maxFrameBytes; pos++ {
		if frames, next := run(f, pos, end, proofBytes); frames >= chainFrames && next >= end {
			return pos, true
		}
	}
	return 0, false
}

// Open keeps the tags, the first frames and the tail.
func Open(f *source.File, start int64) *Stream {
	pos, _ := firstFrame(f, start)
	s := &Stream{f: f, first: frameAt(f, pos)}
	s.cut = start == 0 && pos > 0 && !f.Is(0, string(make([]byte, pos)))
	f.Keep(span.Range{End: pos + headBytes})
	f.Keep(f.Tail(tailBytes))
	s.audio = span.Range{Start: pos, End: audioEnd(f)}
	f.Keep(span.Range{Start: s.audio.End - tailBytes, End: f.Size})
	return s
}

// Grid is exact for a constant bitrate, rough with a table or with padding, and an estimate otherwise.
func (s *Stream) Grid() *grid.Grid {
	f := s.f
	xing, vbri := s.audio.Start+frameHeaderBytes+s.first.sideBytes, s.audio.Start+vbriOffset
	switch {
	case s.first.isAAC() || s.cut:
		return s.byBitrate(s.audio, 0, true)
	case f.Is(vbri, "VBRI"):
		return s.byVBRI(vbri)
	}
	sound, seconds, variable := s.audio, 0.0, f.Is(xing, "Xing")
	if variable || f.Is(xing, "Info") {
		sound.Start += s.first.bytes
		flags, at, bytes := f.Int(xing+4, 4), xing+8, s.audio.Len()
		if flags&xingHasFrames != 0 {
			seconds, at = s.seconds(f.Int(at, 4)), at+4
		}
		if flags&xingHasBytes != 0 {
			bytes, at = f.Int(at, 4), at+4
		}
		if bytes < s.audio.Len()-s.audio.Len()/16 { // files were joined, and it tells only of the first
			seconds = 0
		}
		if variable && flags&xingHasTable != 0 && seconds > 0 {
			return s.byXing(at, seconds, bytes)
		}
	}
	return s.byBitrate(sound, seconds, variable)
}

// byBitrate maps a file with no table. Its header gave seconds, unless that is 0.
func (s *Stream) byBitrate(sound span.Range, seconds float64, variable bool) *grid.Grid {
	f := s.f
	// The search for a run of frames reads past where the run begins.
	head := span.Range{Start: sound.Start, End: s.audio.Start + headBytes - chainFrames*maxFrameBytes}.Intersect(sound)
	tail := span.Range{Start: max(head.End, sound.End-tailBytes), End: sound.End}
	var seen tally
	seen.add(f, head)
	stopsInHead := seen.after > 0
	seen.add(f, tail)
	if seen.bytes == 0 {
		f.Damaged("it has no audio frames")
		return nil
	}
	secondsPerByte := float64(seen.samples) / float64(s.first.sampleRate) / float64(seen.bytes)
	padded, broken := float64(seen.after)*secondsPerByte > slackSeconds, float64(seen.between)*secondsPerByte > slackSeconds
	if endIsSeen := stopsInHead || seen.end >= tail.Start; padded && endIsSeen {
		sound.End = seen.end
	}
	constant := float64(sound.Len()) / float64(seen.byteRate)
	disagrees := seconds > 0 && math.Abs(seconds-constant) > slackSeconds+constant/1e5
	estimate := cmp.Or(seconds, float64(sound.Len()-seen.between)*secondsPerByte)
	switch {
	case s.first.isAAC():
		return grid.EstimateFromStart(f, estimate, sound, "it is a bare AAC stream, which has no index")
	case s.cut || broken:
		return grid.Estimate(f, estimate, sound, "it is an MP3 file whose frames are cut or have junk between them")
	case variable || seen.varies || disagrees:
		return grid.Estimate(f, estimate, sound, "it is an MP3 file with neither a constant bitrate nor a seek table")
	}
	g := grid.New(f, 1)
	// Padding moves no frame, but players count it into the duration.
	g.Rough = padded
	g.Spread(constant, sound, syncBytes+s.first.bytes, 2*s.first.bytes)
	return g.Finish(constant)
}

// byXing maps by a table that gives each hundredth of the time in 256ths of the bytes, rounded down.
func (s *Stream) byXing(table int64, seconds float64, bytes int64) *grid.Grid {
	f := s.f
	entry := func(i int64) int64 {
		if i >= xingEntries {
			return 256
		}
		return f.Int(table+i, 1)
	}
	g := grid.New(f, 1)
	g.Rough = true
	for i := range int64(xingEntries) {
		if entry(i+1) < entry(i) {
			return grid.Estimate(f, seconds, s.audio, "it is an MP3 file whose seek table is out of order")
		}
		// FFmpeg seeks to the entry before a time, and counts it from the start of the file, not of the audio.
		start := max(s.audio.Start, entry(i)*bytes/256-syncBytes)
		end := s.audio.Start + min(bytes, (entry(i+1)+1)*bytes/256+maxFrameBytes)
		g.Put(0, seconds*float64(i)/xingEntries, seconds*float64(i+1)/xingEntries, s.within(start, end))
	}
	return g.Finish(seconds)
}

// byVBRI maps by a table of the sizes of equal runs of frames.
func (s *Stream) byVBRI(header int64) *grid.Grid {
	f := s.f
	seconds := s.seconds(f.Int(header+14, 4))
	entries, scale, width, step := f.Int(header+18, 2), f.Int(header+20, 2), f.Int(header+22, 2), s.seconds(f.Int(header+24, 2))
	if seconds == 0 || entries == 0 || scale == 0 || step == 0 || width < 1 || width > 4 {
		return s.byBitrate(span.Range{Start: s.audio.Start + s.first.bytes, End: s.audio.End}, seconds, true)
	}
	g := grid.New(f, 1)
	g.Rough = true
	// FFmpeg ignores the table, and seeks as if the bitrate were even.
	g.Spread(seconds, s.audio, syncBytes, maxFrameBytes)
	pos := s.audio.Start
	for i := range entries {
		next, end := min(pos+f.Int(header+26+i*width, width)*scale, span.Endless), float64(i+1)*step
		if i == entries-1 {
			next, end = max(next, s.audio.End), seconds
		}
		// Encoders differ on whether the first entry counts the table's own frame.
		g.Put(0, float64(i)*step, end, s.within(max(s.audio.Start, pos-syncBytes), next+2*maxFrameBytes))
		pos = next
	}
	return g.Finish(seconds)
}

// within forgives a range for ending a little past the file. One that is further out stays as it
// is, so that the lost part of a file that was cut short is never taken for stored.
func (s *Stream) within(start, end int64) span.Range {
	if end <= s.f.Size+3*maxFrameBytes && start < s.f.Size {
		end = min(end, s.f.Size)
	}
	return span.Range{Start: start, End: end}
}

func (s *Stream) seconds(frames int64) float64 {
	return float64(frames*s.first.samples) / float64(s.first.sampleRate)
}
