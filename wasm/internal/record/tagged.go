package record

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// Tag names a field within its group, from 1 to 63. A tag that has been released is never given
// another meaning.
//
// A field is the number 2×tag and a number, or 2×tag+1 and a text. A field whose value is zero or
// empty is left out, a field that is missing reads as zero, and one that is unknown is skipped. So a
// new field needs no new format.
type Tag int

const tagLimit = 64

// PutInt writes a number.
func (w *Writer) PutInt(tag Tag, value int64) {
	if value != 0 {
		w.Int(2*int64(tag), value)
	}
}

// PutBool writes a flag.
func (w *Writer) PutBool(tag Tag, value bool) {
	if value {
		w.PutInt(tag, 1)
	}
}

// PutText writes a string.
func (w *Writer) PutText(tag Tag, value string) {
	if value != "" {
		w.Int(2*int64(tag) + 1)
		w.Text(value)
	}
}

// PutTexts writes a list of strings.
func (w *Writer) PutTexts(tag Tag, values []string) {
	if len(values) > 0 {
		w.PutGroup(tag, func() { w.Texts(values) })
	}
}

// PutRanges writes ranges, which must be in order and apart.
func (w *Writer) PutRanges(tag Tag, ranges []span.Range) {
	if len(ranges) > 0 {
		w.PutGroup(tag, func() { w.Ranges(ranges) })
	}
}

// PutGroup writes, as one field, the fields that write puts in w. It is written even if there are
// none. A list of groups is the same tag written again.
func (w *Writer) PutGroup(tag Tag, write func()) {
	w.Int(2*int64(tag) + 1)
	start := len(w.data)
	write()
	var length [binary.MaxVarintLen64]byte
	w.data = slices.Insert(w.data, start, binary.AppendVarint(length[:0], int64(len(w.data)-start))...)
}

// Group is tagged fields, which may be read in any order. Damage fails the Reader that they came from.
type Group struct {
	record *Reader
	data   string
	// starts holds, by tag, one more than the offset of the first such field.
	starts [tagLimit]int32
}

// Tagged reads the rest of the record as tagged fields.
func (r *Reader) Tagged() *Group {
	g := &Group{record: r}
	g.open(r.data)
	r.data = ""
	return g
}

func (g *Group) open(data string) {
	g.data, g.starts = data, [tagLimit]int32{}
	r := Reader{data: data}
	for r.data != "" {
		start := len(data) - len(r.data)
		if tag, _, _ := r.field(); 0 < tag && tag < tagLimit && g.starts[tag] == 0 {
			g.starts[tag] = int32(start + 1)
		}
	}
	g.Require(!r.failed)
}

func (r *Reader) field() (tag Tag, number int64, text string) {
	head := r.Int()
	if head&1 == 0 {
		return Tag(head >> 1), r.Int(), ""
	}
	return Tag(head >> 1), 0, r.Text()
}

// from returns the fields from the first that has the tag.
func (g *Group) from(tag Tag) Reader {
	if !g.Has(tag) {
		return Reader{}
	}
	return Reader{data: g.data[g.starts[tag]-1:]}
}

// Require fails the record unless ok.
func (g *Group) Require(ok bool) { g.record.Require(ok) }

// Has reports whether the field was written.
func (g *Group) Has(tag Tag) bool { return g.starts[tag] != 0 }

// Int reads a number.
func (g *Group) Int(tag Tag) (number int64) {
	if r := g.from(tag); r.data != "" {
		_, number, _ = r.field()
	}
	return number
}

// Bool reads a flag.
func (g *Group) Bool(tag Tag) bool { return g.Int(tag) != 0 }

// Text reads a string.
func (g *Group) Text(tag Tag) (text string) {
	if r := g.from(tag); r.data != "" {
		_, _, text = r.field()
	}
	return text
}

// Texts reads a list of strings.
func (g *Group) Texts(tag Tag) (values []string) {
	if r := (Reader{data: g.Text(tag)}); r.data != "" {
		values = r.Texts()
		g.Require(!r.failed)
	}
	return values
}

// Ranges reads ranges.
func (g *Group) Ranges(tag Tag) (ranges []span.Range) {
	if r := (Reader{data: g.Text(tag)}); r.data != "" {
		ranges = r.Ranges()
		g.Require(!r.failed)
	}
	return ranges
}

// Group reads a group. One that is missing has no fields.
func (g *Group) Group(tag Tag) *Group {
	inner := &Group{record: g.record}
	inner.open(g.Text(tag))
	return inner
}

// Groups yields a list of groups, and stops at a failure. Each is good until the next is yielded.
func (g *Group) Groups(tag Tag) iter.Seq[*Group] {
	return func(yield func(*Group) bool) {
		inner := Group{record: g.record}
		for r := g.from(tag); r.data != ""; {
			if found, _, text := r.field(); found == tag {
				if inner.open(text); g.record.failed || !yield(&inner) {
					return
				}
			}
		}
	}
}
