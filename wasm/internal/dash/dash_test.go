package dash_test

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/dash"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

const url = "https://a.test/main.mpd?sig=1"

func remote(string) (string, error) {
	return `<Period duration="PT3S"><AdaptationSet contentType="audio"><Representation><BaseURL>far.mp4</BaseURL></Representation></AdaptationSet></Period>`, nil
}

// mpd wraps what stands inside the one set of a presentation of ten seconds.
func mpd(inside string) string {
	return `<MPD mediaPresentationDuration="PT10S"><Period id="p"><AdaptationSet mimeType="video/mp4">` + inside +
		"\n" + `<Representation id="r" bandwidth="80"/></AdaptationSet></Period></MPD>`
}

func tracks(text string) (*dash.MPD, []*dash.Track, error) {
	m, err := dash.Parse(text, url, remote)
	if err != nil {
		return nil, nil, err
	}
	var all []*dash.Track
	for _, p := range m.Periods {
		for _, r := range p.Representations {
			track, err := r.Track()
			if err != nil {
				return nil, nil, err
			}
			all = append(all, track)
		}
	}
	return m, all, nil
}

func list(text string) string {
	_, all, err := tracks(text)
	if err != nil {
		return err.Error()
	}
	var words []string
	for _, track := range all {
		for _, s := range track.Segments {
			words = append(words, fmt.Sprintf("%s@%g", strings.TrimPrefix(s.URL, "https://a.test/"), s.Start))
		}
	}
	return strings.Join(words, " ")
}

func timeline(attributes, entries string) string {
	return mpd(`<SegmentTemplate ` + attributes + `><SegmentTimeline>` + entries + `</SegmentTimeline></SegmentTemplate>`)
}

var listings = [][2]string{
	{mpd(`<SegmentTemplate media="$RepresentationID$$Number%03d$$$$Bandwidth$" duration="4"/>`), "r001$80@0 r002$80@4 r003$80@8"},
	{mpd(`<SegmentTemplate media="$Number$" duration="2" startNumber="0" endNumber="1"/>`), "0@0 1@2"},
	{mpd(`<BaseURL>a/</BaseURL><BaseURL>b/</BaseURL><SegmentTemplate media="s?a&amp;b&c&#61;" duration="10"/>`), "a/s?a&b&c=@0"},
	{timeline(`media="$Time$"`, `<S d="2" r="1"/><S d="3" r="-1"/>`), "0@0 2@2 4@4 7@7"},
	{timeline(`media="$Number$"`, `<S d="2" r="-1"/><S t="3" d="7" r="999999999"/>`), "1@0 2@2 3@3"},
	{timeline(`media="$Time$" presentationTimeOffset="9007199254740993"`, `<S t="9007199254740993" d="5" r="1"/>`), "9007199254740993@0 9007199254740998@5"},
	{mpd(`<SegmentList duration="5"><SegmentURL media="a"/><SegmentURL media="b"/></SegmentList>`), "a@0 b@5"},
	{mpd(`<EssentialProperty><up:UrlQueryInfo queryTemplate="$querypart$" useMPDUrlQuery="true"/></EssentialProperty><BaseURL>a</BaseURL>`), "a?sig=1@0"},
	{strings.Replace(mpd(`<BaseURL><![CDATA[a]]></BaseURL>`), `<Period id="p">`, `<Period x:href="p" x:actuate="onLoad"/><Period>`, 1), "far.mp4@0 a@3"},
	{strings.NewReplacer("</", "</d:", "<", "<d:").Replace(timeline(`media='$Time$'`, `<S d = "5" r="1"/>`)), "0@0 5@5"},
	{timeline(`media="$Number$"`, `<S t="0.5" d="4.75" r="1"/>`), "1@0.5 2@5.25"},
	{timeline(`media="$Time$" presentationTimeOffset="-2.4"`, `<S d="4" r="1"/>`), "0@2 4@6"},
	{timeline(`media="$Number$" duration="5"`, ""), "1@0 2@5"},
	{strings.Replace(timeline(`media="$Number$"`, ""), "video/mp4", "text/vtt", 1), ""},

	{timeline(`media="$Number$"`, ""), "line 2: the Representation has no segment in its Period"},
	{mpd(`<SegmentTemplate media="a" duration="-1"/>`), "line 1: the duration is negative"},
	{mpd(`<SegmentTemplate media="a" duration="NaN"/>`), `line 1: duration="NaN" is not a time`},
	{strings.Repeat("<a>", 64) + "<a/>", "line 1: an MPD may have 500000 elements and attributes, 64 deep"},
	{"<html></html>", "line 1: it begins with neither #EXTM3U nor an MPD element"},
	{"<!DOCTYPE a [<!ENTITY b \"c\">]>" + mpd(""), "line 1: declarations of entities are not read"},
	{"<MPD>\n<Period>\n</MPD>", "line 3: </MPD> does not close <Period>"},
	{"<MPD>\n<Period>", "line 2: <Period> is not closed"},
	{"<MPD>\n<Period id=1/></MPD>", "line 2: the tag <Period is malformed"},
	{"<MPD>\n<:Period/></MPD>", "line 2: the tag <:Period is malformed"},
	{"<MPD>\n<Period duration=\"1 h\"/></MPD>", `line 2: duration="1 h" is not a duration`},
	{mpd(""), "line 2: the Representation has neither segments nor a BaseURL"},
	{timeline(`media="a"`, "\n<S/>"), "line 2: S has no duration"},
	{mpd(`<SegmentTemplate media="a" duration="1" timescale="1000000000"/>`), "line 1: there are more than 100000 segments"},
	{strings.Repeat("<a>", 100), "line 1: an MPD may have 500000 elements and attributes, 64 deep"},
}

func TestSegmentsAndErrors(t *testing.T) {
	for _, each := range listings {
		if got := list(each[0]); got != each[1] {
			t.Errorf("%s\ngives %s\nwant  %s", each[0], got, each[1])
		}
	}
}

func cut(m *dash.MPD, all []*dash.Track, start, end float64) dash.Cut {
	window := manifest.Stretch{Start: start, End: end}
	return dash.Cut{Period: m.Periods[0], Stretch: window, Tracks: all, Keep: func(s manifest.Segment) bool { return s.Intersect(window).Len() > 0 }}
}

func TestReduce(t *testing.T) {
	const template = `<SegmentTemplate media="$Number$" timescale="10" duration="20"/>`
	m, all, err := tracks(strings.Replace(mpd(`<x:Own a="&lt;">kept</x:Own>`+template+`<Representation id="other"/>`), "<Period", "<Location>b</Location><Period", 1))
	if err != nil {
		t.Fatal(err)
	}
	whole := m.Reduce([]dash.Cut{cut(m, all[1:], 0, 10)})
	if want := strings.ReplaceAll(mpd(`<x:Own a="&lt;">kept</x:Own>`+template), "\n", ""); !strings.Contains(whole, want) {
		t.Errorf("whole: %s", whole)
	}
	parts := m.Reduce([]dash.Cut{cut(m, all[1:], 2, 6), cut(m, all[1:], 8, 10)})
	if got := list(parts); got != "2@0 3@2 5@4" || !strings.Contains(parts, `mediaPresentationDuration="PT6.000000S"`) {
		t.Errorf("parts: %s\n%s", got, parts)
	}
}

func TestReduceLeavesOutSegmentsPastThePeriod(t *testing.T) {
	m, all, _ := tracks(timeline(`media="$Time$"`, `<S d="5" r="2"/>`))
	if got := m.Reduce([]dash.Cut{cut(m, all, 0, 10)}); !strings.Contains(got, `<S t="0" d="5" r="1"/></`) {
		t.Error(got)
	}
}

// elements counts as encoding/xml does. It returns -1 for what that refuses.
func elements(text, name string) (count int) {
	for decoder := xml.NewDecoder(strings.NewReader(text)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return count
		} else if err != nil {
			return -1
		}
		if start, ok := token.(xml.StartElement); ok && start.Name.Local == name {
			count++
		}
	}
}

// FuzzParse holds that good XML is written as good XML, and names the same bytes when it is read again.
func FuzzParse(f *testing.F) {
	for _, each := range listings {
		f.Add([]byte(each[0]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text := manifest.Decode(data)
		m, all, err := tracks(text)
		if err != nil || len(m.Periods) != 1 || m.Live || all[0].Segments == nil {
			return
		}
		whole := dash.Cut{Period: m.Periods[0], Stretch: m.Periods[0].Stretch, Tracks: all[:1], Keep: func(manifest.Segment) bool { return true }}
		reduced := m.Reduce([]dash.Cut{whole})
		if elements(text, "MPD") > 0 && elements(reduced, "Representation") < 1 {
			t.Fatalf("encoding/xml refuses %s", reduced)
		}
		_, again, err := tracks(reduced)
		if err != nil || len(again) != 1 || !reflect.DeepEqual(again[0].Segments, all[0].Segments) {
			t.Errorf("%s: %v", reduced, err)
		}
	})
}
