package title

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// differences counts, for a sample, the files that only we list and that only video.js's parsers do.
var differences = map[string][2]int{
	// A variant with no picture is not offered beside those that have one.
	"master-muxed-default-audio.m3u8": {0, 1},
	// mpd-parser does not apply endNumber to a timeline.
	"end-number.mpd": {0, 105},
	// It lists segments that lie wholly outside their Period. A reduced MPD leaves them out.
	"multi-period-timeline.mpd": {0, 23},
	"segment-list.mpd":          {0, 9},
	// It does not know subtitles in MP4.
	"number-padded-bom.mpd":         {1850, 0},
	"number-padded-bom.mpd reduced": {1850, 0},
	"number-padded-bom.mpd cut":     {320, 0},
	// It does not inherit a Period's timeline, and makes a thousand segments of one second.
	"trick-mode.mpd":         {0, 999},
	"trick-mode.mpd reduced": {0, 999},
	"trick-mode.mpd cut":     {0, 999},
}

type reading struct {
	URL   string   `json:"url"`
	Text  string   `json:"text"`
	Files []string `json:"files"`
	Error string   `json:"error"`
}

// sample opens one manifest. What it links to is never fetched: a stand-in takes its place.
func sample(url, text string) (*Title, error) {
	source := func(asked string) (Document, error) {
		switch {
		case asked == url:
			return Document{Text: text}, nil
		case strings.HasPrefix(text, "#EXTM3U"):
			return Document{Text: "#EXTM3U\n#EXTINF:1,\ndata:,\n#EXT-X-ENDLIST"}, nil
		}
		return Document{}, nil
	}
	t, err := Open(url, source)
	if err == nil && (t.mpd == nil || !t.Live) {
		err = t.Load(t.Renditions, source)
	}
	return t, err
}

// listed names every playlist and part, as testdata/oracle.mjs does.
func (t *Title) listed() (files []string) {
	for _, r := range t.Renditions {
		if t.master != nil && r.url != "" {
			files = append(files, r.url)
			continue
		}
		for _, s := range r.segments {
			for _, part := range append([]manifest.Part{s.Part}, s.Needs...) {
				files = append(files, strings.TrimSuffix(fmt.Sprintf("%s %d-%d", part.URL, part.Range.Start, part.Range.End), " 0-0"))
			}
		}
	}
	return files
}

func without(files, others []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.DeleteFunc(slices.Clone(files), func(file string) bool { return slices.Contains(others, file) }))))
}

func TestSamplesAgreeWithOtherParsers(t *testing.T) {
	var paths []string
	for _, pattern := range []string{"hls/*.m3u8", "dash/*.mpd"} {
		found, _ := filepath.Glob("../../../../shared/samples/" + pattern)
		paths = append(paths, found...)
	}
	if paths == nil {
		t.Skip("there are no samples beside the repository")
	}
	var ours []reading
	var names []string
	for _, path := range paths {
		data, _ := os.ReadFile(path)
		name, url, text := filepath.Base(path), "https://a.test/x/y/z/main?Define2=2", manifest.Decode(data)
		title, err := sample(url, text)
		if err != nil {
			ours, names = append(ours, reading{URL: url, Text: text, Error: err.Error()}), append(names, name)
			continue
		}
		if title.Live && title.mpd != nil {
			continue // its segments depend on the time of day, and it is never stored
		}
		ours, names = append(ours, reading{URL: url, Text: text, Files: title.listed()}), append(names, name)
		chosen, _ := title.Choose(Choice{AllText: true})
		views := map[string]View{"reduced": title.Entire(chosen)}
		if title.master == nil {
			end := chosen[0].segments[len(chosen[0].segments)-1].End
			middle := Stretch{Start: end / 3, End: end / 2}
			files, _ := title.Files([]Pick{{chosen, middle}}, self)
			views["cut"] = title.Playable(chosen, holding(files))
		}
		for how, view := range views {
			reduced, err := sample(url, view.Write(url))
			if err != nil {
				t.Fatalf("%s %s: %v", name, how, err)
			}
			if added := without(reduced.listed(), title.listed()); len(added) > 0 {
				t.Errorf("%s %s has files of its own: %v", name, how, added)
			}
			ours, names = append(ours, reading{URL: url, Text: view.Write(url), Files: reduced.listed()}), append(names, name+" "+how)
		}
	}

	input, _ := json.Marshal(ours)
	oracle := exec.Command("node", "testdata/oracle.mjs")
	oracle.Stdin, oracle.Stderr = bytes.NewReader(input), os.Stderr
	out, err := oracle.Output()
	var theirs []reading
	if err != nil || json.Unmarshal(out, &theirs) != nil {
		t.Fatalf("%v: %s", err, out)
	}
	for i, name := range names {
		more, fewer := without(ours[i].Files, theirs[i].Files), without(theirs[i].Files, ours[i].Files)
		refusedByOne := (ours[i].Files == nil) != (len(theirs[i].Files) == 0)
		if refusedByOne || differences[name] != [2]int{len(more), len(fewer)} {
			t.Errorf("%s: only we have %d %.300s %s; only they have %d %.300s %s", name,
				len(more), fmt.Sprint(more), ours[i].Error, len(fewer), fmt.Sprint(fewer), theirs[i].Error)
		}
		if strings.Contains(name, " ") && (theirs[i].Error != "" || len(theirs[i].Files) == 0) {
			t.Errorf("%s is not accepted: %s\n%s", name, theirs[i].Error, ours[i].Text)
		}
	}
	t.Logf("%d samples, %d readings, %d explained differences", len(paths), len(names), len(differences))
}
