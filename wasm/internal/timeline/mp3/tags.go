package mp3

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	id3HeaderBytes = 10
	id3HasFooter   = 0x10
	id3v1Bytes     = 128
	apeFooterBytes = 32
	apeHasHeader   = 1 << 31
	maxTags        = 16
)

// SkipTags returns the end of the ID3v2 tags at the start of f. FLAC files can have them too.
func SkipTags(f *source.File) (pos int64) {
	for tags := 0; tags < maxTags && f.Is(pos, "ID3") && pos+id3HeaderBytes <= f.Size; tags++ {
		version, flags, size := f.Int(pos+3, 1), f.Int(pos+5, 1), f.Int(pos+6, 4)
		if version < 2 || version > 4 || size&0x80808080 != 0 {
			break
		}
		// Each byte of the size holds seven bits.
		pos += id3HeaderBytes + (size&0x7F | size>>1&(0x7F<<7) | size>>2&(0x7F<<14) | size>>3&(0x7F<<21))
		if flags&id3HasFooter != 0 {
			pos += id3HeaderBytes
		}
		f.Keep(span.Range{End: pos})
		f.Keep(f.Tail(tailBytes))
	}
	return pos
}

// audioEnd returns where the APE and ID3v1 tags at the end of f begin.
func audioEnd(f *source.File) int64 {
	end := f.Size
	if end >= id3v1Bytes && f.Is(end-id3v1Bytes, "TAG") {
		end -= id3v1Bytes
	}
	if footer := end - apeFooterBytes; footer >= 0 && f.Is(footer, "APETAGEX") {
		size := f.LittleInt(footer+12, 4)
		if f.LittleInt(footer+20, 4)&apeHasHeader != 0 {
			size += apeFooterBytes
		}
		if size < end {
			end -= size
		}
	}
	return end
}
