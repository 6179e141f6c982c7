package title

import (
	"os"
	"path"
	"slices"
	"strings"
	"testing"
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
