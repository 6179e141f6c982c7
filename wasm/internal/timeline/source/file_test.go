package source

import (
	"errors"
	"slices"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// counter is a file in which each byte is its position, modulo 256.
type counter struct{ reads []span.Range }

func (c *counter) ReadAt(into []byte, pos int64) (int, error) {
	c.reads = append(c.reads, span.Range{Start: pos, End: pos + int64(len(into))})
	for i := range into {
		into[i] = byte(pos + int64(i))
	}
	return len(into), nil
}

func TestTablesSideBySideTakeFewReads(t *testing.T) {
	const table = 1 << 20
	var c counter
	f := New(&c, 12*table, span.Set{{End: 12 * table}})
	for at := int64(0); at < table; at += 101 {
		for pos := at; pos < 12*table; pos += 2 * table {
			if got, want := f.Int(pos, 2), pos&255<<8|(pos+1)&255; got != want {
				t.Fatalf("at %d: got %x, want %x", pos, got, want)
			}
		}
	}
	if len(c.reads) > 6*20 {
		t.Errorf("took %d reads", len(c.reads))
	}
}

func TestAGapStopsReadingAndAsksForTheEssentialsToo(t *testing.T) {
	var c counter
	f := New(&c, 1<<20+5, span.Set{{End: 100}})
	f.Keep(f.Tail(3))
	if got := []int64{f.LittleInt(98, 2), f.Int(99, 2), f.Int(1, 1)}; !slices.Equal(got, []int64{99<<8 | 98, 0, 0}) {
		t.Errorf("got %v", got)
	}
	f.Damaged("zeros look wrong")
	var missing *Missing
	want := span.Set{{Start: 100, End: AskBytes + BlockBytes}, {Start: 1 << 20, End: 1<<20 + 5}}
	if !errors.As(f.Err(), &missing) || !slices.Equal(missing.Ranges, want) || !slices.Equal(c.reads, []span.Range{{Start: 98, End: 100}}) {
		t.Errorf("got %v after reading %v", missing, c.reads)
	}
}

func TestAnOversizedIndexIsNotKept(t *testing.T) {
	f := New(nil, 1<<40, nil)
	f.Keep(span.Range{End: MaxEssentialBytes + 1})
	if !errors.Is(f.Err(), ErrLimit) || len(f.Essentials()) > 0 {
		t.Errorf("got %v and %v", f.Err(), f.Essentials())
	}
}

func TestBlocks(t *testing.T) {
	const b, size = BlockBytes, 9*BlockBytes + 7
	set := span.Set{{Start: 1, End: 2}, {Start: 2*b - 1, End: 4*b + 1}, {Start: 8 * b, End: size}}
	backwards := []span.Range{{Start: size, End: 2 * size}, set[2], set[1], set[0]}
	if got, want := Blocks(backwards, size), (span.Set{{End: 5 * b}, set[2]}); !slices.Equal(got, want) {
		t.Errorf("Blocks: got %v, want %v", got, want)
	}
	if got, want := WholeBlocks(set, size), (span.Set{{Start: 2 * b, End: 4 * b}, set[2]}); !slices.Equal(got, want) {
		t.Errorf("WholeBlocks: got %v, want %v", got, want)
	}
}
