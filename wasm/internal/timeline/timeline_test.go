package timeline_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mediatest"
)

func TestOtherFilesAreNotMedia(t *testing.T) {
	for name, data := range map[string]string{
		"nothing":          "",
		"text":             strings.Repeat("The moov box, free of ID3. ", 9000),
		"zeros":            strings.Repeat("\x00", 100_000),
		"a PDF":            "%PDF-1.7\n",
		"a JPEG":           "\xFF\xD8\xFF\xE0\x00\x10JFIF",
		"a WebP":           "RIFF\x04\x00\x00\x00WEBP",
		"an AVIF":          string(mediatest.Box("ftyp", []byte("avif"))),
		"a DASH segment":   string(slices.Concat(mediatest.Box("ftyp"), mediatest.Box("moof"), mediatest.Box("mdat"))),
		"its first piece":  string(slices.Concat(mediatest.Box("ftyp"), mediatest.Box("moov"))),
		"other EBML":       string(mediatest.Segment("other", 1)),
		"text after a tag": "ID3\x04\x00\x00\x00\x00\x00\x00" + strings.Repeat("text", 200),
		"a lone MP3 start": "\xFF\xFB\x90\x00" + strings.Repeat("x", 5000),
	} {
		file := &mediatest.Partial{T: t, Data: []byte(data)}
		if _, rounds, err := file.Fetch(); !errors.Is(err, timeline.ErrNotMedia) || rounds > 1 || len(file.Essentials()) > 0 {
			t.Errorf("%s: got %v after %d rounds, and the essentials %v", name, err, rounds, file.Essentials())
		}
	}
}

func TestNothingIsEssentialUntilTheStartIsStored(t *testing.T) {
	file := &mediatest.Partial{T: t, Data: mp4Film(60), Stored: span.Set{{Start: 100, End: 1000}}}
	if got := file.Essentials(); len(got) > 0 {
		t.Errorf("got %v", got)
	}
}

type failing struct{}

func (failing) ReadAt([]byte, int64) (int, error) { return 0, iotest.ErrTimeout }

func TestAStorageErrorIsPassedOn(t *testing.T) {
	if _, err := timeline.Read(failing{}, 100, span.Set{{End: 100}}); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("got %v", err)
	}
}

func TestTimesOutsideTheFile(t *testing.T) {
	index := mediatest.ReadPadded(t, mp4Film(60), filmSize(60))
	for _, times := range [][2]float64{{60, 70}, {-5, 0}, {30, 30}, {40, 30}, {math.NaN(), 30}, {30, math.NaN()}} {
		if got := index.Bytes(times[0], times[1]); !slices.Equal(got, index.Opening) {
			t.Errorf("%v: got %v", times, got)
		}
	}
	if got := index.Stored(index.Bytes(math.Inf(-1), math.Inf(1))); !slices.Equal(got, []timeline.Interval{{End: 60}}) {
		t.Errorf("all of it plays %v", got)
	}
}

func TestAnIndexPastALimitGivesTheLimit(t *testing.T) {
	box := mediatest.Box
	endless := mediatest.Trak(1, "soun", 1000, box("stsz", mediatest.Words(0, 0, 0)))
	fragmented := slices.Concat(box("ftyp"), box("moov", box("mvhd", mediatest.Words(0, 0, 0, 1000)), endless),
		box("moof", box("traf", box("tfhd", mediatest.Words(1, 1, 0, 0)), box("trun", mediatest.Words(0, -1)))))
	for why, data := range map[string][]byte{
		"top-level boxes (the limit is 1024)":                      slices.Repeat(box("ftyp"), 2000),
		"chunks (the limit is 1024)":                               append([]byte("RIFF\x00\x00\x00\x00WAVE"), make([]byte, 10_000)...),
		fmt.Sprintf("(the limit is %d)", 1<<20+16*len(fragmented)): fragmented,
	} {
		mediatest.Refused(t, data, timeline.ErrLimit, why)
	}
	head := slices.Concat(box("ftyp"), mediatest.Words(200<<20), []byte("moov"))
	if _, err := timeline.Read(mediatest.Padded(head), 1<<30, span.Set{{End: 1 << 30}}); !errors.Is(err, timeline.ErrLimit) || !strings.Contains(err.Error(), "128 MiB") {
		t.Errorf("a moov of 200 MiB gives %v", err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(mp4Film(1), uint16(0))
	f.Add(append(mediatest.Segment("webm", 9, mediatest.Cue(0, 200), mediatest.Cue(4000, 300)), make([]byte, 300)...), uint16(0))
	f.Add(bytes.Repeat(append([]byte("\xFF\xFB\x14\x00"), make([]byte, 92)...), 9), uint16(0))
	f.Add(bytes.Repeat([]byte("\xFF\xF1\x50\x80\x01\x1F\xFC\x00"), 40)[3:], uint16(0))
	var packets []byte
	for second := range byte(5) {
		packets = slices.Concat(packets, []byte("G\x41\x00\x10\x00\x00\x01\xE0\x00\x00\x80\x80\x05\x21\x00"), []byte{6 * second}, make([]byte, 172))
	}
	f.Add(packets, uint16(0))
	paths, _ := filepath.Glob(filepath.Join(samplesDir, "*"))
	for _, path := range paths {
		if data, err := os.ReadFile(path); err == nil {
			f.Add(data[:min(len(data), 4096)], uint16(100))
		}
	}
	f.Fuzz(func(t *testing.T, head []byte, zeros uint16) {
		file := &mediatest.Partial{T: t, Data: slices.Concat(head, make([]byte, 4*int(zeros)))}
		all := mediatest.All(file.Data)
		index, _, err := file.Fetch()
		if essentials := file.Essentials(); !mediatest.Holds(all, essentials) {
			t.Fatalf("the essentials %v are outside %v", essentials, all)
		}
		if err != nil {
			if !errors.Is(err, timeline.ErrNotMedia) && !errors.Is(err, timeline.ErrDamaged) && !errors.Is(err, timeline.ErrLimit) {
				t.Fatal(err)
			}
			return
		}
		stretch := index.Bytes(index.Duration/3, index.Duration/2)
		if !(index.Duration > 0) || !mediatest.Holds(all, stretch) || !mediatest.Holds(stretch, index.Opening) {
			t.Fatalf("got %v from %+v", stretch, index)
		}
		last := -1.0
		for _, times := range index.Stored(stretch) {
			if !(last < times.Start && times.Start < times.End && times.End <= index.Duration) {
				t.Fatalf("got %v after %v, in %v s", times, last, index.Duration)
			}
			last = times.End
		}
	})
}
