package wav_test

import (
	"slices"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mediatest"
)

func TestFilesFromFFmpeg(t *testing.T) {
	dir := t.TempDir()
	mediatest.Make(t, dir, mediatest.UnevenAudio,
		"-t 20 -ac 3 -c:a pcm_s24le -rf64 always long.wav", "-t 20 plain.wav", "-t 20 -c:a adpcm_ima_wav compressed.wav")
	mediatest.CheckAll(t, dir, map[string]mediatest.Want{"long.wav": {}})

	t.Run("a file written to a pipe has no size", func(t *testing.T) {
		data := mediatest.Load(t, dir, "plain.wav")
		copy(data[len(data)-20*16000*2-4:], mediatest.Words(-1))
		if index := mediatest.MustRead(t, data); !index.Exact || index.Duration != 20 {
			t.Errorf("got %+v", index)
		}
	})
	t.Run("compressed audio is an estimate", func(t *testing.T) {
		if index := mediatest.MustRead(t, mediatest.Load(t, dir, "compressed.wav")); index.Exact || index.Usable() == nil || int(index.Duration) != 20 {
			t.Errorf("got %+v", index)
		}
	})
}

func TestBadChunks(t *testing.T) {
	const header = "RIFF\x00\x00\x00\x00WAVE"
	mediatest.Refused(t, []byte(header+"data\x20\x00\x00\x00................................"), timeline.ErrDamaged, "no format")
	mediatest.Refused(t, []byte(header+"LIST\xFF\x00\x00\x00"), timeline.ErrDamaged, "outside the file")
	mediatest.Refused(t, slices.Concat([]byte(header), make([]byte, 10_000)), timeline.ErrLimit, "too many chunks")
}
