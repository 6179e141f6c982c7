package title

import (
	"fmt"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
)

func fixture(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// only is the source of a title that has one document.
func only(text string) Source {
	return func(string) (Document, error) { return Document{Text: text}, nil }
}

func allFiles(t testing.TB, title *Title) []*File {
	t.Helper()
	files, err := title.Files([]Pick{{title.Renditions, Always}}, self)
	if err != nil {
		t.Fatal(err)
	}
	return files
}

// fileNames puts a question mark after each optional file.
func fileNames(files []*File) string {
	var found []string
	for _, f := range files {
		found = append(found, path.Base(f.URL)+map[bool]string{true: "?"}[f.Optional])
	}
	return strings.Join(found, " ")
}

func periodOf(addressing string) string {
	return `<Period duration="PT5S"><AdaptationSet mimeType="video/mp4"><Representation id="v">` + addressing + `</Representation></AdaptationSet></Period>`
}

func TestOnlyAnImpliedLastSegmentIsOptional(t *testing.T) {
	const template = `<SegmentTemplate media="$Number$" `
	for addressing, want := range map[string]string{
		template + `duration="2"/>`:               "1 2 3?",
		template + `duration="5"/>`:               "1",
		template + `duration="2" endNumber="3"/>`: "1 2 3",
		template + `><SegmentTimeline><S d="2" r="2"/></SegmentTimeline></SegmentTemplate>`:      "1 2 3",
		template + `><SegmentTimeline><S d="2" r="-1"/></SegmentTimeline></SegmentTemplate>`:     "1 2 3?",
		`<SegmentList duration="3"><SegmentURL media="a"/><SegmentURL media="b"/></SegmentList>`: "a b",
	} {
		if got := fileNames(allFiles(t, load(t, root, only("<MPD>"+periodOf(addressing)+"</MPD>")))); got != want {
			t.Errorf("%s has %s, want %s", addressing, got, want)
		}
	}
}

func TestATitleEndsBeforeAnAbsentLastSegment(t *testing.T) {
	twoPeriods := "<MPD>" + periodOf(`<SegmentTemplate media="a$Number$" duration="2"/>`) + periodOf(`<SegmentTemplate media="b$Number$" duration="4"/>`) + "</MPD>"
	for text, want := range map[string]string{fixture(t, "last-segment-404.mpd"): "init.mp4 s1.mp4 s2.mp4 s3.mp4", twoPeriods: "a1 a2 b1"} {
		first := load(t, root, only(text))
		held := holding(slices.DeleteFunc(allFiles(t, first), func(f *File) bool { return f.Optional }))
		if first.Complete(Pick{first.Renditions, Always}, held) {
			t.Error("it is complete before it is told")
		}
		first.EndEarly(IDs(first.Renditions))
		first.EndEarly(IDs(first.Renditions))
		reopened, _ := Open(root, only(text))
		reopened.EndEarly(first.EndedEarly())
		if err := reopened.Load(reopened.Renditions, nil); err != nil || !first.Same(first.Renditions, reopened, self) {
			t.Errorf("opened again, it differs: %v", err)
		}
		view := first.Playable(first.Renditions, held)
		if got := fileNames(allFiles(t, first)); got != want || !view.Whole() || !first.Complete(Pick{first.Renditions, Always}, held) {
			t.Errorf("it has %s, and plays %v", got, view.Times())
		}
		for _, served := range []string{view.Write(root), first.Entire(first.Renditions).Write(root)} {
			if again := load(t, root, only(served)); fileNames(allFiles(t, again)) != want || !first.Same(first.Renditions, again, self) {
				t.Errorf("players get %s", served)
			}
		}
	}
}

func TestKeysThatOnlyThePlayerCanFetch(t *testing.T) {
	for key, want := range map[string]struct {
		drm        bool
		uri, files string
	}{
		`URI="k.bin"`:               {false, "", "old.bin a k.bin b"},
		`URI="data:;base64,AAAA"`:   {false, "", "old.bin a b"},
		`URI="kms://vault/1"`:       {true, "kms://vault/1", "old.bin a b"},
		`URI="skd://1",KEYFORMAT=x`: {true, "skd://1", "old.bin a b"},
		`URI="data:,",KEYFORMAT=x`:  {true, "", "old.bin a b"},
	} {
		text := "#EXTM3U\n#EXT-X-KEY:METHOD=AES-128,URI=\"old.bin\"\n#EXTINF:1\na\n#EXT-X-KEY:METHOD=AES-128," + key + "\n#EXTINF:1\nb\n#EXT-X-ENDLIST"
		title := load(t, root, only(text))
		if files := fileNames(allFiles(t, title)); title.Describe(title.Renditions).DRM != want.drm || title.KeyURI != want.uri || files != want.files {
			t.Errorf("%s gives %+v and %s", key, title.Protection, files)
		}
	}
}

func TestDASHKeysAreFilesOfTheTitle(t *testing.T) {
	protected := func(inside string) string {
		return "<MPD>" + periodOf(`<ContentProtection schemeIdUri="urn:mpeg:dash:sea:2012">`+inside+`</ContentProtection><SegmentTemplate media="$Number$" duration="1" endNumber="5"/>`) + "</MPD>"
	}
	for text, want := range map[string]string{
		fixture(t, "dash-aes128-key.mpd"): "false  key.bin init.mp4 s1.mp4",
		protected(`<CryptoTimeline firstStartOffset="1" numSegments="2" keyUriTemplate="$RepresentationID$k$Number$"/>`):     "false  1 vk2 2 3 vk4 4 5",
		protected(`<CryptoPeriod numSegments="3" keyUriTemplate="a"/><CryptoPeriod keyUriTemplate="b" ivUriTemplate="iv"/>`): "false  a 1 2 3 b iv 4 5",
		protected(`<CryptoPeriod keyUriTemplate="kms://1"/>`):                                                                "true kms://1 1 2 3 4 5",
		protected(""): "true  1 2 3 4 5",
	} {
		title := load(t, root, only(text))
		if got := fmt.Sprintf("%t %s %s", title.DRM, title.KeyURI, fileNames(allFiles(t, title))); got != want {
			t.Errorf("%s\ngives %s\nwant  %s", text, got, want)
		}
	}
}

// stretchOf returns the view of a title of which only some stretches are stored.
func stretchOf(title *Title, stretches ...Stretch) View {
	var picks []Pick
	for _, s := range stretches {
		picks = append(picks, Pick{title.Renditions, s})
	}
	files, _ := title.Files(picks, self)
	return title.Playable(title.Renditions, holding(files))
}

func TestSideLoadedCuesMoveWithTheCut(t *testing.T) {
	served := stretchOf(load(t, root, only(fixture(t, "sidecar-vtt-cut.mpd"))), Stretch{Start: 64, End: 88}, Stretch{Start: 100, End: 120}).Write(root)
	var got []string
	for _, found := range regexp.MustCompile(`<BaseURL>data:text/vtt;charset=utf-8,([^<]*)`).FindAllStringSubmatch(served, -1) {
		text, _ := url.PathUnescape(found[1])
		got = append(got, text)
	}
	const style = "\n\nSTYLE\n::cue { color: #fff }\n\n"
	const last = "id5\n00:00:24.000 --> 00:00:34.500 line:0\n100% é 5\n\nNOTE "
	want := []string{
		"WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:5760000,LOCAL:00:00:00.000" + style +
			"id3\n00:00:00.000 --> 00:00:06.500 line:0\n100% é 3\n\nid4\n00:00:16.000 --> 00:00:24.000 line:0\n100% é 4\n\n" + last,
		"WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:9000000,LOCAL:00:00:24.000" + style + last,
	}
	if !slices.Equal(got, want) || !strings.Contains(served, `presentationTimeOffset="24000"`) {
		t.Errorf("got %q in %s", got, served)
	}
}

func TestOddManifestsAreReadAsPlayersReadThem(t *testing.T) {
	for text, want := range map[string]string{
		fixture(t, "fractional-duration.mpd"):                                   "8 segments, the last from 14.014",
		fixture(t, "negative-offset.mpd"):                                       "4 segments, the last from 15",
		fixture(t, "depth-64.mpd"):                                              "4 segments, the last from 3",
		"# made by hand\n\n#EXTM3U\n#EXTINF:2\na\n#EXTINF:2\nb\n#EXT-X-ENDLIST": "2 segments, the last from 2",
	} {
		title := load(t, root, only(text))
		segments := title.Renditions[0].segments
		last := segments[len(segments)-1]
		if got := fmt.Sprintf("%d segments, the last from %g", len(segments), last.Start); got != want {
			t.Errorf("%s has %s", text, got)
		}
		served := stretchOf(title, last.Stretch).Write(root)
		if cut := load(t, root, only(served)).Renditions[0].segments; len(cut) != 1 || cut[0].URL != last.URL || cut[0].Start != 0 {
			t.Errorf("its last segment is served as %s", served)
		}
	}
}

func TestVariablesAreExpandedInAllQuotedAttributes(t *testing.T) {
	title, err := Open(root, only(fixture(t, "define-outside-uri.m3u8")+`#EXT-X-DEFINE:NAME="g",VALUE="de"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="de",NAME="{$unknown}",LANGUAGE="{$g}",URI="{$g}.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO="{$g}"
small.m3u8`))
	if err != nil {
		t.Fatal(err)
	}
	if chosen, _ := title.Choose(Choice{Unplayable: []string{"hvc1"}}); chosen[0].Height != 720 {
		t.Errorf("without HEVC it takes %+v", chosen[0].Description)
	}
	// A saved title names its renditions by their IDs.
	if r := title.Renditions[0]; r.Codecs != "hvc1.2.4.L123.B0" || r.ID != "2000000 1920x1080 {$hevc} " {
		t.Errorf("%q is in %q", r.ID, r.Codecs)
	}
	chosen, _ := title.Choose(Choice{MaxBandwidth: 1})
	if served := title.Entire(chosen).Write(root); len(chosen) != 2 || chosen[1].Language != "de" || !strings.Contains(served, `AUDIO="{$g}"`) {
		t.Errorf("%v are served as %s", IDs(chosen), served)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"":    "it is empty",
		" \n": "it is empty",
		"#EXTM3U" + strings.Repeat("\n#EXT-X-STREAM-INF:BANDWIDTH=1\na", 2001): "line 4002: there are more than 2000 #EXT-X-STREAM-INF tags",
		fixture(t, "empty-timeline.mpd"):                                       "has no segment",
	} {
		title, err := Open(root, only(text))
		if err == nil {
			err = title.Load(title.Renditions, nil)
		}
		if !fault.Is(err, fault.Unsupported) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q gives %v, want %s", text, err, want)
		}
	}
}
