package mp4

import (
	"math"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/grid"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

// heldFrames is how many frames a video decoder may take in before it gives one out.
const heldFrames = 4

// sample has its times in its track's ticks.
type sample struct {
	bytes  span.Range
	length int64
	delay  int64 // from decoding to showing
	key    bool
}

// keyframe has its times in seconds.
type keyframe struct{ decoded, shown float64 }

// track is a trak box, and how far its samples have been read.
type track struct {
	id      int64
	place   int // in the grid
	handler kind
	scale   int64 // ticks in a second
	stbl    box
	// atOpening marks chapter names and time codes, which are read when the file is opened.
	atOpening bool
	// unsized marks old QuickTime audio, whose tables do not count bytes.
	unsized bool
	// The edit list adds shift to every time, and ends the track at limit. If it is spliced, it also
	// does more.
	shift, limit float64
	spliced      bool
	defaults     defaults

	begun        bool
	clock        int64   // when the next sample is decoded
	end          float64 // of the samples so far
	key, lastKey keyframe
	lastBytes    span.Range
}

func readTrack(f *source.File, trak box, movieScale int64) *track {
	mdia := trak.child(f, "mdia")
	t := &track{
		id:    afterDates(f, trak.child(f, "tkhd")),
		scale: afterDates(f, mdia.child(f, "mdhd")),
		stbl:  mdia.child(f, "minf").child(f, "stbl"),
		limit: math.Inf(1),
	}
	hdlr := mdia.child(f, "hdlr").fields(f)
	hdlr.skip(4)
	copy(t.handler[:], f.Bytes(hdlr.skip(4), 4))
	t.atOpening = t.handler.is("tmcd")
	if t.scale == 0 || movieScale == 0 {
		f.Damaged("a time scale is zero")
	}
	t.readEdits(openTable(f, trak.child(f, "edts").child(f, "elst")), float64(movieScale))
	return t
}

// afterDates reads the field after the two dates: the id in tkhd, the time scale in mvhd and mdhd.
func afterDates(f *source.File, header box) int64 {
	r := header.fields(f)
	r.skip(2 * r.wide())
	return r.next(4)
}

// readEdits follows any pauses at the start, and then one run of the media at its own speed.
func (t *track) readEdits(edits table, movieScale float64) {
	const normalSpeed, tolerance = 1 << 16, 0.01
	at, playing := 0.0, false
	for edits.more() {
		length := float64(edits.next(edits.wide())) / movieScale
		from, speed := edits.signed(edits.wide()), edits.next(4)
		if from >= 0 {
			shift := at - t.seconds(from)
			if !playing {
				t.shift, playing = shift, true
			}
			t.spliced = t.spliced || speed != normalSpeed || math.Abs(shift-t.shift) > tolerance
			if t.limit = at + length; length == 0 { // a fragmented file does not know its length yet
				t.limit = math.Inf(1)
			}
		}
		at += length
	}
}

func (t *track) plays() bool {
	return !t.atOpening && (t.handler.is("vide") || t.handler.is("soun"))
}

func (t *track) seconds(ticks int64) float64 { return float64(ticks) / float64(t.scale) }

// shown returns when the track's next sample plays.
func (t *track) shown(s sample) float64 { return t.seconds(t.clock+s.delay) + t.shift }

// put adds the track's next sample to g.
func (t *track) put(g *grid.Grid, s sample) {
	if !t.begun { // a demuxer looks at every track first, however late it starts
		g.Opening = append(g.Opening, s.bytes)
	}
	t.begun, t.lastBytes = true, s.bytes
	shown, length := t.shown(s), t.seconds(s.length)
	decoded := min(t.seconds(t.clock)+t.shift, shown)
	t.clock = min(t.clock+s.length, span.Endless)
	t.end = max(t.end, shown+length)
	if !t.handler.is("vide") {
		g.Put(t.place, decoded, shown+length, s.bytes)
		return
	}
	if s.key {
		t.lastKey, t.key = t.key, keyframe{decoded, shown}
	}
	since := t.key.decoded
	if shown < t.key.shown { // in an open group of pictures, it also refers to the group before
		since = t.lastKey.decoded
	}
	g.Put(t.place, decoded-min(heldFrames*length, 1), decoded+length, s.bytes)
	g.Depend(shown, shown+length, since)
}

// putRun adds bytes that play by themselves from start to end.
func (t *track) putRun(g *grid.Grid, start, end float64, bytes span.Range) {
	g.Put(t.place, start, end, bytes)
	t.end, t.lastBytes, t.key = max(t.end, end), bytes, keyframe{end, end}
}

// hold fills the time from the track's end to the movie's. A seek there lands on its last keyframe.
func (t *track) hold(g *grid.Grid, end float64) {
	if t.end >= end {
		return
	}
	g.Put(t.place, t.end, end, t.lastBytes)
	if t.handler.is("vide") && !t.lastBytes.Empty() {
		g.Depend(t.end, end, t.key.decoded)
	}
}
