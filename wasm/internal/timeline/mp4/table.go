package mp4

import (
	"math"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

// table reads the entries of one sample table. The table of a box that is absent has none.
type table struct {
	fields
	left int64
}

func openTable(f *source.File, b box) table {
	t := table{fields: b.fields(f)}
	if b.found() {
		t.left = t.next(4)
	}
	return t
}

// more takes an entry, if one is left.
func (t *table) more() bool {
	t.left--
	return t.left >= 0 && t.f.OK()
}

// number returns an entry that begins with the number of a sample or chunk, or one never reached.
func (t *table) number() int64 {
	if !t.more() {
		return math.MaxInt64
	}
	return t.next(4)
}

// runs reads a table of counts and values: stts or ctts.
type runs struct {
	table
	count, value int64
}

// peek returns the next sample's value, and how many samples share it. The last value goes on.
func (r *runs) peek() (value, count int64) {
	for r.count <= 0 {
		if !r.more() {
			return r.value, math.MaxInt64
		}
		r.count, r.value = r.next(4), r.signed(4)
	}
	return r.value, r.count
}

// sizes reads stsz or stz2.
type sizes struct {
	table
	constant int64 // 0 if each sample has an entry
	bits     int64
	pair     int64 // the byte of which one half has been read, or -1
}

func openSizes(f *source.File, stbl box) sizes {
	if stsz := stbl.child(f, "stsz"); stsz.found() {
		s := sizes{table: table{fields: stsz.fields(f)}, bits: 32}
		s.constant, s.left = s.next(4), s.next(4)
		return s
	}
	s := sizes{table: table{fields: stbl.child(f, "stz2").fields(f)}, pair: -1}
	s.bits, s.left = s.next(4)&0xFF, s.next(4)
	if s.bits != 4 && s.bits != 8 && s.bits != 16 {
		f.Damaged("its sample sizes have an unknown width")
	}
	return s
}

// take returns the bytes in the next n samples. Only a constant size allows more than one.
func (s *sizes) take(n int64) (size int64) {
	s.left -= n
	switch {
	case s.constant > 0:
		return n * s.constant
	case s.bits > 4:
		return s.next(s.bits / 8)
	case s.pair < 0:
		s.pair = s.next(1)
		return s.pair >> 4
	}
	size, s.pair = s.pair&15, -1
	return size
}

// readTables gives each sample in a track's moov box to put, in decoding order.
func readTables(f *source.File, t *track, put func(*track, sample)) {
	sizes := openSizes(f, t.stbl)
	lengths := runs{table: openTable(f, t.stbl.child(f, "stts"))}
	delays := runs{table: openTable(f, t.stbl.child(f, "ctts"))}
	stss := t.stbl.child(f, "stss")
	keys, layout := openTable(f, stss), openTable(f, t.stbl.child(f, "stsc"))
	offsets, offsetBytes := t.stbl.child(f, "stco"), int64(4)
	if !offsets.found() {
		offsets, offsetBytes = t.stbl.child(f, "co64"), 8
	}
	chunks := openTable(f, offsets)
	// Raw audio has a sample for each tick, and is taken many at a time.
	bulk := sizes.constant > 0 && t.handler.is("soun")
	t.unsized = bulk && sizes.constant == 1

	number, nextKey := int64(1), keys.number()
	perChunk, nextLayout := int64(0), layout.number()
	for chunk := int64(1); sizes.left > 0 && f.OK(); chunk++ {
		if !chunks.more() {
			f.Damaged("it has more samples than its chunks hold")
		}
		for nextLayout <= chunk {
			perChunk = layout.next(4)
			layout.skip(4)
			nextLayout = layout.number()
		}
		pos := chunks.next(offsetBytes)
		for left := min(perChunk, sizes.left); left > 0 && f.Spend(1); {
			length, alike := lengths.peek()
			delay, _ := delays.peek()
			n := int64(1)
			if length = max(length, 0); bulk {
				n = min(left, alike, 1+t.scale/32/max(length, 1))
			}
			for nextKey < number {
				nextKey = keys.number()
			}
			bytes := span.Range{Start: pos, End: pos + sizes.take(n)}
			put(t, sample{bytes: bytes, length: n * length, delay: delay, key: !stss.found() || nextKey == number})
			pos, number, left = min(bytes.End, span.Endless), number+n, left-n
			lengths.count, delays.count = lengths.count-n, delays.count-n
		}
	}
}
