package matroska

import (
	"iter"
	"math"
	"math/bits"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

// The elements that are read, by their names in RFC 9559.
const (
	idDocType             = 0x4282
	idSegment             = 0x18538067
	idSeekHead            = 0x114D9B74
	idSeek                = 0x4DBB
	idSeekID              = 0x53AB
	idSeekPosition        = 0x53AC
	idInfo                = 0x1549A966
	idTimestampScale      = 0x2AD7B1
	idDuration            = 0x4489
	idTracks              = 0x1654AE6B
	idTrackEntry          = 0xAE
	idTrackNumber         = 0xD7
	idTrackType           = 0x83
	idCluster             = 0x1F43B675
	idTimestamp           = 0xE7
	idSimpleBlock         = 0xA3
	idBlockGroup          = 0xA0
	idBlock               = 0xA1
	idCues                = 0x1C53BB6B
	idCuePoint            = 0xBB
	idCueTime             = 0xB3
	idCueTrackPositions   = 0xB7
	idCueTrack            = 0xF7
	idCueClusterPosition  = 0xF1
	idCueRelativePosition = 0xF0
	idCueBlockNumber      = 0x5378
)

const maxHeaderBytes = 12

// element is an EBML element (RFC 8794). The zero element is none.
type element struct {
	id    int64
	start int64
	body  span.Range // ends at span.Endless if its size is unknown
}

// elementAt reads the header at pos. It returns none if there is no valid one.
func elementAt(f *source.File, pos int64) element {
	idBytes := numberBytes(f, pos)
	if idBytes == 0 || idBytes > 4 {
		return element{}
	}
	sizeBytes := numberBytes(f, pos+idBytes)
	if sizeBytes == 0 {
		return element{}
	}
	unknown := uint64(1)<<(7*sizeBytes) - 1
	size, body := f.Bits(pos+idBytes, sizeBytes)&unknown, pos+idBytes+sizeBytes
	e := element{id: f.Int(pos, idBytes), start: pos, body: span.Range{Start: body, End: body + int64(size)}}
	if size == unknown {
		e.body.End = span.Endless
	}
	return e
}

// numberBytes returns the length of the variable-size number at pos, or 0 if there is none.
func numberBytes(f *source.File, pos int64) int64 {
	if pos >= f.Size {
		return 0
	}
	n := int64(bits.LeadingZeros8(uint8(f.Int(pos, 1)))) + 1
	if n > 8 || pos+n > f.Size {
		return 0
	}
	return n
}

func (e element) children(f *source.File) iter.Seq[element] {
	return func(yield func(element) bool) {
		for pos := e.body.Start; pos < e.body.End; {
			child := elementAt(f, pos)
			if child.id == 0 || child.body.End > e.body.End {
				f.Damaged("an element does not fit in its parent")
			}
			if !f.OK() || !yield(child) {
				return
			}
			pos = child.body.End
		}
	}
}

// child returns the first child with the given id, or none.
func (e element) child(f *source.File, id int64) element {
	for child := range e.children(f) {
		if child.id == id {
			return child
		}
	}
	return element{}
}

// number returns the value of an unsigned element, or 0 for none.
func (e element) number(f *source.File) int64 { return f.Int(e.body.Start, min(e.body.Len(), 8)) }

// float returns the value of a float element, or 0 for none.
func (e element) float(f *source.File) float64 {
	switch e.body.Len() {
	case 4:
		return float64(math.Float32frombits(uint32(f.Bits(e.body.Start, 4))))
	case 8:
		return math.Float64frombits(f.Bits(e.body.Start, 8))
	}
	return 0
}
