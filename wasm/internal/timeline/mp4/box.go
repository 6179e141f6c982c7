package mp4

import (
	"iter"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

const (
	boxHeaderBytes     = 8
	longBoxHeaderBytes = 16
)

// kind is a box's four letters.
type kind [4]byte

func (k kind) is(name string) bool { return string(k[:]) == name }

// box is a box of ISO/IEC 14496-12. The zero box is none.
type box struct {
	kind
	start int64
	body  span.Range
}

// boxAt reads the header at pos, in a parent that ends at end. It returns none if there is no valid
// one. The body may reach past end.
func boxAt(f *source.File, pos, end int64) box {
	if pos+boxHeaderBytes > end {
		return box{}
	}
	b := box{start: pos, body: span.Range{Start: pos + boxHeaderBytes, End: pos + f.Int(pos, 4)}}
	copy(b.kind[:], f.Bytes(pos+4, 4))
	switch size := b.body.End - pos; {
	case size == 0:
		b.body.End = end
	case size == 1 && pos+longBoxHeaderBytes <= end:
		b.body = span.Range{Start: pos + longBoxHeaderBytes, End: pos + f.Int(pos+8, 8)}
	}
	if b.body.End < b.body.Start || !f.OK() {
		return box{}
	}
	return b
}

func (b box) found() bool { return b.body.Start > 0 }

func (b box) whole() span.Range { return span.Range{Start: b.start, End: b.body.End} }

// children yields the boxes with the given name in b.
func (b box) children(f *source.File, name string) iter.Seq[box] {
	return func(yield func(box) bool) {
		for pos := b.body.Start; pos+boxHeaderBytes <= b.body.End; {
			child := boxAt(f, pos, b.body.End)
			if !child.found() || child.body.End > b.body.End {
				f.Damaged("a box does not fit in its parent")
			}
			if !f.OK() || child.is(name) && !yield(child) {
				return
			}
			pos = child.body.End
		}
	}
}

// child returns the first box with the given name in b, or none.
func (b box) child(f *source.File, name string) box {
	for child := range b.children(f, name) {
		return child
	}
	return box{}
}

// fields starts to read a box that begins with a version and flags.
func (b box) fields(f *source.File) fields {
	r := fields{f: f, rest: b.body}
	if b.found() {
		r.version, r.flags = r.next(1), r.next(3)
	}
	return r
}

// fields reads the body of a box in order.
type fields struct {
	f              *source.File
	rest           span.Range
	version, flags int64
}

// skip passes over n bytes and returns where they begin.
func (r *fields) skip(n int64) int64 {
	if n > r.rest.Len() {
		r.f.Damaged("a box is missing or ends too soon")
		return 0
	}
	r.rest.Start += n
	return r.rest.Start - n
}

func (r *fields) next(n int64) int64 { return r.f.Int(r.skip(n), n) }

// wide is the size of the times and offsets that version 1 makes longer.
func (r *fields) wide() int64 { return 4 + 4*min(r.version, 1) }

// signed reads a number of 4 or 8 bytes that may be negative.
func (r *fields) signed(n int64) int64 {
	return int64(r.f.Bits(r.skip(n), n)) << (64 - 8*n) >> (64 - 8*n)
}

// optional reads 4 bytes if flag is set, and otherwise returns fallback.
func (r *fields) optional(flag, fallback int64) int64 {
	if r.flags&flag == 0 {
		return fallback
	}
	return r.next(4)
}
