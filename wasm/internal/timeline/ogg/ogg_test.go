package ogg_test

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
	mediatest.Make(t, dir, mediatest.UnevenAudio,
		"-t 10 -c:a libvorbis vorbis.ogg", "-t 10 -c:a libopus -compression_level 0 opus.ogg", "-t 40 -c:a flac -f ogg flac.ogg")

	for name, seconds := range map[string]float64{"vorbis.ogg": 10, "opus.ogg": 10, "flac.ogg": 40} {
		data := mediatest.Load(t, dir, name)
		index, rounds, err := (&mediatest.Partial{T: t, Data: data}).Fetch()
		if err != nil || rounds > 2 || index.Exact || index.Usable() == nil || math.Abs(index.Duration-seconds) > 0.01 {
			t.Fatalf("%s: got %+v, %v after %d rounds", name, index, err, rounds)
		}
		if size := int64(len(data)); !index.Opening.Covers(span.Range{Start: max(0, size-65307), End: size}) {
			t.Errorf("%s: the opening %v lacks the last page", name, index.Opening)
		}
	}

	flac := mediatest.Load(t, dir, "flac.ogg")
	if index := mediatest.MustRead(t, flac[:len(flac)/4]); index.Duration < 5 || index.Duration > 10 {
		t.Errorf("the first quarter lasts %v s", index.Duration)
	}
	if index := mediatest.MustRead(t, slices.Concat(mediatest.Load(t, dir, "opus.ogg"), flac)); index.Duration <= 10 {
		t.Errorf("a chain of two lasts %v s", index.Duration)
	}
	mediatest.Refused(t, flac[:100], timeline.ErrDamaged, "break off")
	copy(flac[28:], "other")
	mediatest.Refused(t, flac, timeline.ErrNotMedia, "")
}

func TestJunkBetweenPagesIsSkipped(t *testing.T) {
	dir := t.TempDir()
	mediatest.Make(t, dir, mediatest.UnevenAudio, "-t 3 -c:a libvorbis clean.ogg")
	for _, junk := range [][]byte{{0}, []byte("Ogg OggS junk"), make([]byte, 60_000)} {
		data := bytes.ReplaceAll(mediatest.Load(t, dir, "clean.ogg"), []byte("OggS"), append(junk, "OggS"...))[len(junk):]
		index, _, err := (&mediatest.Partial{T: t, Data: data}).Fetch()
		if err != nil || index.Exact || math.Abs(index.Duration-3) > 0.01 {
			t.Errorf("with %d bytes before each page: got %+v, %v", len(junk), index, err)
		}
	}
}
