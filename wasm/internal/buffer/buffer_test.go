package buffer

import (
	"slices"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

func TestChunksAreCutIntoSpansAndReadBack(t *testing.T) {
	const text = "abcdefghijklmnopqrstuvwxyz"
	var b Buffer
	var full []span.Range
	// Two transfers take turns.
	for _, r := range []span.Range{{End: 3}, {Start: 20, End: 22}, {Start: 3, End: 13}, {Start: 22, End: 24}} {
		b.Add(r.Start, blob.Bytes(text[r.Start:r.End]), 5, time.Time{}, func(s *Span) {
			s.State, full = Writing, append(full, s.Range)
		})
	}
	if !slices.Equal(full, []span.Range{{End: 5}, {Start: 5, End: 10}}) || !slices.Equal(b.Ranges(Growing), span.Set{{Start: 10, End: 13}, {Start: 20, End: 24}}) {
		t.Fatalf("full: %v, growing: %v", full, b.Ranges(Growing))
	}
	got := ""
	for rest := (span.Range{Start: 2, End: 12}); !rest.Empty(); rest.Start = 2 + int64(len(got)) {
		got += string(b.Take(rest).(blob.Bytes))
	}
	if got != text[2:12] || b.Take(span.Range{Start: 13, End: 22}) != nil {
		t.Errorf("got %q", got)
	}
}

func TestOnlyWhatIsOfUseIsKept(t *testing.T) {
	var b Buffer
	for i, state := range []State{Growing, Writing, Loose, Loose, Done} {
		b.Add(int64(10*i), blob.Bytes("x"), 1, time.Time{}, func(s *Span) { s.State = state })
	}
	b.Trim(span.Range{Start: 30, End: 50}.Overlaps)
	if want := (span.Set{{End: 1}, {Start: 10, End: 11}, {Start: 30, End: 31}}); !slices.Equal(b.Ranges(), want) {
		t.Errorf("got %v", b.Ranges())
	}
	writing := b.Spans[1]
	if b.Clear(); writing.State != Done || b.Has(Writing) {
		t.Error("a span outlasts Clear")
	}
}
