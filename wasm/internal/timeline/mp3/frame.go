package mp3

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	frameHeaderBytes = 4
	adtsHeaderBytes  = 7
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

// adtsRates are the sample rates of AAC by their code.
var adtsRates = [16]int32{96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350}

// frame is a header of MPEG audio: layer II, layer III, or AAC in ADTS. The zero frame is none.
type frame struct {
	bytes, samples, sampleRate int64
	// byteRate is 0 for AAC, whose header states none.
	byteRate int64
	// sideBytes is the size of the side information, which a Xing header follows.
	sideBytes int64
}

func frameAt(f *source.File, pos int64) frame {
	if pos+frameHeaderBytes > f.Size {
		return frame{}
	}
	h := f.Int(pos, frameHeaderBytes)
	if h>>16&0xFFF6 == 0xFFF0 {
		return adtsFrameAt(f, pos)
	}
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

// adtsFrameAt follows ISO/IEC 13818-7 §6.2.
func adtsFrameAt(f *source.File, pos int64) frame {
	if pos+adtsHeaderBytes > f.Size {
		return frame{}
	}
	h := f.Int(pos, adtsHeaderBytes)
	fr := frame{bytes: h >> 13 & 0x1FFF, samples: 1024 * (h&3 + 1), sampleRate: int64(adtsRates[h>>34&15])}
	if fr.bytes < adtsHeaderBytes || fr.sampleRate == 0 {
		return frame{}
	}
	return fr
}

func (fr frame) isAAC() bool { return fr.byteRate == 0 }

// run returns how many frames of one stream follow each other from pos, up to the first that
// reaches end or is number most, and where the last of them ends.
func run(f *source.File, pos, end int64, most int) (frames int, next int64) {
	first := frameAt(f, pos)
	for ; frames < most && pos < end; frames++ {
		fr := frameAt(f, pos)
		if fr.bytes == 0 || fr.sampleRate != first.sampleRate || fr.isAAC() != first.isAAC() {
			break
		}
		pos += fr.bytes
	}
	return frames, pos
}

// chained reports whether a run of frames begins at pos.
func chained(f *source.File, pos int64) bool {
	frames, next := run(f, pos, f.Size, chainFrames)
	return frames == chainFrames || frames > 1 && next == f.Size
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
	// byteRate and end are of the last frame.
	byteRate, end int64
	varies        bool
	// between counts the bytes of junk among the frames, and after those since the last.
	between, after int64
}

// add counts the frames in r, which comes after all that has been counted.
func (t *tally) add(f *source.File, r span.Range) {
	for pos := max(r.Start, t.end); pos+frameHeaderBytes <= r.End && f.OK(); pos = t.end {
		if pos > t.end || frameAt(f, pos).bytes == 0 {
			junk := span.Range{Start: pos, End: findFrame(f, span.Range{Start: pos, End: r.End})}
			if pos > t.end { // r may begin inside a frame
				junk.Start += maxFrameBytes
			}
			t.after += max(0, junk.End-junk.Start)
			if pos = junk.End; pos == r.End {
				return
			}
		}
		fr := frameAt(f, pos)
		t.varies = t.varies || t.byteRate != 0 && t.byteRate != fr.byteRate
		t.bytes, t.samples, t.byteRate, t.end = t.bytes+fr.bytes, t.samples+fr.samples, fr.byteRate, pos+fr.bytes
		t.between, t.after = t.between+t.after, 0
	}
}
