package timeline_test

import (
	"runtime"
	"slices"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mediatest"
)

const (
	frameBytes, soundBytes = 20_000, 400
	bytesPerSecond         = 25*frameBytes + 50*soundBytes
	mediaStart             = 16 << 20
	filmSeconds            = 3 * 3600
)

func filmSize(seconds int) int64 { return mediaStart + int64(seconds)*bytesPerSecond }

// mp4Film has 25 frames and 50 packets of sound a second, a chunk of each for every frame, and a
// keyframe every 10 s.
func mp4Film(seconds int) []byte {
	box, words, frames := mediatest.Box, mediatest.Words, 25*seconds
	tables := func(perChunk, size, offset int) []byte {
		offsets := words(0, frames)
		for frame := range frames {
			pos := mediaStart + frame*bytesPerSecond/25 + offset
			offsets = append(offsets, words(pos>>32, pos)...)
		}
		return slices.Concat(box("stts", words(0, 1, frames*perChunk, 1)), box("stsc", words(0, 1, 1, perChunk, 1)),
			box("stsz", words(0, 0, frames*perChunk), slices.Repeat(words(size), frames*perChunk)), box("co64", offsets))
	}
	keys := words(0, seconds/10)
	for frame := 0; frame < frames; frame += 250 {
		keys = append(keys, words(frame+1)...)
	}
	delays := box("ctts", words(0, frames), slices.Repeat(words(1, 0), frames))
	return mediatest.Movie(
		mediatest.Trak(1, "vide", 25, slices.Concat(tables(1, frameBytes, 0), box("stss", keys), delays)),
		mediatest.Trak(2, "soun", 50, tables(2, soundBytes, frameBytes)))
}

// webmFilm has a cue every so many milliseconds.
func webmFilm(seconds, every int) []byte {
	var cues [][]byte
	for at := 0; at < 1000*seconds; at += every {
		cues = append(cues, mediatest.Cue(at, mediaStart+at*(bytesPerSecond/1000)))
	}
	return mediatest.Segment("webm", float64(seconds), cues...)
}

// striped holds the opening and every other 8 MiB.
func striped(index *timeline.Index, size int64) span.Set {
	stored := slices.Clone(index.Opening)
	for pos := int64(0); pos < size; pos += 16 << 20 {
		stored.Add(span.Range{Start: pos, End: pos + 8<<20})
	}
	return stored
}

func TestAFilmTakesLittleMemory(t *testing.T) {
	for name, head := range map[string][]byte{
		"MP4": mp4Film(filmSeconds), "WebM": webmFilm(filmSeconds, 2000), "WebM of keyframes": webmFilm(filmSeconds, 100),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		index := mediatest.ReadPadded(t, head, filmSize(filmSeconds))
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 8<<20 || !index.Exact || index.Duration != filmSeconds {
			t.Errorf("%s: allocated %d bytes for %v s", name, allocated, index.Duration)
		}
		// This lies past 4 GiB.
		own := span.Range{Start: filmSize(10_000), End: filmSize(10_030)}
		if got := index.Bytes(10_000, 10_030); !got.Covers(own) || got.Len() > index.Opening.Len()+own.Len()*3/2 {
			t.Errorf("%s: got %v for %v", name, got, own)
		}
	}
}

func TestAStretchCostsLittleMoreThanItsOwnBytes(t *testing.T) {
	for _, head := range [][]byte{mp4Film(1800), webmFilm(1800, 5000)} {
		mediatest.CheckCost(t, mediatest.ReadPadded(t, head, filmSize(1800)), bytesPerSecond)
	}
}

func BenchmarkReadFilm(b *testing.B) {
	for name, head := range map[string][]byte{"MP4": mp4Film(filmSeconds), "WebM": webmFilm(filmSeconds, 2000)} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				mediatest.ReadPadded(b, head, filmSize(filmSeconds))
			}
		})
	}
}

func BenchmarkStoredFilm(b *testing.B) {
	index := mediatest.ReadPadded(b, mp4Film(filmSeconds), filmSize(filmSeconds))
	stored := striped(index, filmSize(filmSeconds))
	b.ReportAllocs()
	for b.Loop() {
		if len(index.Stored(stored)) == 0 {
			b.Fatal("nothing plays")
		}
	}
}
