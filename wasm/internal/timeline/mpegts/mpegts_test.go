package mpegts_test

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mediatest"
)

func TestFilesFromFFmpeg(t *testing.T) {
	dir := t.TempDir()
	mediatest.Make(t, dir, mediatest.UnevenVideo, mediatest.UnevenAudio,
		"-t 12 -bf 2 -c:a aac both.ts", "-t 12 -vn -c:a mp2 sound.ts", "-t 12 -an blu-ray.m2ts",
		"-t 12 -an -output_ts_offset 95437 wraps.ts", "-t 12 -an -muxrate 3M long.ts")
	both, long := mediatest.Load(t, dir, "both.ts"), mediatest.Load(t, dir, "long.ts")
	files := map[string][]byte{
		"cut at both ends": both[100 : len(both)-100],
		"junk in the tail": slices.Concat(long[:len(long)-500_000], []byte("junk"), long[len(long)-500_000:]),
	}
	for _, name := range []string{"both.ts", "sound.ts", "blu-ray.m2ts", "wraps.ts", "long.ts"} {
		files[name] = mediatest.Load(t, dir, name)
	}
	for name, data := range files {
		index := mediatest.MustRead(t, data)
		whole := slices.Equal(index.Stored(mediatest.All(data)), []timeline.Interval{{End: index.Duration}})
		if index.Exact || index.Usable() == nil || math.Abs(index.Duration-12) > 0.3 || !whole {
			t.Errorf("%s: got %+v", name, index)
		}
	}

	half := &mediatest.Partial{T: t, Data: long, Stored: span.Set{{End: int64(len(long) / 2)}}}
	index, rounds, err := half.Fetch()
	if err != nil || rounds > 0 || len(half.Essentials()) > 0 {
		t.Fatalf("half of it gives %v after %d rounds, and the essentials %v", err, rounds, half.Essentials())
	}
	if got := index.Stored(half.Stored); math.Abs(index.Duration-12) > 1 || len(got) != 1 || math.Abs(got[0].End-6) > 1 {
		t.Errorf("half of it plays %v of %v s", got, index.Duration)
	}
}

func TestSyncBytesAloneAreNotMedia(t *testing.T) {
	mediatest.Refused(t, bytes.Repeat([]byte("G"), 10_000), timeline.ErrNotMedia, "")
}
