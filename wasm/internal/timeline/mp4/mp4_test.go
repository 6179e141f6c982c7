package mp4_test

import (
	"runtime"
	"slices"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mediatest"
)

var box, words = mediatest.Box, mediatest.Words

func TestFilesFromFFmpeg(t *testing.T) {
	dir := t.TempDir()
	mediatest.Make(t, dir, mediatest.UnevenVideo, mediatest.UnevenAudio,
		"-t 40 -c:v libx264 -preset ultrafast -qp 12 -bf 2 -g 20 -x264-params open-gop=1 -c:a aac -aac_coder fast last.mp4")
	mediatest.Make(t, dir, "-i last.mp4 -itsoffset 7 -i last.mp4 -ss 5.3 -i last.mp4",
		"-map 0:v -map 0:a -map 1:a -c copy -movflags faststart+negative_cts_offsets late-track.mp4",
		"-map 2 -c:v copy -c:a pcm_s16le -timecode 01:00:00:00 trimmed-raw.mov",
		"-map 0 -c copy -movflags frag_keyframe+empty_moov+default_base_moof+global_sidx sidx.mp4",
		"-map 0 -c copy -movflags frag_keyframe mfra.mp4",
		"-map 0 -c copy -movflags dash -frag_duration 1300000 sidx-each.mp4",
		"-map 0 -c copy -movflags frag_keyframe+empty_moov+skip_trailer no-index.mp4")
	mediatest.CheckAll(t, dir, map[string]mediatest.Want{
		"last.mp4": {Seek: true}, "late-track.mp4": {}, "trimmed-raw.mov": {},
		// A seek also reads the fragment before, which the packets do not show.
		"sidx.mp4":      {PointSeconds: 4, Seek: true},
		"mfra.mp4":      {Rounds: 4, Seek: true},
		"sidx-each.mp4": {Rounds: 4},
	})

	t.Run("fragments with no index are an estimate until all are stored", func(t *testing.T) {
		file := &mediatest.Partial{T: t, Data: mediatest.Load(t, dir, "no-index.mp4")}
		file.Store(span.Set{{End: int64(len(file.Data)) * 2 / 3}})
		index, rounds, err := file.Fetch()
		if err != nil || rounds > 1 || index.Exact || index.Usable() == nil || index.Duration < 30 || index.Duration > 50 {
			t.Errorf("got %+v, %v after %d rounds", index, err, rounds)
		}
		if index = mediatest.MustRead(t, file.Data); !index.Exact || int(index.Duration) != 40 {
			t.Errorf("got %+v", index)
		}
	})
}

// tables lists samples of 1000 ticks, each in a chunk of its own that begins at the next MiB.
func tables(samples int, sizes []byte) []byte {
	offsets := words(0, samples)
	for i := range samples {
		offsets = append(offsets, words((i+1)<<20)...)
	}
	return slices.Concat(box("stts", words(0, 1, samples, 1000)), box("stsc", words(0, 1, 1, 1, 1)), box("stco", offsets), sizes)
}

func sound(others ...[]byte) []byte {
	return mediatest.Trak(1, "soun", 1000, tables(20, box("stsz", words(0, 100, 20))), others...)
}

func edits(entries ...int) []byte {
	return box("edts", box("elst", words(0, len(entries)/3), words(entries...)))
}

func TestEdits(t *testing.T) {
	const normal = 1 << 16
	for name, test := range map[string]struct {
		edits   []byte
		seconds float64
		sample  int64 // the one that plays at 8.5 s, or 0 if that cannot be told
	}{
		"none":          {nil, 20, 9},
		"trimmed":       {edits(10_000, 3000, normal), 10, 12},
		"delayed":       {edits(4000, -1, normal, 20_000, 0, normal), 24, 5},
		"joined":        {edits(5000, 0, normal, 15_000, 5000, normal), 20, 9},
		"cut":           {edits(5000, 0, normal, 5000, 15_000, normal), 10, 0},
		"repeated":      {edits(20_000, 0, normal, 20_000, 0, normal), 40, 0},
		"at half speed": {edits(40_000, 0, normal/2), 40, 0},
	} {
		index := mediatest.ReadPadded(t, mediatest.Movie(sound(test.edits)), 32<<20)
		if index.Duration != test.seconds || index.Exact != (test.sample > 0) || index.Exact != (index.Usable() == nil) {
			t.Errorf("%s: got %+v", name, index)
		}
		got := index.Bytes(8.5, 8.6)
		if index.Exact && (got[len(got)-1].Start != test.sample<<20 || got.Len() != index.Opening.Len()+32<<10) {
			t.Errorf("%s: got %v, want sample %d", name, got, test.sample)
		}
	}
}

func TestCompactSizes(t *testing.T) {
	for bits, entries := range map[int]string{4: "\x12\x30", 8: "\x01\x02\x03", 16: "\x00\x01\x00\x02\x00\x03"} {
		head := mediatest.Movie(mediatest.Trak(1, "soun", 100, tables(3, box("stz2", words(0, bits, 3), []byte(entries)))))
		// The last sample plays only if the file holds its three bytes.
		for size, want := range map[int64]float64{3<<20 + 3: 30, 3<<20 + 2: 19.75} {
			if got := mediatest.ReadPadded(t, head, size).Stored(span.Set{{End: size}}); !slices.Equal(got, []timeline.Interval{{End: want}}) {
				t.Errorf("%d bits, %d bytes: got %v", bits, size, got)
			}
		}
	}
}

func TestChapterNamesAreInTheOpening(t *testing.T) {
	chapters := mediatest.Trak(2, "text", 1, tables(30, box("stsz", words(0, 10, 30))))
	index := mediatest.ReadPadded(t, mediatest.Movie(sound(box("tref", box("chap", words(2)))), chapters), 32<<20)
	if !index.Opening.Covers(span.Range{Start: 30 << 20, End: 30<<20 + 10}) || index.Duration != 20 {
		t.Errorf("got %+v", index)
	}
}

func TestBadIndexes(t *testing.T) {
	video := func(scale int, tables ...[]byte) []byte {
		return mediatest.Movie(mediatest.Trak(1, "vide", scale, slices.Concat(tables...)))
	}
	endless := slices.Concat(box("stsc", words(0, 1, 1, -1, 1)), box("stco", words(0, 1, 0)), box("stsz", words(0, 2, -1)))
	for why, data := range map[string][]byte{
		"no whole moov":        mediatest.Movie(sound())[:100],
		"does not fit":         mediatest.Movie(words(999), []byte("trak")),
		"time scale":           video(0),
		"ends too soon":        video(1, tables(3, box("stsz", words(0, 0, 3, 1)))),
		"than its chunks hold": video(1, tables(3, box("stsz", words(0, 1, 4)))),
	} {
		mediatest.Refused(t, data, timeline.ErrDamaged, why)
	}
	for why, data := range map[string][]byte{
		"64 tracks":        mediatest.Movie(slices.Repeat(sound(), 65)),
		"top-level boxes":  slices.Repeat(box("ftyp"), 2000),
		"too many entries": video(1, endless),
		"1000 hours":       video(1, endless, box("stts", words(0, 1, 1, 1<<30))),
	} {
		mediatest.Refused(t, data, timeline.ErrLimit, why)
	}
	mediatest.Refused(t, mediatest.Movie(mediatest.Trak(1, "text", 1, nil)), timeline.ErrNotMedia, "")
}

func TestEndlessEmptySamplesTakeNoMemory(t *testing.T) {
	trak := mediatest.Trak(1, "soun", 1000, box("stsz", words(0, 0, 0)))
	data := slices.Concat(box("ftyp"), box("moov", box("mvhd", words(0, 0, 0, 1000)), trak),
		box("moof", box("traf", box("tfhd", words(1, 1, 0, 0)), box("trun", words(0, -1)))))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	mediatest.Refused(t, data, timeline.ErrLimit, "too many entries")
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 1<<20 {
		t.Errorf("allocated %d bytes", allocated)
	}
}
