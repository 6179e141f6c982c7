// Package buffer holds the bytes of one version that have arrived and are not stored, and cuts them
// into spans. It does no I/O.
package buffer

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// State is where a span is on its way to the disk.
type State int

// A span starts Growing. From Writing it goes to Done, or to Loose if the store refuses it.
const (
	Growing State = iota
	Writing
	// Loose bytes are not going to be stored, and are kept only while a reader is about to need them.
	Loose
	Done
)

// Span is a run of bytes in memory.
type Span struct {
	span.Range
	State  State
	Chunks []blob.Blob
	// Began is when its first byte arrived, and Read whether a reader has had any of them.
	Began time.Time
	Read  bool
	// ends holds the position in the resource at which each chunk ends.
	ends []int64
}

// Buffer is a version's spans, of which no two overlap. Its zero value is empty.
type Buffer struct{ Spans []*Span }

// Grow returns the growing span that ends at pos, and begins one if there is none.
func (b *Buffer) Grow(pos int64, now time.Time) *Span {
	for _, s := range b.Spans {
		if s.State == Growing && s.End == pos {
			return s
		}
	}
	s := &Span{Range: span.Range{Start: pos, End: pos}, Began: now}
	b.Spans = append(b.Spans, s)
	return s
}

// Add takes bytes that the buffer lacks, from pos on, into spans of at most most bytes. It calls
// full for each span that reaches that length, which must move it on from Growing.
func (b *Buffer) Add(pos int64, chunk blob.Blob, most int64, now time.Time, full func(*Span)) {
	for at := int64(0); at < chunk.Len(); {
		s := b.Grow(pos+at, now)
		n := min(chunk.Len()-at, max(most-s.Len(), 1))
		s.End += n
		s.Chunks, s.ends = append(s.Chunks, chunk.Slice(at, at+n)), append(s.ends, s.End)
		if at += n; s.Len() >= most {
			full(s)
		}
	}
}

// Take returns the first bytes of r, or nil if its start is not here.
func (b *Buffer) Take(r span.Range) blob.Blob {
	for _, s := range b.Spans {
		if s.Has(r.Start) {
			i, _ := slices.BinarySearch(s.ends, r.Start+1)
			start := s.ends[i] - s.Chunks[i].Len()
			s.Read = true
			return s.Chunks[i].Slice(r.Start-start, min(r.End, s.ends[i])-start)
		}
	}
	return nil
}

// Ranges returns the bytes of the spans in the given states, or in any if none is given.
func (b *Buffer) Ranges(states ...State) (held span.Set) {
	for _, s := range b.Spans {
		if len(states) == 0 || slices.Contains(states, s.State) {
			held.Add(s.Range)
		}
	}
	return held
}

// Has reports whether any span, if only an empty one, is in the state.
func (b *Buffer) Has(state State) bool {
	return slices.ContainsFunc(b.Spans, func(s *Span) bool { return s.State == state })
}

// Trim lets go of the spans that are done, and of the loose ones that are not needed.
func (b *Buffer) Trim(needed func(span.Range) bool) {
	b.Spans = slices.DeleteFunc(b.Spans, func(s *Span) bool { return s.State == Done || s.State == Loose && !needed(s.Range) })
}

// Clear lets go of everything. A span that is being written is Done from then on.
func (b *Buffer) Clear() {
	for _, s := range b.Spans {
		s.State = Done
	}
	b.Spans = nil
}
