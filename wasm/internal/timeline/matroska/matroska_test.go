package matroska_test

import (
	"math"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mediatest"
)

func TestFilesFromFFmpeg(t *testing.T) {
	dir := t.TempDir()
	mediatest.Make(t, dir, mediatest.UnevenVideo, mediatest.UnevenAudio,
		"-t 40 -c:v libvpx -deadline realtime -cpu-used 16 -b:v 400k -g 20 -c:a libopus -compression_level 0 -b:a 96k last.webm")
	mediatest.Make(t, dir, "-i last.webm",
		"-c copy -reserve_index_space 4096 -cluster_time_limit 700 first.mkv",
		"-vn -c copy audio.webm",
		"-c copy -live 1 recording.webm")
	mediatest.CheckAll(t, dir, map[string]mediatest.Want{
		"last.webm": {Seek: true}, "first.mkv": {},
		"audio.webm":     {PointSeconds: 5},
		"recording.webm": {Unusable: true},
	})

	t.Run("with no Cues, nothing plays after a gap", func(t *testing.T) {
		data := mediatest.Load(t, dir, "recording.webm")
		stored, third := mediatest.All(data), int64(len(data)/3)
		stored.Remove(span.Range{Start: third, End: third + 1})
		if got := mediatest.MustRead(t, data).Stored(stored); len(got) != 1 || got[0].Start != 0 || got[0].End > 14 {
			t.Errorf("got %v", got)
		}
	})
}

func TestWhereTheTimeBeforeACueEnds(t *testing.T) {
	const mib = 1 << 20
	for name, test := range map[string]struct {
		docType string
		field   []byte
		want    int64 // in MiB
	}{
		"WebM":                    {"webm", nil, 3},
		"WebM, late in a cluster": {"webm", mediatest.Element(0x5378, []byte{40}), 5},
		"Matroska":                {"matroska", nil, 5},
		"a given place":           {"matroska", mediatest.Element(0xF0, mediatest.Words(mib)), 4},
	} {
		head := mediatest.Segment(test.docType, 40, mediatest.Cue(10_000, mib), mediatest.Cue(20_000, 3*mib, test.field), mediatest.Cue(30_000, 5*mib))
		if got := mediatest.ReadPadded(t, head, 9*mib).Bytes(12, 18); got[len(got)-1].End/mib != test.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestBadIndexes(t *testing.T) {
	for why, data := range map[string][]byte{
		"out of order":       mediatest.Segment("webm", 9, mediatest.Cue(1000, 500), mediatest.Cue(2000, 400)),
		"does not fit":       mediatest.Segment("webm", 9, mediatest.Cue(1000, 500)[:9]),
		"headers break off":  mediatest.Segment("webm", 9)[:35],
		"neither a duration": mediatest.Segment("webm", math.NaN()),
	} {
		mediatest.Refused(t, data, timeline.ErrDamaged, why)
	}
	mediatest.Refused(t, mediatest.Segment("webm", math.Inf(1)), timeline.ErrLimit, "1000 hours")
}
