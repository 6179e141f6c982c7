package title

import (
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

const root = "https://a.test/"

func self(url string) string { return url }

// holding has the files that it lists.
type holding []*File

func (h holding) Has(part manifest.Part) bool {
	return slices.ContainsFunc(h, func(f *File) bool {
		return f.URL == part.URL && (f.Whole || !part.Range.Empty() && f.Ranges.Covers(part.Range))
	})
}

func (h holding) Times(url string) (times []Stretch) {
	for _, f := range h {
		if f.URL == url {
			times = append(times, f.Stretches...)
		}
	}
	return times
}

// Text gives en.vtt a cue for each 20 seconds.
func (holding) Text(url string) string {
	if url != root+"en.vtt" {
		return ""
	}
	text := "WEBVTT\n\nSTYLE\n::cue { color: #fff }\n\nNOTE left out\n"
	for i := range 6 {
		text += fmt.Sprintf("\nid%d\n%02d:%02d.000 --> %02d:%02d.500 line:0\n100%% é %[1]d\n", i, i/3, i%3*20, i/3, i%3*20+10)
	}
	return text
}

const master = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="Deutsch",LANGUAGE="ger",URI="de.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English",LANGUAGE="en-GB",DEFAULT=YES,URI="en.m3u8"
#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="Suomi",LANGUAGE="fi",URI="fi.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=2128000,RESOLUTION=1280x720,CODECS="avc1.1,mp4a.2",AUDIO="a",SUBTITLES="s"
720.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=528000,RESOLUTION=640x360,CODECS="avc1.1,mp4a.2",AUDIO="a",SUBTITLES="s"
360.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=3000000,RESOLUTION=1920x1080,CODECS="hvc1.1,mp4a.2",AUDIO="a",SUBTITLES="s"
1080.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=256000,CODECS="mp4a.2",AUDIO="a"
en.m3u8
`

// mpd has the renditions of master, in two Periods of six seconds whose ids differ.
func mpd() string {
	text := `<MPD mediaPresentationDuration="PT12S">`
	for i := range 2 {
		template := func(name string, seconds int) string {
			return fmt.Sprintf(`<SegmentTemplate initialization="%s-init" media="%[1]s-$Number$" duration="%d" startNumber="%d"/>`, name, seconds, i*6/seconds)
		}
		set := func(attributes, name string, seconds int, inside string) string {
			return fmt.Sprintf(`<AdaptationSet %s>%s<Representation id="%s%d">%s</Representation></AdaptationSet>`, attributes, inside, name, i, template(name, seconds))
		}
		text += `<Period duration="PT6S"><AdaptationSet mimeType="video/mp4">`
		for _, v := range [][3]any{{720, 2128000, "avc1"}, {360, 528000, "avc1"}, {1080, 3000000, "hvc1"}} {
			text += fmt.Sprintf(`<Representation id="%d-%d" height="%[1]d" bandwidth="%[3]d" codecs="%s">%s</Representation>`, v[0], i, v[1], v[2], template(fmt.Sprint(v[0]), 2))
		}
		text += `</AdaptationSet>` + set(`mimeType="audio/mp4" lang="ger" label="Deutsch"`, "de", 3, "") +
			set(`mimeType="audio/mp4" lang="en-GB"`, "en", 3, `<Role value="main"/>`) + set(`mimeType="text/vtt" lang="fi"`, "fi", 6, "") + `</Period>`
	}
	return text + `</MPD>`
}

// origin has both titles. Pictures come in segments of two seconds, sound of three and text of six.
func origin(url string) (Document, error) {
	name := strings.TrimSuffix(path.Base(url), ".m3u8")
	switch name {
	case "main":
		return Document{Text: master}, nil
	case "main.mpd":
		return Document{Text: mpd()}, nil
	}
	seconds := max(2, map[string]int{"de": 3, "en": 3, "fi": 6}[name])
	text := fmt.Sprintf("#EXTM3U\n#EXT-X-MAP:URI=\"%s-init\"\n", name)
	for i := range 12 / seconds {
		text += fmt.Sprintf("#EXTINF:%d,\n%s-%d\n", seconds, name, i)
	}
	if name == "de" {
		text += "#EXTINF:0.02,\nde-tail\n"
	}
	return Document{Text: text + "#EXT-X-ENDLIST"}, nil
}

func load(t *testing.T, url string, source Source) *Title {
	t.Helper()
	title, err := Open(url, source)
	if err == nil {
		err = title.Load(title.Renditions, source)
	}
	if err != nil {
		t.Fatal(err)
	}
	return title
}

func both(t *testing.T, run func(t *testing.T, title *Title)) {
	for _, name := range []string{"main.m3u8", "main.mpd"} {
		t.Run(name, func(t *testing.T) { run(t, load(t, root+name, origin)) })
	}
}

func names(rs []*Rendition) string {
	var found []string
	for _, r := range rs {
		if name, _, _ := strings.Cut(path.Base(r.segments[0].URL), "-"); !slices.Contains(found, name) {
			found = append(found, name)
		}
	}
	return strings.Join(found, " ")
}

func TestChoose(t *testing.T) {
	both(t, func(t *testing.T, title *Title) {
		for want, c := range map[string]Choice{
			"1080 en fi": {AllText: true},
			"720 en":     {Unplayable: []string{"hvc1"}},
			"720 de":     {MaxHeight: 1000, Audio: []string{"de-AT"}},
			"360 en fi":  {MaxBandwidth: 2_000_000, Audio: []string{"ja"}, Text: []string{"fin", "sv"}},
			"360 de en":  {MaxHeight: 100, Audio: []string{"Deutsch", "EN"}},
		} {
			if chosen, err := title.Choose(c); names(chosen) != want {
				t.Errorf("%+v gives %q, %v; want %s", c, names(chosen), err, want)
			}
		}
		if _, err := title.Choose(Choice{Unplayable: []string{"hvc1", "avc1"}}); !fault.Is(err, fault.Unsupported) {
			t.Errorf("with nothing playable: %v", err)
		}
	})
}

func TestDescribe(t *testing.T) {
	title := load(t, root+"main.m3u8", origin)
	info := title.Describe(title.Renditions)
	want := Description{Width: 640, Height: 360, Bandwidth: 528000, Codecs: "avc1.1,mp4a.2", EstimatedBytes: 600_000}
	if info.DurationSeconds != 12 || len(info.Video) != 3 || info.Video[0] != want || len(info.Audio) != 2 || info.Audio[1].EstimatedBytes != 192_000 {
		t.Errorf("%+v", info)
	}
}

func TestFilesAreInOrderOfTime(t *testing.T) {
	both(t, func(t *testing.T, title *Title) {
		chosen, _ := title.Choose(Choice{MaxHeight: 360, AllText: true})
		for stretch, want := range map[Stretch]string{
			Always:             "360-init 360-0 en-init en-0 fi-init fi-0 360-1 en-1 360-2 360-3 en-2 fi-1 360-4 en-3 360-5",
			{Start: 3, End: 4}: "en-init en-0 fi-init fi-0 360-init 360-1 en-1",
		} {
			files, _ := title.Files([]Pick{{chosen, stretch}}, path.Base)
			var got []string
			for _, f := range files {
				got = append(got, f.Key)
			}
			if strings.Join(got, " ") != want {
				t.Errorf("%v needs %v", stretch, got)
			}
			if !title.Complete(Pick{chosen, stretch}, holding(files)) || title.Complete(Pick{chosen, stretch}, holding(files[1:])) {
				t.Errorf("%v is complete with other files than its own", stretch)
			}
		}
	})
}

func TestMostUsed(t *testing.T) {
	both(t, func(t *testing.T, title *Title) {
		var held holding
		for name := range strings.FieldsSeq("360-init 360-0 720-init 720-1 720-2 de-init de-0") {
			held = append(held, &File{URL: root + name, Whole: true})
		}
		for want, c := range map[string]Choice{"720 de": {}, "360 de": {MaxHeight: 480}} {
			if chosen, _ := title.MostUsed(c, title.StoredSeconds(held)); names(chosen) != want {
				t.Errorf("%+v gives %s, want %s", c, names(chosen), want)
			}
		}
		if view := title.Playable(title.Renditions, held); names(view.Renditions()) != "360 de" || fmt.Sprint(view.Times()) != "[{0 2}]" {
			t.Errorf("%s plays %v", names(view.Renditions()), view.Times())
		}
	})
}

func TestMostUsedIsOneQualityInEveryPeriod(t *testing.T) {
	const period = `<Period duration="PT6S"><AdaptationSet mimeType="video/mp4">
<SegmentTemplate media="$RepresentationID$-%d-$Number$.m4s" duration="2"/>
<Representation id="low" height="360" bandwidth="1"/><Representation id="high" height="720" bandwidth="2"/>
</AdaptationSet></Period>`
	text := `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static">` + fmt.Sprintf(period+period, 0, 1) + "</MPD>"
	title := load(t, root+"main.mpd", func(string) (Document, error) { return Document{Text: text}, nil })
	for want, seconds := range map[string][]float64{"high": {0, 6, 4, 2}, "low": {2, 4, 6, 0}} {
		used := map[*Rendition]float64{}
		for i, r := range title.Renditions {
			used[r] = seconds[i]
		}
		if chosen, _ := title.MostUsed(Choice{}, used); len(chosen) != 2 || names(chosen) != want {
			t.Errorf("%v gives %s, want %s", seconds, names(chosen), want)
		}
	}
}

func TestReducedManifestsListOnlyWhatIsStored(t *testing.T) {
	both(t, func(t *testing.T, title *Title) {
		all, _ := title.Files([]Pick{{title.Renditions, Always}}, self)
		played := 0
		for seed := range uint64(300) {
			random := rand.New(rand.NewPCG(seed, 0))
			held := holding(slices.DeleteFunc(slices.Clone(all), func(*File) bool { return random.Uint64N(10) < seed%5 }))
			view := title.Playable(title.Renditions, held)
			if view.Empty() {
				continue
			}
			played++
			reduced := load(t, title.Documents[0].URL, func(url string) (Document, error) { return Document{Text: view.Write(url)}, nil })
			for _, r := range reduced.Renditions {
				if gaps := r.missing(held); gaps != nil || len(r.segments) == 0 {
					t.Fatalf("seed %d: %s lacks %v", seed, r.ID, gaps)
				}
			}
			if info := reduced.Describe(reduced.Renditions); info.Video == nil || info.Audio == nil || seed%5 == 0 && (reduced.Duration != 12 || len(info.Video) != 3) {
				t.Fatalf("seed %d: %+v", seed, info)
			}
		}
		if played < 200 {
			t.Errorf("only %d of the cases had anything to play", played)
		}
	})
}
