package hls_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/hls"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

const url = "https://a.test/t/main.m3u8?token=a%2Fb"

const master = `#EXTM3U
#EXT-X-DEFINE:QUERYPARAM="token"
#EXT-X-CONTENT-STEERING:SERVER-URI="/steer"
#EXT-X-SESSION-KEY:METHOD=AES-128,URI="other.key"
#EXT-X-OURS:KEPT=YES
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English, original",LANGUAGE="en",DEFAULT=YES
#EXT-X-MEDIA:TYPE=AUDIO, GROUP-ID="a", NAME="Deutsch", LANGUAGE="de", URI="de.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="Suomi",LANGUAGE="fi",URI="fi.m3u8"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="English",URI="text.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=100,CODECS="avc1.1,mp4a.2",RESOLUTION=16x9,AUDIO="a",SUBTITLES="s",CLOSED-CAPTIONS=NONE
low.m3u8?t={$token}
#EXT-X-STREAM-INF:BANDWIDTH=200,AUDIO="a"
high.m3u8
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="frames.m3u8"
`

const media = `#EXTM3U
#EXT-X-TARGETDURATION:2
#EXT-X-MEDIA-SEQUENCE:7
#EXT-X-PROGRAM-DATE-TIME:2020-01-01T00:00:00Z
#EXT-X-KEY:METHOD=AES-128,URI="1.key"
#EXT-X-MAP:URI="all.mp4",BYTERANGE="20@32"
#EXTINF:2,
#EXT-X-BYTERANGE:100@60
all.mp4
#EXT-X-DISCONTINUITY
#EXT-X-KEY:METHOD=AES-128,URI="2.key"
#EXTINF:1.5,
#EXT-X-BYTERANGE:50
all.mp4
#EXTINF:2,
#EXT-X-BYTERANGE:40
all.mp4
#EXT-X-KEY:METHOD=NONE
#EXTINF:2,
10.mp4
#EXTINF:2,
11.mp4
#EXTINF:2,
12.mp4
#EXT-X-ENDLIST
`

func parse(t *testing.T, text string) *hls.Playlist {
	t.Helper()
	p, err := hls.Parse(text, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestSegments(t *testing.T) {
	got := strings.ReplaceAll(fmt.Sprint(parse(t, media).Segments[1:4]), "https://a.test/t/", "")
	const init = "{1.key {0 0}} {all.mp4 {16 64}}"
	want := "[{{all.mp4 {160 210}} {2 3.5} [{2.key {0 0}} " + init + "] false} {{all.mp4 {210 250}} {3.5 5.5} [{2.key {0 0}} " + init +
		"] false} {{10.mp4 {0 0}} {5.5 7.5} [" + init + "] false}]"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestVariables(t *testing.T) {
	parent := parse(t, master)
	child, err := hls.Parse("#EXTM3U\n#EXT-X-DEFINE:IMPORT=\"token\"\n#EXTINF:1,\n{$token}.ts\n", url, parent)
	if err != nil || parent.Variants[0].URL != "https://a.test/t/low.m3u8?t=a/b" || child.Segments[0].URL != "https://a.test/t/a/b.ts" || !child.Live {
		t.Errorf("%v, %+v, %+v", err, parent.Variants[0], child)
	}
}

func TestReduceMaster(t *testing.T) {
	p := parse(t, master)
	want := `#EXTM3U
#EXT-X-DEFINE:QUERYPARAM="token"
#EXT-X-OURS:KEPT=YES
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English, original",LANGUAGE="en",DEFAULT=NO
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="Deutsch",LANGUAGE="de",URI="de.m3u8",DEFAULT=YES,AUTOSELECT=YES
#EXT-X-STREAM-INF:BANDWIDTH=100,CODECS="avc1.1,mp4a.2",RESOLUTION=16x9,AUDIO="a",CLOSED-CAPTIONS=NONE
low.m3u8?t={$token}
`
	if got := p.ReduceMaster(p.Variants[:1], p.Media[1:2]); got != want {
		t.Error(got)
	}
}

func TestReduceMediaKeepsNumbersKeysAndOffsets(t *testing.T) {
	want := `#EXTM3U
#EXT-X-TARGETDURATION:2
#EXT-X-MEDIA-SEQUENCE:9
#EXT-X-DISCONTINUITY-SEQUENCE:1
#EXT-X-PROGRAM-DATE-TIME:2020-01-01T00:00:03.500Z
#EXT-X-KEY:METHOD=AES-128,URI="1.key"
#EXT-X-MAP:URI="all.mp4",BYTERANGE="20@32"
#EXT-X-KEY:METHOD=NONE
#EXT-X-KEY:METHOD=AES-128,URI="2.key"
#EXTINF:2,
#EXT-X-BYTERANGE:40@210
all.mp4
#EXT-X-KEY:METHOD=NONE
#EXT-X-GAP
#EXTINF:2,
10.mp4
#EXTINF:2,
11.mp4
#EXT-X-ENDLIST
`
	if got := parse(t, media).ReduceMedia(func(s manifest.Segment) bool { return s.Start == 3.5 || s.Start == 7.5 }); got != want {
		t.Error(got)
	}
}

func TestErrorsNameTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"<html>":                                 "line 1: it does not begin",
		"#EXTM3U\n\n#EXTINF:soon,\na.ts":         `line 3: "soon" is not a duration`,
		"#EXTM3U\na.ts":                          "line 2: \"a.ts\" follows neither",
		"#EXTM3U\n#EXT-X-KEY:URI=\"k":            "line 2: a quote is not closed",
		"#EXTM3U\n#EXT-X-MAP:X=1":                "line 2: #EXT-X-MAP has no URI",
		"#EXTM3U\n#EXT-X-BYTERANGE:1@-1":         "line 2: \"1@-1\" is not a byte range",
		"#EXTM3U\n#EXTINF:1,\n{$x}.ts":           "line 3: the variable \"x\"",
		"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1": "line 2: the playlist ends",
		"#EXTM3U\n#EXT-X-ENDLIST":                "line 2: the playlist has neither",
		"#EXTM3U" + strings.Repeat("\n#EXTINF:1\na", manifest.MaxSegments+1):                                                       "line 200003: there are more than 100000",
		"#EXTM3U\n#EXT-X-DEFINE:NAME=\"x\",VALUE=\"" + strings.Repeat("x", 9000) + "\"\n#EXTINF:1\n" + strings.Repeat("{$x}", 1e6): "line 4: a URL may have",
	} {
		if _, err := hls.Parse(text, url, nil); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.60q gives %v, want %s", text, err, want)
		}
	}
}

// FuzzParse holds that what is written can be read, and names the same bytes.
func FuzzParse(f *testing.F) {
	f.Add([]byte(master), uint8(0))
	f.Add([]byte(media), uint8(2))
	f.Fuzz(func(t *testing.T, data []byte, skip uint8) {
		p, err := hls.Parse(manifest.Decode(data), url, nil)
		if err != nil || p.Live {
			return
		}
		if len(p.Variants) > 0 {
			v := p.Variants[int(skip)%len(p.Variants)]
			if again := parse(t, p.ReduceMaster([]*hls.Variant{v}, p.Media)); len(again.Variants) != 1 || again.Variants[0].URL != v.URL {
				t.Errorf("%+v became %+v", v, again.Variants)
			}
			return
		}
		from := p.Segments[int(skip)%len(p.Segments)].Start
		var want, got []manifest.Part
		for _, s := range p.Segments {
			if s.Start >= from {
				want = append(want, s.Part)
			}
		}
		for _, s := range parse(t, p.ReduceMedia(func(s manifest.Segment) bool { return s.Start >= from })).Segments {
			got = append(got, s.Part)
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%v became %v", want, got)
		}
	})
}
