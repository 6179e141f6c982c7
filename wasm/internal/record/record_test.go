package record_test

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

var check = testkit.Check

var ranges = []span.Range{{End: 5}, {Start: 9, End: 1 << 40}}

func tagged() []byte {
	w := record.NewWriter()
	w.Int(math.MinInt64)
	w.PutText(99, "from a later version")
	w.PutInt(1, -64)
	w.PutTexts(2, []string{"", "é"})
	w.PutRanges(3, ranges)
	w.PutInt(4, 0)
	for _, text := range []string{strings.Repeat("long", 100), ""} {
		w.PutGroup(5, func() { w.PutText(1, text) })
		w.PutBool(6, true)
	}
	return w.Seal()
}

func TestTaggedFieldsAreReadInAnyOrderAndUnknownOnesSkipped(t *testing.T) {
	r, err := record.Open(tagged())
	check(t, err == nil && r.Int() == math.MinInt64, "%v", err)
	g := r.Tagged()
	var lengths []int
	for inner := range g.Groups(5) {
		lengths = append(lengths, len(inner.Text(1)))
	}
	check(t, slices.Equal(lengths, []int{400, 0}) && g.Bool(6), "the groups have %v", lengths)
	check(t, slices.Equal(g.Ranges(3), ranges) && slices.Equal(g.Texts(2), []string{"", "é"}) && g.Int(1) == -64, "a field differs")
	check(t, !g.Has(4) && g.Int(4) == 0 && g.Group(7).Text(1) == "" && r.Err() == nil, "a missing field is not zero")
}

func seal(body []byte) []byte {
	return binary.LittleEndian.AppendUint32(slices.Clip(body), crc32.ChecksumIEEE(body))
}

func TestEveryCutAndEveryWrongByteIsDamage(t *testing.T) {
	whole := tagged()
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 1
		for _, data := range [][]byte{whole[:i], flipped} {
			_, err := record.Open(data)
			check(t, errors.Is(err, record.ErrDamaged), "at byte %d: %v", i, err)
		}
	}
	_, err := record.Open(seal([]byte{'O', 'R', 'C', footer.Format + 1}))
	check(t, errors.Is(err, footer.ErrNewer), "a newer record gave %v", err)
}

func TestFieldsThatMakeNoSenseFailTheReader(t *testing.T) {
	for name, row := range map[string]struct {
		numbers []int64
		read    func(*record.Reader)
	}{
		"a number past the end": {nil, func(r *record.Reader) { r.Int() }},
		"a text too long":       {[]int64{1 << 40}, func(r *record.Reader) { r.Text() }},
		"a negative length":     {[]int64{-1}, func(r *record.Reader) { r.Texts() }},
		"ranges that overlap":   {[]int64{2, 0, 10, 5, 10}, func(r *record.Reader) { r.Ranges() }},
		"a tag with no value":   {[]int64{2}, func(r *record.Reader) { r.Tagged() }},
		"a broken inner group":  {[]int64{3, 1, 2}, func(r *record.Reader) { r.Tagged().Group(1) }},
	} {
		var w record.Writer
		w.Int(row.numbers...)
		r := record.Fields(w.Fields())
		row.read(r)
		check(t, errors.Is(r.Err(), record.ErrDamaged), "%s was read", name)
	}
}

func load(t *testing.T, files record.Files) (text string) {
	slots := record.Slots{Files: files, Name: "x"}
	check(t, slots.Load(func(r *record.Reader) { text = r.Text() }) == nil, "it does not load")
	return text
}

func TestATornWriteLeavesTheStateBeforeAndAScrubNoTrace(t *testing.T) {
	files, state := &testkit.Records{}, ""
	k := record.Keeper{Slots: record.Slots{Files: files, Name: "x"}, Turn: &turn.Turn{}, Encode: func(w *record.Writer) { w.Text(state) }}
	for _, state = range []string{"first", "second", "secret"} {
		before := load(t, files)
		k.Changed()
		files.Fail = syscall.EIO
		for range 2 {
			check(t, k.Flush() != nil && load(t, files) == before, "a torn write left %q", load(t, files))
		}
		files.Fail = nil
		check(t, k.Flush() == nil && load(t, files) == state, "the next left %q", load(t, files))
	}
	state = "last"
	k.Changed()
	check(t, k.Scrub() == nil && load(t, files) == "last", "not scrubbed")
	for name, data := range files.Files {
		check(t, !strings.Contains(string(data), "secret"), "%s has a trace", name)
	}
}
