package flac

import (
	"math/bits"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const maxFrameHeaderBytes = 16

// lastSample returns where the last frame in tail ends, or 0. Audio can look like a header, so a
// frame counts only if it takes up where an earlier one ended, or is the first of the stream.
func lastSample(f *source.File, tail span.Range, frameSamples int64) (last int64) {
	ends := map[int64]bool{0: true}
	for pos := tail.Start; pos < tail.End && f.OK(); pos++ {
		var header [maxFrameHeaderBytes]byte
		copy(header[:], f.Bytes(pos, min(maxFrameHeaderBytes, tail.End-pos)))
		if start, end := frameAt(header, frameSamples); end > start {
			if ends[start] {
				last = max(last, end)
			}
			ends[end] = true
		}
	}
	return last
}

// frameAt returns the samples of the frame that begins with h (§9.1), or none if it is not a header.
func frameAt(h [maxFrameHeaderBytes]byte, frameSamples int64) (start, end int64) {
	ones := bits.LeadingZeros8(^h[4]) // the number is coded like UTF-8
	if h[0] != 0xFF || h[1]&0xFE != 0xF8 || ones == 1 || ones == 8 {
		return 0, 0
	}
	start, n := int64(h[4]&(0x7F>>ones)), 5
	for ; n < 4+ones; n++ {
		start = start<<6 | int64(h[n]&0x3F)
	}
	if h[1]&1 == 0 { // it counts frames, not samples
		start *= frameSamples
	}
	var samples int64
	switch code := h[2] >> 4; {
	case code == 1:
		samples = 192
	case code >= 2 && code <= 5:
		samples = 144 << code
	case code == 6:
		samples, n = int64(h[n])+1, n+1
	case code == 7:
		samples, n = int64(h[n])<<8+int64(h[n+1])+1, n+2
	case code >= 8:
		samples = 1 << code
	}
	switch h[2] & 15 { // an unusual rate is spelled out
	case 12:
		n++
	case 13, 14:
		n += 2
	}
	if crc8(h[:n]) != h[n] {
		return 0, 0
	}
	return start, start + samples
}

func crc8(data []byte) (crc byte) {
	for _, b := range data {
		crc ^= b
		for range 8 {
			crc = crc<<1 ^ crc>>7*7
		}
	}
	return crc
}
