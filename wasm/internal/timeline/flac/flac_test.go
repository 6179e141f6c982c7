package flac_test

import (
	"slices"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mediatest"
)

const (
	infoEnd      = 4 + 4 + 34
	frameSamples = 1024
)

// withTable puts a seek table after STREAMINFO. Each point is a frame's number and its offset.
func withTable(data []byte, points ...[2]int) []byte {
	table := mediatest.Words(3<<24 | 18*(len(points)+1))
	for _, point := range points {
		table = append(append(table, mediatest.Words(0, point[0]*frameSamples, 0, point[1])...), frameSamples>>8, 0)
	}
	placeholder := append(mediatest.Words(-1, -1, 0, 0), 0, 0)
	return slices.Concat(data[:infoEnd], table, placeholder, data[infoEnd:])
}

func TestFilesFromFFmpeg(t *testing.T) {
	dir := t.TempDir()
	mediatest.Make(t, dir, mediatest.UnevenAudio, "-t 50.01 -sample_fmt s16 -frame_size 1024 plain.flac")
	plain := mediatest.Load(t, dir, "plain.flac")

	t.Run("a seek table", func(t *testing.T) {
		var points [][2]int
		starts := mediatest.FrameStarts(t, plain)
		for frame := 0; frame < len(starts); frame += 32 {
			points = append(points, [2]int{frame, int(starts[frame] - starts[0])})
		}
		tagged := append([]byte("ID3\x03\x00\x00\x00\x00\x00\x02\x00\x00"), withTable(plain, points...)...)
		// The parser's look-ahead of 11 frames adds to the 32 between points.
		mediatest.Check(t, tagged, mediatest.Want{PointSeconds: 43 * frameSamples / 16000.0, Seek: true})
	})
	t.Run("no table, with and without a length", func(t *testing.T) {
		piped := slices.Clone(plain)
		clear(piped[22:26])
		for _, data := range [][]byte{plain, piped} {
			index, rounds, err := (&mediatest.Partial{T: t, Data: data}).Fetch()
			if err != nil || rounds > 2 || index.Exact || index.Usable() == nil || index.Duration != 50.01 {
				t.Errorf("got %+v, %v after %d rounds", index, err, rounds)
			}
		}
	})
	t.Run("damage", func(t *testing.T) {
		noRate := slices.Clone(plain)
		clear(noRate[18:21])
		for why, data := range map[string][]byte{
			"out of order":     withTable(plain, [2]int{10, 900}, [2]int{20, 800}),
			"sample rate":      noRate,
			"STREAMINFO":       slices.Concat(plain[:4], plain[infoEnd:]),
			"outside the file": plain[:infoEnd+2],
		} {
			mediatest.Refused(t, data, timeline.ErrDamaged, why)
		}
	})
}
