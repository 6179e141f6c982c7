package mediatest

import (
	"encoding/binary"
	"math"
	"slices"
)

// Words returns big-endian 32-bit numbers.
func Words(numbers ...int) (out []byte) {
	for _, n := range numbers {
		out = binary.BigEndian.AppendUint32(out, uint32(n))
	}
	return out
}

// Box returns an MP4 box.
func Box(name string, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	return slices.Concat(Words(8+len(body)), []byte(name), body)
}

// Trak returns a trak box with the given sample tables, and any other boxes.
func Trak(id int, handler string, scale int, tables []byte, others ...[]byte) []byte {
	return Box("trak", Box("tkhd", Words(0, 0, 0, id)), slices.Concat(others...), Box("mdia",
		Box("mdhd", Words(0, 0, 0, scale)), Box("hdlr", Words(0, 0), []byte(handler)), Box("minf", Box("stbl", tables))))
}

// Movie returns an MP4 file up to the start of its media, which runs to the end of the file.
func Movie(traks ...[]byte) []byte {
	moov := Box("moov", Box("mvhd", Words(0, 0, 0, 1000)), slices.Concat(traks...))
	return slices.Concat(Box("ftyp", []byte("isom")), moov, Words(0), []byte("mdat"))
}

// Element returns an EBML element.
func Element(id int, parts ...[]byte) []byte {
	body, name := slices.Concat(parts...), Words(id)
	for name[0] == 0 {
		name = name[1:]
	}
	return slices.Concat(name, Words(1<<28|len(body)), body)
}

// Cue returns a CuePoint for track 1, with any other fields.
func Cue(milliseconds, cluster int, others ...[]byte) []byte {
	position := Element(0xF1, Words(cluster>>32, cluster))
	return Element(0xBB, Element(0xB3, Words(milliseconds)), Element(0xB7, Element(0xF7, []byte{1}), position, slices.Concat(others...)))
}

// Segment returns a Matroska file with one video track, up to the start of its first cluster.
func Segment(docType string, seconds float64, cues ...[]byte) []byte {
	return slices.Concat(
		Element(0x1A45DFA3, Element(0x4282, []byte(docType))), Words(0x18538067), []byte{0xFF},
		Element(0x1549A966, Element(0x4489, binary.BigEndian.AppendUint64(nil, math.Float64bits(1000*seconds)))),
		Element(0x1654AE6B, Element(0xAE, Element(0xD7, []byte{1}), Element(0x83, []byte{1}))),
		Element(0x1C53BB6B, cues...), Words(0x1F43B675), []byte{0xFF})
}

// Padded is a file of any size: these bytes, and then zeros.
type Padded []byte

// ReadAt implements io.ReaderAt.
func (p Padded) ReadAt(into []byte, pos int64) (int, error) {
	clear(into)
	copy(into, p[min(pos, int64(len(p))):])
	return len(into), nil
}
