package title

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/dash"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// everyTenthMissing lacks the files whose number ends in 0.
type everyTenthMissing struct{ holding }

func (everyTenthMissing) Has(part manifest.Part) bool { return !strings.HasSuffix(part.URL, "0.m4s") }

func repeat(n int, format string) string {
	var out strings.Builder
	for i := range n {
		fmt.Fprintf(&out, format, i)
	}
	return out.String()
}

func presentation(seconds int, before, sets string) string {
	return fmt.Sprintf(`<MPD mediaPresentationDuration="PT%dS">%s<Period>%s</Period></MPD>`, seconds, before, sets)
}

func adaptationSet(kind, media string, representations int) string {
	return `<AdaptationSet mimeType="` + kind + `/mp4"><SegmentTemplate duration="1" media="` + media + `"/>` +
		repeat(representations, `<Representation id="`+kind+`%d" bandwidth="%[1]d"/>`) + `</AdaptationSet>`
}

// largeTitles make manifests whose size grows with n, up to the given one.
var largeTitles = map[string]struct {
	n    int
	text func(t testing.TB, n int) string
}{
	"holes": {72000, func(t testing.TB, n int) string {
		return strings.Replace(fixture(t, "slow-holes-20h.mpd"), "72000", fmt.Sprint(n), 1)
	}},
	"holes in a list": {50_000, func(_ testing.TB, n int) string {
		return presentation(n, "", `<AdaptationSet mimeType="video/mp4"><SegmentList duration="1">`+repeat(n, `<SegmentURL media="%d.m4s"/>`)+
			`</SegmentList>`+repeat(n/10, `<Representation id="%d" mimeType="image/png"/>`)+`<Representation/></AdaptationSet>`)
	}},
	"video by audio": {5000, func(_ testing.TB, n int) string {
		return presentation(2, "", adaptationSet("video", "$RepresentationID$-$Number$", n)+adaptationSet("audio", "$RepresentationID$-$Number$", n))
	}},
	"periods": {10_000, func(_ testing.TB, n int) string {
		return "<MPD>" + repeat(n, periodOf(`<SegmentTemplate media="%d"/>`)) + "</MPD>"
	}},
	"variants by renditions": {2000, func(_ testing.TB, n int) string {
		return "#EXTM3U\n" + repeat(n, "#EXT-X-STREAM-INF:BANDWIDTH=%d,AUDIO=\"a\"\nv%[1]d.m3u8\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"a\",NAME=\"%[1]d\",LANGUAGE=\"EN-%[1]d\",URI=\"a%[1]d.m3u8\"\n")
	}},
	"descending ranges": {100_000, func(_ testing.TB, n int) string {
		var out strings.Builder
		for i := range n {
			fmt.Fprintf(&out, "#EXTINF:1\n#EXT-X-BYTERANGE:1@%d\na\n", 2*(n-i))
		}
		return "#EXTM3U\n" + out.String() + "#EXT-X-ENDLIST"
	}},
}

// costlyManifests are small, and ask for far more work than the limits allow.
var costlyManifests = map[string]string{
	"long template":       presentation(99999, "", adaptationSet("video", strings.Repeat("./", 8000)+"$Number$", 40)),
	"long base":           presentation(99999, "<BaseURL>"+strings.Repeat("a", 16000)+"/</BaseURL>", adaptationSet("video", "$Number$", 40)),
	"long base, unused":   presentation(99999, "<BaseURL>"+strings.Repeat("a", 16000)+"/</BaseURL>", adaptationSet("video", "../$Number$", 40)),
	"template of nothing": presentation(99999, "", `<AdaptationSet mimeType="video/mp4"><SegmentTemplate duration="1" media="a`+strings.Repeat("$RepresentationID$", 9000)+`"/><Representation/></AdaptationSet>`),
	"inherited template":  presentation(1, "", adaptationSet("video", "a"+strings.Repeat(" ", 1<<20), 10_000)),
	"inherited attribute": presentation(1, "", strings.Replace(adaptationSet("video", "a", 10_000), ">", ` width="`+strings.Repeat("0", 1<<20)+`">`, 1)),
	"inherited base":      presentation(1, "<BaseURL>"+strings.Repeat("a", 16000)+"/</BaseURL>", repeat(10_000, `<AdaptationSet><BaseURL>%d</BaseURL><Representation/></AdaptationSet>`)),
	"long variable":       "#EXTM3U\n#EXT-X-DEFINE:NAME=\"x\",VALUE=\"" + strings.Repeat("./", 8000) + "\"\n" + strings.Repeat("#EXTINF:1\n{$x}a\n", 99999),
}

// use does all that is done with a title: it is read, described, chosen from, listed and served.
func use(text string) (served string, err error) {
	source := func(url string) (Document, error) {
		if url == root {
			return Document{Text: text}, nil
		}
		return Document{Text: "#EXTM3U\n#EXTINF:1\na\n#EXT-X-ENDLIST"}, nil
	}
	title, err := Open(root, source)
	if err == nil {
		err = title.Load(title.Renditions, source)
	}
	if err != nil {
		return "", err
	}
	title.Describe(title.Renditions)
	chosen, _ := title.Choose(Choice{Audio: []string{"de"}})
	_, err = title.Files([]Pick{{chosen, Always}}, self)
	return title.Playable(title.Renditions, everyTenthMissing{}).Write(root), err
}

func allocatedBy(run func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	run()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestAllocationGrowsInStepWithTheTitle(t *testing.T) {
	for name, large := range largeTitles {
		cost := func(n int) uint64 {
			text := large.text(t, n)
			return allocatedBy(func() {
				if served, err := use(text); err != nil || served == "" {
					t.Errorf("%s: %v", name, err)
				}
			})
		}
		if small, big := cost(large.n/20), cost(large.n/2); big > 16*small {
			t.Errorf("%s: ten times as much allocates %d bytes in place of %d", name, big, small)
		}
	}
}

func TestACutLooksOnlyAtItsOwnSegments(t *testing.T) {
	title := load(t, root, only(presentation(10_000, "", adaptationSet("video", "$Number$", 1))))
	var cuts []dash.Cut
	looks := 0
	for start := 0.0; start < 10_000; start += 10 {
		window := Stretch{Start: start, End: start + 9}
		cuts = append(cuts, dash.Cut{Period: title.mpd.Periods[0], Stretch: window, Tracks: []*dash.Track{title.Renditions[0].track}, Keep: func(s manifest.Segment) bool {
			looks++
			return isIn(s.Stretch, window)
		}})
	}
	if periods := strings.Count(title.mpd.Reduce(cuts), "<Period"); periods != 1000 || looks > 20_000 {
		t.Errorf("%d Periods took %d looks at 10,000 segments", periods, looks)
	}
}

func TestRangesAreJoinedInAnyOrder(t *testing.T) {
	text := "#EXTM3U\n#EXT-X-ENDLIST\n"
	for byteRange := range strings.FieldsSeq("5@20 5@10 7@3 5@20 2@0") {
		text += "#EXTINF:1\n#EXT-X-BYTERANGE:" + byteRange + "\na\n"
	}
	title := load(t, root, only(text))
	if f := allFiles(t, title)[0]; fmt.Sprint(f.Ranges) != "[{0 2} {3 15} {20 25}]" || f.EstimatedBytes != 19 {
		t.Errorf("%+v", f)
	}
}

func TestCostlyManifestsAreRefusedWithinALimit(t *testing.T) {
	for name, text := range costlyManifests {
		var err error
		if bytes := allocatedBy(func() { _, err = use(text) }); !fault.Is(err, fault.Unsupported) || bytes > 6*maxWork {
			t.Errorf("%s: %.200v, after allocating %d MiB", name, err, bytes>>20)
		}
	}
}

func BenchmarkLargeTitles(b *testing.B) {
	run := func(name, text string) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				_, _ = use(text)
			}
		})
	}
	for name, large := range largeTitles {
		run(name+", a tenth", large.text(b, large.n/10))
		run(name, large.text(b, large.n))
	}
	for name, text := range costlyManifests {
		run(name, text)
	}
}
