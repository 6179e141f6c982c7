// Package span is arithmetic on byte ranges. It does no I/O and takes no locks.
package span

import (
	"math"
	"slices"
	"sort"
)

// Endless is the End of a range that runs to the end of a body of unknown length.
const Endless int64 = math.MaxInt64 / 2

// Range is the bytes from Start up to, and not including, End.
type Range struct {
	Start int64 `json:"start"`
	End   int64 `json:"end"`
}

// Len is the number of bytes in r.
func (r Range) Len() int64 { return max(0, r.End-r.Start) }

// Empty reports whether r holds no byte.
func (r Range) Empty() bool { return r.End <= r.Start }

// Has reports whether the byte at pos is in r.
func (r Range) Has(pos int64) bool { return r.Start <= pos && pos < r.End }

// Intersect returns the bytes in both ranges, which may be none.
func (r Range) Intersect(other Range) Range {
	return Range{max(r.Start, other.Start), min(r.End, other.End)}
}

// Overlaps reports whether the ranges share a byte.
func (r Range) Overlaps(other Range) bool { return !r.Intersect(other).Empty() }

// First returns the first n bytes of r, or r if it is shorter.
func (r Range) First(n int64) Range { return Range{r.Start, r.Start + min(n, r.Len())} }

// Set is a set of bytes, kept as sorted ranges that neither overlap nor touch.
type Set []Range

// after returns the index of the first range that ends past pos.
func (s Set) after(pos int64) int {
	return sort.Search(len(s), func(i int) bool { return s[i].End > pos })
}

// Add puts r's bytes in the set.
func (s *Set) Add(r Range) {
	if r.Empty() {
		return
	}
	from := s.after(r.Start - 1)
	to := from
	for ; to < len(*s) && (*s)[to].Start <= r.End; to++ {
		r = Range{min(r.Start, (*s)[to].Start), max(r.End, (*s)[to].End)}
	}
	*s = slices.Replace(*s, from, to, r)
}

// Remove takes r's bytes out of the set.
func (s *Set) Remove(r Range) {
	if r.Empty() {
		return
	}
	from := s.after(r.Start)
	to := from
	var rest []Range
	for ; to < len(*s) && (*s)[to].Start < r.End; to++ {
		if head := (Range{(*s)[to].Start, r.Start}); !head.Empty() {
			rest = append(rest, head)
		}
		if tail := (Range{r.End, (*s)[to].End}); !tail.Empty() {
			rest = append(rest, tail)
		}
	}
	*s = slices.Replace(*s, from, to, rest...)
}

// Gap returns the first run of r that is not in the set. It is empty when all of r is.
func (s Set) Gap(r Range) Range {
	i := s.after(r.Start)
	if i < len(s) && s[i].Start <= r.Start {
		r.Start = min(s[i].End, r.End)
		i++
	}
	if i < len(s) {
		r.End = min(r.End, s[i].Start)
	}
	return r
}

// Covers reports whether every byte of r is in the set.
func (s Set) Covers(r Range) bool { return s.Gap(r).Empty() }

// Overlaps reports whether any byte of r is in the set.
func (s Set) Overlaps(r Range) bool {
	i := s.after(r.Start)
	return i < len(s) && s[i].Overlaps(r)
}

// Len is the number of bytes in the set.
func (s Set) Len() (n int64) {
	for _, r := range s {
		n += r.Len()
	}
	return n
}
