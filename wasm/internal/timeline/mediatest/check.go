package mediatest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

// marginSeconds is how much more than a keyframe interval an exact index may leave unclaimed: its
// allowance for decoders, and the rounding to cells.
const marginSeconds = 0.5

// Want is what Check expects of a file.
type Want struct {
	// Rough is for times that are not exact, and Unusable for those that are too rough for Bytes.
	Rough, Unusable bool
	// Rounds is the most times that Read may ask for bytes, starting with none. The default is 2.
	Rounds int
	// PointSeconds is the spacing of the index, if that is more than the keyframe interval.
	PointSeconds float64
	// DurationError is the share by which the duration may be off, besides 0.15 s.
	DurationError float64
	// Seek also has FFmpeg seek in the bytes of one stretch.
	Seek bool
}

// Check reads a file from nothing, and compares its timeline with ffprobe's packets.
func Check(t *testing.T, data []byte, want Want) *timeline.Index {
	t.Helper()
	file := &Partial{T: t, Data: data}
	index, rounds, err := file.Fetch()
	if err != nil {
		t.Fatal(err)
	}
	if most := max(want.Rounds, 2); rounds > most {
		t.Errorf("took %d rounds, want at most %d", rounds, most)
	}
	if index.Exact == (want.Rough || want.Unusable) || (index.Usable() != nil) != want.Unusable {
		t.Fatalf("Exact is %v and Usable gives %v, want %+v", index.Exact, index.Usable(), want)
	}
	packets := probe(t, data)
	if seconds := packets.duration(); math.Abs(index.Duration-seconds) > 0.15+want.DurationError*seconds {
		t.Errorf("lasts %.3f s, want %.3f", index.Duration, seconds)
	}
	if got := index.Stored(All(data)); !slices.Equal(got, []timeline.Interval{{End: index.Duration}}) {
		t.Errorf("the whole file plays %v of %v s", got, index.Duration)
	}
	checkOpening(t, data, index)
	if !want.Unusable {
		checkStretches(t, index, packets)
	}
	if want.Seek {
		checkSeek(t, data, index)
	}
	if index.Exact {
		checkStored(t, int64(len(data)), index, packets, max(want.PointSeconds, packets.keyframeInterval())+marginSeconds)
	}
	return index
}

// CheckAll checks the named files in dir side by side.
func CheckAll(t *testing.T, dir string, wants map[string]Want) {
	for name, want := range wants {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			Check(t, Load(t, dir, name), want)
		})
	}
}

// CheckCost checks that 30 s from the middle of a file of even bitrate cost, beyond the opening,
// between once and one and a half times their own bytes.
func CheckCost(t *testing.T, index *timeline.Index, bytesPerSecond float64) {
	t.Helper()
	for start := index.Duration / 2; start < index.Duration/2+20; start += 0.5 {
		cost := float64(index.Bytes(start, start+30).Len()-index.Opening.Len()) / (30 * bytesPerSecond)
		if cost < 1 || cost > 1.5 {
			t.Fatalf("30 s from %v s cost %.2f times their bytes", start, cost)
		}
	}
}

// checkOpening follows Essentials from the first block until it is all stored.
func checkOpening(t *testing.T, data []byte, index *timeline.Index) {
	t.Helper()
	file := &Partial{T: t, Data: data, Stored: span.Set{All(data)[0].First(source.BlockBytes)}}
	for essentials := file.Essentials(); !Holds(file.Stored, essentials); essentials = file.Essentials() {
		file.Store(essentials)
	}
	if essentials := file.Essentials(); len(essentials) == 0 || !Holds(index.Opening, essentials) {
		t.Errorf("the essentials are %v and the opening is %v", essentials, index.Opening)
	}
	for _, r := range index.Opening {
		stored := All(data)
		stored.Remove(span.Range{Start: r.End - 1, End: r.End})
		if got := index.Stored(stored); len(got) > 0 {
			t.Errorf("%v plays without byte %d of the opening", got, r.End-1)
		}
	}
}

func checkStretches(t *testing.T, index *timeline.Index, packets streams) {
	t.Helper()
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		start := random.Float64() * index.Duration
		end := min(start+random.Float64()*10, index.Duration)
		bytes := index.Bytes(start, end)
		if !Holds(bytes, packets.needs(start, end)) || !Holds(bytes, index.Opening) {
			t.Fatalf("%v lacks some of what %.3f to %.3f s needs", bytes, start, end)
		}
		if got := index.Stored(bytes); !claims(got, start, end) {
			t.Fatalf("the bytes for %.3f to %.3f s play %v", start, end, got)
		}
	}
}

// checkSeek has FFmpeg open and seek a copy in which all but one stretch is wiped.
func checkSeek(t *testing.T, data []byte, index *timeline.Index) {
	t.Helper()
	start, end := 0.55*index.Duration, 0.65*index.Duration
	bytes := index.Bytes(start, end)
	if Holds(bytes, All(data)) {
		t.Fatal("one stretch takes the whole file")
	}
	wiped := make([]byte, len(data))
	for _, r := range bytes {
		copy(wiped[r.Start:r.End], data[r.Start:])
	}
	played := slices.Concat(probe(t, wiped, "-read_intervals", fmt.Sprintf("%f%%%f", start, end))...)
	earliest, latest := math.Inf(1), 0.0
	for _, p := range played {
		if earliest, latest = min(earliest, p.start), max(latest, p.end); !bytes.Covers(p.bytes) {
			t.Fatalf("a seek to %.3f s read %v at %.3f s, outside %v", start, p.bytes, p.start, bytes)
		}
	}
	if earliest > start+0.1 || latest < end-0.25 {
		t.Errorf("the bytes for %.3f to %.3f s gave %.3f to %.3f s", start, end, earliest, latest)
	}
}

// checkStored makes holes in the file. No claimed time may lack a packet, and a time must be claimed
// if all within tolerance of it plays.
func checkStored(t *testing.T, size int64, index *timeline.Index, packets streams, tolerance float64) {
	t.Helper()
	const step = 0.1
	var needs [][]span.Range
	for i := 0.0; i*step < index.Duration; i++ {
		needs = append(needs, packets.needs(i*step, i*step))
	}
	near := int(math.Ceil(tolerance / step))
	random := rand.New(rand.NewPCG(3, 4))
	for range 30 {
		stored := span.Set{{End: size}}
		for range 1 + random.IntN(3) {
			start := random.Int64N(size)
			stored.Remove(span.Range{Start: start, End: start + 1 + random.Int64N(size/8)})
		}
		for _, r := range index.Opening {
			stored.Add(r)
		}
		got, blocks := index.Stored(stored), source.WholeBlocks(stored, size)
		plays := make([]bool, len(needs))
		for i := range needs {
			plays[i] = Holds(blocks, needs[i])
		}
		for i := range plays {
			at := float64(i) * step
			if claimed := claims(got, at, at); claimed && !plays[i] {
				t.Fatalf("%.1f s does not play from %v, but %v is claimed", at, blocks, got)
			} else if !claimed && !slices.Contains(plays[max(0, i-near):min(len(plays), i+near+1)], false) {
				t.Fatalf("all within %.2f s of %.1f s plays from %v, but only %v is claimed", tolerance, at, blocks, got)
			}
		}
	}
}

func claims(times []timeline.Interval, start, end float64) bool {
	return slices.ContainsFunc(times, func(i timeline.Interval) bool { return i.Start <= start && end <= i.End })
}
