package mp3_test

import (
	"encoding/binary"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mediatest"
)

// tag returns an ID3v2 tag of padding.
func tag(n int) []byte {
	return append([]byte{'I', 'D', '3', 3, 0, 0, 0, byte(n >> 14), byte(n >> 7 & 127), byte(n & 127)}, make([]byte, n)...)
}

// frames returns silence at 48 kHz and 128 kbit/s, in frames of 24 ms.
func frames(n int) []byte {
	return slices.Repeat(append([]byte{0xFF, 0xFB, 0x94, 0}, make([]byte, 380)...), n)
}

// withVBRI puts a frame with a VBRI table before MPEG-2 frames at 16 kHz.
func withVBRI(t *testing.T, bare []byte) []byte {
	const framesPerEntry = 50
	starts := append(mediatest.FrameStarts(t, bare), int64(len(bare)))
	count := len(starts) - 1
	first := make([]byte, 720)
	header := slices.Concat([]byte{0xFF, 0xF3, 0xE8, 0xC0}, make([]byte, 32), []byte("VBRI\x00\x01\x00\x00\x00\x00"),
		mediatest.Words(len(first)+len(bare), count, count/framesPerEntry<<16|1, 2<<16|framesPerEntry))
	for i := framesPerEntry; i <= count; i += framesPerEntry {
		header = binary.BigEndian.AppendUint16(header, uint16(starts[i]-starts[i-framesPerEntry]))
	}
	copy(first, header)
	return append(first, bare...)
}

func TestFilesFromFFmpeg(t *testing.T) {
	dir := t.TempDir()
	mediatest.Make(t, dir, mediatest.UnevenAudio,
		"-t 20 -ar 44100 -b:a 320k -compression_level 9 -write_id3v1 1 -metadata title=a info.mp3",
		"-t 100 -q:a 0 -compression_level 9 -id3v2_version 0 xing.mp3",
		"-t 20 -b:a 160k constant.mp2")
	xing := mediatest.Load(t, dir, "xing.mp3")
	bare := xing[mediatest.FrameStarts(t, xing)[0]:]
	for name, data := range map[string][]byte{"art.mp3": append(tag(150_000), xing...), "bare.mp3": bare, "vbri.mp3": withVBRI(t, bare)} {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	mediatest.CheckAll(t, dir, map[string]mediatest.Want{
		"info.mp3": {Seek: true}, "constant.mp2": {},
		"art.mp3":  {Rough: true, Seek: true},
		"vbri.mp3": {Rough: true, Seek: true},
		"bare.mp3": {Unusable: true, DurationError: 0.5},
	})
}

func TestAStretchCostsLittleMoreThanItsOwnBytes(t *testing.T) {
	mediatest.CheckCost(t, mediatest.MustRead(t, frames(75_000)), 16_000)
}

func TestTagsAreNotSound(t *testing.T) {
	ape := slices.Concat(make([]byte, 100_000), []byte("APETAGEX\xD0\x07\x00\x00"), binary.LittleEndian.AppendUint32(nil, 100_032), make([]byte, 16))
	data := slices.Concat(tag(200_000), tag(10), []byte("junk"), frames(2000), ape, []byte("TAG"), make([]byte, 125))
	index, _, err := (&mediatest.Partial{T: t, Data: data}).Fetch()
	if err != nil || !index.Exact || math.Abs(index.Duration-48) > 1e-9 {
		t.Fatalf("got %+v, %v", index, err)
	}
	if size := int64(len(data)); !mediatest.Holds(index.Opening, span.Set{{End: 200_000}, {Start: size - 100_160, End: size}}) {
		t.Errorf("the opening is %v", index.Opening)
	}
}

func TestAHeaderThatDisagreesWithTheFrames(t *testing.T) {
	for name, test := range map[string]struct {
		header []byte
		exact  bool
	}{
		"more frames than fit":  {slices.Concat([]byte("Info"), mediatest.Words(1, 2000)), false},
		"a table out of order":  {slices.Concat([]byte("Xing"), mediatest.Words(5, 1000), []byte{0, 9, 3}), false},
		"an empty VBRI table":   {[]byte("VBRI"), false},
		"another file appended": {slices.Concat([]byte("Info"), mediatest.Words(3, 500, 501*384)), true},
	} {
		data := frames(1001)
		copy(data[36:], test.header)
		if index := mediatest.MustRead(t, data); index.Exact != test.exact || (index.Usable() == nil) != test.exact {
			t.Errorf("%s: got %+v", name, index)
		}
	}
}

func TestOddFilesGetEstimates(t *testing.T) {
	for _, name := range []string{"adts.aac", "starts-mid-frame.mp3", "padded-cbr.mp3"} {
		data := mediatest.Load(t, "testdata", name)
		index, _, err := (&mediatest.Partial{T: t, Data: data}).Fetch()
		if err != nil || index.Exact || math.Abs(index.Duration-3) > 0.1 || len(index.Stored(mediatest.All(data))) != 1 {
			t.Errorf("%s: got %+v, %v", name, index, err)
		}
	}
}

func TestStreamsThatBeginAnywhere(t *testing.T) {
	dir := t.TempDir()
	mediatest.Make(t, dir, "-f lavfi -i anoisesrc=r=44100:seed=1", "-t 20 -b:a 64k a.aac", "-t 20 -b:a 64k -compression_level 9 -write_xing 0 -id3v2_version 0 a.mp3")
	mediatest.Check(t, mediatest.Load(t, dir, "a.aac"), mediatest.Want{Unusable: true, DurationError: 0.02})
	for _, name := range []string{"a.aac", "a.mp3"} {
		data := mediatest.Load(t, dir, name)
		for cut := 1; cut < 500; cut += 7 {
			for _, before := range [][]byte{nil, tag(50)} {
				if index := mediatest.MustRead(t, append(before, data[cut:len(data)-cut]...)); math.Abs(index.Duration-20) > 0.4 {
					t.Fatalf("%s lasts %v s without %d bytes at each end", name, index.Duration, cut)
				}
			}
		}
	}
}

func TestContainersOfMPEGAudioAreNotTakenForIt(t *testing.T) {
	dir := t.TempDir()
	mediatest.Make(t, dir, mediatest.UnevenAudio, "-t 5 -b:a 32k a.mpg", "-t 5 -c:a mp3 a.avi", "-t 5 -ar 22050 -c:a mp3 a.flv")
	for _, name := range []string{"a.mpg", "a.avi", "a.flv"} {
		mediatest.Refused(t, mediatest.Load(t, dir, name), timeline.ErrNotMedia, "")
	}
}

func TestJunkAmongFramesOfAConstantBitrate(t *testing.T) {
	zeros := func(n int) []byte { return make([]byte, n) }
	for name, test := range map[string]struct {
		data          []byte
		seconds       float64
		exact, usable bool
	}{
		"a little at the end":    {append(frames(1000), zeros(160)...), 24.01, true, true},
		"a last frame cut short": {frames(1000)[:383_840], 23.99, true, true},
		"a tail of one frame":    {frames(142), 3.408, true, true},
		"padding in the tail":    {append(frames(1000), zeros(16_000)...), 24, false, true},
		"padding from the head":  {append(frames(100), zeros(1<<20)...), 2.4, false, true},
		"padding from unseen":    {append(frames(1000), zeros(160_000)...), 34, false, true},
		"a hole in the head":     {slices.Concat(frames(10), zeros(16_000), frames(990)), 24, false, false},
		"a hole in the tail":     {slices.Concat(frames(990), zeros(16_000), frames(10)), 24, false, false},
	} {
		index, _, err := (&mediatest.Partial{T: t, Data: test.data}).Fetch()
		if err != nil || math.Abs(index.Duration-test.seconds) > 1e-6 || index.Exact != test.exact || (index.Usable() == nil) != test.usable {
			t.Errorf("%s: got %+v, %v", name, index, err)
		}
	}
}
