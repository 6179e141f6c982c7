package userdata_test

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

var (
	user   = userdata.Owner{Kind: userdata.User}
	film   = userdata.Owner{Kind: userdata.Title, Name: "film"}
	series = userdata.Owner{Kind: userdata.Title, Name: "series"}
)

func openPins(t testing.TB, files record.Files) *userdata.Pins {
	p := userdata.NewPins(&turn.Turn{}, files, &route.Router{}, func(string) {})
	testkit.Check(t, p.Open() == nil, "the pins do not open")
	return p
}

func describe(p *userdata.Pins) string {
	var pins []string
	for _, key := range p.Keys() {
		for _, owner := range p.Owners(key) {
			pins = append(pins, key+":"+owner.Name)
		}
	}
	slices.Sort(pins)
	return strings.Join(pins, " ")
}

func manyKeys(n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprintf("https://media.example/course/lesson-%d/720p/segment-%d.m4s", i/500, i))
	}
	return keys
}

func TestEachOwnerLetsGoOnlyOfItsOwn(t *testing.T) {
	for want, change := range map[string]func(*userdata.Pins) error{
		"a:film b:film b:series film:film":    func(p *userdata.Pins) error { return p.Remove(user, "a", "b") },
		"a: b:series c:film":                  func(p *userdata.Pins) error { return p.Replace(film, []string{"c"}) },
		"a: b:series":                         func(p *userdata.Pins) error { return p.Unpin("film") },
		"a: a:film film:film":                 func(p *userdata.Pins) error { return p.Unpin("b") },
		"a: a:film b:film b:series film:film": func(p *userdata.Pins) error { return p.Add(user, "a") },
	} {
		files := &testkit.Records{}
		p := openPins(t, files)
		_, _, _ = p.Add(user, "a"), p.Add(film, "film", "a", "b"), p.Add(series, "b")
		testkit.Check(t, change(p) == nil && describe(p) == want && describe(openPins(t, files)) == want, "got %q, not %q", describe(p), want)
	}
}

func TestWhatIsSavedIsWhatIsInMemoryAlsoAfterAFailure(t *testing.T) {
	random, files, keys := rand.New(rand.NewPCG(1, 2)), &testkit.Records{}, manyKeys(600)
	p := openPins(t, files)
	for step := range 300 {
		owner, from := [...]userdata.Owner{user, film, series}[random.IntN(3)], random.IntN(len(keys))
		some := keys[from:min(from+[...]int{1, 3, 200}[random.IntN(3)], len(keys))]
		before := describe(p)
		files.Fail = map[bool]error{true: syscall.EIO}[random.IntN(5) == 0]
		var err error
		if random.IntN(3) > 0 {
			err = p.Add(owner, some...)
		} else {
			err = p.Remove(owner, some...)
		}
		testkit.Check(t, err == nil || describe(p) == before, "step %d failed, and changed the pins", step)
		testkit.Check(t, describe(openPins(t, files.Copy())) == describe(p), "step %d: the disk differs", step)
		if random.IntN(10) == 0 {
			p = openPins(t, files)
		}
	}
}

func TestAForgottenKeyIsInNoFile(t *testing.T) {
	files, keys := &testkit.Records{}, manyKeys(600)
	p := openPins(t, files)
	_, _, _ = p.Add(user, keys...), p.Add(user, "signed"), p.Remove(user, "signed")
	testkit.Check(t, openPins(t, files).Forget(func(key string) bool { return key == "signed" }) == nil, "not forgotten")
	for name, data := range files.Files {
		testkit.Check(t, !strings.Contains(string(data), "signed"), "%s has a trace", name)
	}
	testkit.Check(t, len(openPins(t, files).Keys()) == 600, "others were lost")
}

func format2(write func(*record.Writer)) []byte {
	var w record.Writer
	write(&w)
	data := []byte("ORC\x02" + w.Fields())
	return binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

func TestOlderPinsGoToTheirTitleOrElseTheUser(t *testing.T) {
	files := &testkit.Records{Files: map[string][]byte{
		"pins.1": format2(func(w *record.Writer) { w.Int(1); w.Texts([]string{"a", "gone"}) }),
		"pin-changes.1": format2(func(w *record.Writer) {
			w.Int(1, 1, 2)
			for key, pinned := range map[string]bool{"gone": false, "b": true} {
				w.Text(key)
				w.Bool(pinned)
			}
		}),
	}}
	p := openPins(t, files)
	testkit.Check(t, p.HasOlder() && p.AssignOlder(map[userdata.Owner][]string{film: {"b", "c"}}) == nil, "not assigned")
	p = openPins(t, files)
	testkit.Check(t, describe(p) == "a: b:film" && p.Owners("a")[0] == user && !p.HasOlder(), "got %q", describe(p))
}

// BenchmarkOneMorePin compares saving the changes with saving the whole set, among 50,000 pins.
func BenchmarkOneMorePin(b *testing.B) {
	for name, save := range map[string]func(*userdata.Pins, string) error{
		"changes": func(p *userdata.Pins, key string) error { return p.Add(user, key) },
		"whole":   func(p *userdata.Pins, _ string) error { return p.Rewrite() },
	} {
		b.Run(name, func(b *testing.B) {
			files := &testkit.Records{}
			p := openPins(b, files)
			_ = p.Add(film, manyKeys(50_000)...)
			files.Written = 0
			for i := 0; b.Loop(); i++ {
				testkit.Check(b, save(p, fmt.Sprint("https://media.example/", i)) == nil, "not saved")
			}
			b.ReportMetric(float64(files.Written)/float64(b.N), "written-B/op")
		})
	}
}
