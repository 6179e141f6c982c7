package mediatest

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

type packet struct {
	start, end float64
	bytes      span.Range
	key        bool
}

// streams is the audio and video packets of a file in decoding order, with video first.
type streams [][]packet

// probe lists packets. Like Chromium, it lets demuxers seek the fast way.
func probe(t testing.TB, data []byte, options ...string) streams {
	t.Helper()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "media"), data, 0o600); err != nil {
		t.Fatal(err)
	}
	out := run(t, dir, "ffprobe", append(options, "-fflags", "+fastseek", "-of", "compact",
		"-show_entries", "packet=codec_type,stream_index,pts_time,duration_time,size,pos,flags", "media")...)
	var all streams
	places := map[string]int{}
	video := 0
	for line := range strings.Lines(out) {
		fields := map[string]string{}
		for field := range strings.SplitSeq(strings.TrimSpace(line), "|") {
			name, value, _ := strings.Cut(field, "=")
			fields[name] = value
		}
		number := func(name string) float64 {
			n, _ := strconv.ParseFloat(fields[name], 64)
			return n
		}
		kind, id := fields["codec_type"], fields["stream_index"]
		if kind != "audio" && kind != "video" || fields["pts_time"] == "N/A" || fields["pos"] == "N/A" {
			continue
		}
		if _, known := places[id]; !known {
			places[id], all = len(all), append(all, nil)
		}
		if kind == "video" {
			video = places[id]
		}
		start, pos := number("pts_time"), int64(number("pos"))
		all[places[id]] = append(all[places[id]], packet{
			start: start, end: start + number("duration_time"), bytes: span.Range{Start: pos, End: pos + int64(number("size"))},
			key: kind == "audio" || strings.HasPrefix(fields["flags"], "K"),
		})
	}
	if len(all) == 0 {
		t.Fatal("ffprobe found no packets")
	}
	all[0], all[video] = all[video], all[0]
	return all
}

func (s streams) duration() (end float64) {
	for _, p := range slices.Concat(s...) {
		end = max(end, p.end)
	}
	return end
}

// keyframeInterval returns the longest time from a keyframe to the next, or to the end.
func (s streams) keyframeInterval() (longest float64) {
	last := 0.0
	for _, p := range s[0] {
		if p.key {
			longest, last = max(longest, p.start-last), p.start
		}
	}
	return max(longest, s.duration()-last)
}

// needs returns the least bytes that hold every packet for playing from start to end.
func (s streams) needs(start, end float64) []span.Range {
	lead := s[0]
	first, last := 0, 0
	for i, p := range lead {
		if p.key && p.start <= start {
			first = i
		}
		if p.start <= end {
			last = i
		}
	}
	var needed []span.Range
	for _, p := range lead[first : last+1] {
		needed = append(needed, p.bytes)
	}
	for _, other := range s[1:] {
		for _, p := range other {
			if p.end > min(start, lead[first].start) && p.start <= end {
				needed = append(needed, p.bytes)
			}
		}
	}
	return needed
}

// FrameStarts returns where each packet of a file with one stream begins.
func FrameStarts(t testing.TB, data []byte) (starts []int64) {
	t.Helper()
	for _, p := range probe(t, data)[0] {
		starts = append(starts, p.bytes.Start)
	}
	return starts
}
