package mp3

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	frameHeaderBytes = 4
	maxFrameBytes    = 2881
	// chainFrames is how many frames in a row tell audio from bytes that look like a header.
	chainFrames = 4
)

// Bitrates by their code, in units of 8 kbit/s.
var (
	layer3Rates = [15]uint8{0, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40}
	layer2Rates = [15]uint8{0, 4, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48}
	mpeg2Rates  = [15]uint8{0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 20}
)

// frame is a header of MPEG audio, layer II or III. The zero frame is none.
type frame struct {
	bytes, samples, sampleRate, byteRate int64
	// sideBytes is the size of the side information, which a Xing header follows.
	sideBytes int64
}

func frameAt(f *source.File, pos int64) frame {
	if pos+frameHeaderBytes > f.Size {
		return frame{}
	}
	h := f.Int(pos, frameHeaderBytes)
	version, layer, bitrate, rate, mono := h>>19&3, 4-h>>17&3, h>>12&15, h>>10&3, h>>6&3 == 3
	if h>>21 != 0x7FF || version == 1 || layer != 2 && layer != 3 || bitrate == 0 || bitrate == 15 || rate == 3 {
		return frame{}
	}
	fr := frame{samples: 1152, sampleRate: [3]int64{44100, 48000, 32000}[rate], sideBytes: 32}
	rates := &layer3Rates
	if layer == 2 {
		rates = &layer2Rates
	}
	if mono {
		fr.sideBytes = 17
	}
	if version != 3 { // MPEG-2 halves the sample rate, and MPEG-2.5 halves it again
		rates, fr.sampleRate, fr.sideBytes = &mpeg2Rates, fr.sampleRate/(4-version), fr.sideBytes/2+1
		if layer == 3 {
			fr.samples = 576
		}
	}
	fr.byteRate = int64(rates[bitrate]) * 1000
	fr.bytes = fr.samples*fr.byteRate/fr.sampleRate + h>>9&1
	return fr
}

// chained reports whether a run of frames begins at pos.
func chained(f *source.File, pos int64) bool {
	first := frameAt(f, pos)
	for n := range chainFrames {
		fr := frameAt(f, pos)
		if fr.bytes == 0 || fr.sampleRate != first.sampleRate {
			return n > 1 && pos == f.Size
		}
		pos += fr.bytes
	}
	return true
}

// findFrame returns where the first run of frames in r begins, or r.End.
func findFrame(f *source.File, r span.Range) int64 {
	for pos := r.Start; pos < r.End && f.OK(); pos++ {
		if chained(f, pos) {
			return pos
		}
	}
	return r.End
}

// tally sums up frames.
type tally struct {
	bytes, samples int64
	byteRate       int64 // of the last
	varies         bool
}

// add counts the first run of frames in r.
func (t *tally) add(f *source.File, r span.Range) {
	for pos := findFrame(f, r); pos+frameHeaderBytes <= r.End; {
		fr := frameAt(f, pos)
		if fr.bytes == 0 {
			return
		}
		t.varies = t.varies || t.byteRate != 0 && t.byteRate != fr.byteRate
		t.bytes, t.samples, t.byteRate = t.bytes+fr.bytes, t.samples+fr.samples, fr.byteRate
		pos += fr.bytes
	}
}
