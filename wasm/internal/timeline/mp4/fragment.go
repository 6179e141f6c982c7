package mp4

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
)

// The flags of tfhd.
const (
	hasBase          = 0x1
	hasDescription   = 0x2
	hasDefaultLength = 0x8
	hasDefaultSize   = 0x10
	hasDefaultFlags  = 0x20
	baseIsMoof       = 0x20000
)

// The flags of trun.
const (
	hasOffset     = 0x1
	hasFirstFlags = 0x4
	hasLengths    = 0x100
	hasSizes      = 0x200
	hasFlags      = 0x400
	hasDelays     = 0x800
)

// notKey is the flags of a sample that is not a sync sample, or that depends on others.
const notKey = 0x10000 | 0x1000000

// defaults stand for what the samples of a fragment leave out.
type defaults struct{ length, size, flags int64 }

// readFragment gives each sample in a moof box to put.
func readFragment(f *source.File, moof box, trackOf func(id int64) *track, put func(*track, sample)) {
	pos := moof.start
	for traf := range moof.children(f, "traf") {
		tfhd := traf.child(f, "tfhd").fields(f)
		t := trackOf(tfhd.next(4))
		if t == nil {
			f.Damaged("a fragment belongs to no track")
			return
		}
		if tfhd.flags&hasBase != 0 {
			pos = tfhd.next(8)
		} else if tfhd.flags&baseIsMoof != 0 {
			pos = moof.start
		}
		tfhd.optional(hasDescription, 0)
		usual := defaults{
			length: tfhd.optional(hasDefaultLength, t.defaults.length),
			size:   tfhd.optional(hasDefaultSize, t.defaults.size),
			flags:  tfhd.optional(hasDefaultFlags, t.defaults.flags),
		}
		if tfdt := traf.child(f, "tfdt"); tfdt.found() {
			r := tfdt.fields(f)
			t.clock = r.next(r.wide())
		}
		base := pos
		for trun := range traf.children(f, "trun") {
			run := openTable(f, trun)
			if run.flags&hasOffset != 0 {
				pos = base + run.signed(4)
			}
			for flags := run.optional(hasFirstFlags, usual.flags); run.more() && f.Spend(1); flags = usual.flags {
				s := sample{length: run.optional(hasLengths, usual.length)}
				s.bytes = span.Range{Start: pos, End: pos + run.optional(hasSizes, usual.size)}
				s.key = run.optional(hasFlags, flags)&notKey == 0
				s.delay = int64(int32(run.optional(hasDelays, 0)))
				put(t, s)
				pos = s.bytes.End
			}
		}
	}
}

// findMfra returns the mfra box that the last bytes of the file point to, or none.
func findMfra(f *source.File) box {
	const mfroBytes = 16
	mfro := f.Tail(mfroBytes)
	if f.Keep(mfro); !f.Need(mfro) || !f.Is(mfro.Start+4, "mfro") {
		return box{}
	}
	whole := f.Tail(f.Int(f.Size-4, 4))
	if f.Keep(whole); !f.Need(whole) {
		return box{}
	}
	if b := boxAt(f, whole.Start, f.Size); b.is("mfra") && b.whole() == whole {
		return b
	}
	return box{}
}

// listedFragments returns where the fragments in the first tfra box that has any begin.
func listedFragments(f *source.File, mfra box) (starts []int64) {
	for tfra := range mfra.children(f, "tfra") {
		r := tfra.fields(f)
		r.skip(4)
		widths := r.next(4)
		for left := r.next(4); left > 0 && f.OK(); left-- {
			r.skip(r.wide())
			if start := r.next(r.wide()); len(starts) == 0 || start > starts[len(starts)-1] {
				starts = append(starts, start)
			}
			r.skip(3 + widths>>4&3 + widths>>2&3 + widths&3)
			if len(starts) > maxFragments {
				f.TooMany("fragments", maxFragments)
			}
		}
		if len(starts) > 0 {
			break
		}
	}
	return starts
}
