// Package source reads the stored part of an untrusted media file, within limits, and notes which
// bytes are essential and which are still needed.
package source

import (
	"fmt"
	"io"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// MaxEssentialBytes limits a file's headers and index together.
	MaxEssentialBytes = 128 << 20
	// MaxSteps limits the work on one file. A step is a field read or a cell written, and a sample of
	// an MP4 file takes about five.
	MaxSteps = 64 << 20
	// MaxRead is the most that one call of Bytes returns.
	MaxRead = 64 << 10
	// AskBytes is how much is asked for where the size of what comes next is unknown.
	AskBytes = 128 << 10

	// A small file gets fewer steps than MaxSteps.
	baseSteps    = 1 << 20
	stepsPerByte = 16

	maxEssentialRanges = 4096
	firstWindowBytes   = 8 << 10
	// nearBytes is how much a reader may skip and still be reading in order.
	nearBytes = 256
)

// window is a run of the file that is in memory.
type window struct {
	start int64
	data  []byte
	used  int64 // the step of its last use
}

// File is a partly stored file. Its first failure sticks, and every later read gives zeros, so a
// parser need only check OK in its loops.
type File struct {
	Size int64

	reader    io.ReaderAt
	stored    span.Set
	windows   [8]window // enough for the tables of one MP4 track, which are read side by side
	steps     int64
	maxSteps  int64
	essential span.Set
	asked     []span.Range
	err       error
}

// New returns a File that reads from r only inside stored.
func New(r io.ReaderAt, size int64, stored span.Set) *File {
	return &File{Size: size, reader: r, stored: stored, maxSteps: min(MaxSteps, baseSteps+min(size, MaxSteps)*stepsPerByte)}
}

// OK reports whether reading can go on.
func (f *File) OK() bool { return f.err == nil }

// Err returns why the file could not be read. Bytes that were asked for come first, since their
// absence may be what looked like damage.
func (f *File) Err() error {
	if len(f.asked) == 0 {
		return f.err
	}
	missing := f.Essentials()
	for _, r := range f.stored {
		missing.Remove(r)
	}
	return &Missing{Ranges: missing}
}

// Fail stops the reading, unless it has stopped already.
func (f *File) Fail(err error) {
	if f.err == nil {
		f.err = err
	}
}

// Damaged fails with ErrDamaged.
func (f *File) Damaged(why string) { f.failWith(ErrDamaged, why) }

// OverLimit fails with ErrLimit.
func (f *File) OverLimit(why string) { f.failWith(ErrLimit, why) }

// TooMany fails with ErrLimit, and gives the limit.
func (f *File) TooMany(what string, limit int64) {
	if f.OK() {
		f.OverLimit(fmt.Sprintf("it has too many %s (the limit is %d)", what, limit))
	}
}

func (f *File) failWith(kind error, why string) {
	if f.OK() {
		f.err = fmt.Errorf("%w: %s", kind, why)
	}
}

// Spend counts steps of work, and reports whether reading can go on.
func (f *File) Spend(steps int64) bool {
	if f.steps += steps; f.steps > f.maxSteps {
		f.TooMany("entries for its size", f.maxSteps)
	}
	return f.OK()
}

// Keep notes that a browser needs r to open the file or to seek in it.
func (f *File) Keep(r span.Range) {
	if !f.OK() {
		return
	}
	r = f.clip(r)
	f.essential.Add(r)
	if f.essential.Len() > MaxEssentialBytes || len(f.essential) > maxEssentialRanges {
		f.essential.Remove(r)
		f.OverLimit(fmt.Sprintf("it is too large (the limit is %d MiB, in %d pieces)", MaxEssentialBytes>>20, maxEssentialRanges))
	}
}

// Essentials returns the blocks that were kept or asked for.
func (f *File) Essentials() span.Set { return Blocks(slices.Concat(f.asked, f.essential), f.Size) }

// Tail returns the last n bytes of the file, or all of a shorter one.
func (f *File) Tail(n int64) span.Range { return f.clip(span.Range{Start: f.Size - n, End: f.Size}) }

// Has reports whether the part of r that is in the file is stored.
func (f *File) Has(r span.Range) bool { return f.stored.Covers(f.clip(r)) }

// Need is Has, but asks for r if it is not stored. Reading goes on, so that one round can ask for
// several ranges.
func (f *File) Need(r span.Range) bool {
	has := f.Has(r)
	if !has && f.OK() {
		f.asked = append(f.asked, r)
	}
	return has
}

func (f *File) clip(r span.Range) span.Range { return r.Intersect(span.Range{End: f.Size}) }

// Bytes returns the n bytes at pos, or nil if it fails. They are valid until the next read.
func (f *File) Bytes(pos, n int64) []byte {
	if pos < 0 || n < 0 || n > MaxRead || pos > f.Size-n {
		f.Damaged("it points outside the file")
	}
	if !f.Spend(1) {
		return nil
	}
	for i := range f.windows {
		w := &f.windows[i]
		if at := pos - w.start; at >= 0 && at+n <= int64(len(w.data)) {
			w.used = f.steps
			return w.data[at : at+n]
		}
	}
	return f.load(pos, n)
}

// load fills a window from pos on. Each read of storage is slow, so a window that was read to its
// end moves on and doubles.
func (f *File) load(pos, n int64) []byte {
	gap := f.stored.Gap(span.Range{Start: pos, End: f.Size})
	if gap.Start < pos+n {
		f.Need(span.Range{Start: pos, End: pos + AskBytes})
		f.Fail(&Missing{})
		return nil
	}
	w, length := &f.windows[0], int64(firstWindowBytes)
	for i := range f.windows {
		other := &f.windows[i]
		if held := int64(len(other.data)); held > 0 && other.start <= pos && pos <= other.start+held+nearBytes {
			w, length = other, min(max(length, 2*held), MaxRead)
			break
		}
		if other.used < w.used {
			w = other
		}
	}
	length = min(max(length, n), gap.Start-pos)
	w.start, w.used, w.data = pos, f.steps, slices.Grow(w.data[:0], int(length))[:length]
	if got, err := f.reader.ReadAt(w.data, pos); got < len(w.data) {
		f.Fail(fmt.Errorf("reading stored bytes at %d: %w", pos, err))
	}
	if !f.Spend(length / 64) {
		return nil
	}
	return w.data[:n]
}

// Is reports whether the file has text at pos.
func (f *File) Is(pos int64, text string) bool {
	n := int64(len(text))
	return pos <= f.Size-n && string(f.Bytes(pos, n)) == text
}

// Int returns the big-endian number in the n bytes at pos. It is never negative and never more
// than span.Endless/2, so a few can be added without overflow.
func (f *File) Int(pos, n int64) int64 { return int64(min(f.Bits(pos, n), uint64(span.Endless/2))) }

// Bits returns the n bytes at pos as a big-endian word.
func (f *File) Bits(pos, n int64) (word uint64) {
	for _, b := range f.Bytes(pos, n) {
		word = word<<8 | uint64(b)
	}
	return word
}

// LittleInt is Int for a little-endian number.
func (f *File) LittleInt(pos, n int64) int64 {
	var word uint64
	for i, b := range f.Bytes(pos, n) {
		word |= uint64(b) << (8 * i)
	}
	return int64(min(word, uint64(span.Endless/2)))
}
