package download

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

type fileState string

const (
	pending fileState = "pending"
	written fileState = "written"
	failed  fileState = "failed"
)

// Extent is the part of a file that is asked for. Its zero value is all of it.
type Extent struct {
	Ranges    span.Set
	Stretches []manifest.Stretch
}

func (e Extent) whole() bool { return e.Ranges == nil && e.Stretches == nil }

// file is an item of a download, or a part of an item that is a title.
type file struct {
	download *download
	url, key string
	extent   Extent
	// sha256 is empty, and size negative, when there is nothing to check.
	sha256 string
	size   int64
	state  fileState
	// bytes is the extent in ranges, as far as they are known. It is nil for all of the file.
	bytes span.Set
	// loaded and total count those bytes. total is 0 while it is unknown.
	loaded, total int64
	attempts      int
	// ranges is "yes", "no", or empty before the origin has answered.
	ranges string
	err    *fault.Error
	// kept is what was stored without this download, and so outlives its cancelling.
	kept span.Set
	// unpinned is set by an unpin call, which outweighs the download's pin option.
	unpinned bool

	// title is set for an item that is one. planned tells that its manifests have been saved.
	title   *Title
	planned bool
	// tried is set after a first try to plan it, which needs no connection if all of it is stored.
	tried bool
	// parts is nil until it is planned, and partsLeft counts those that are not written.
	parts     []*file
	partsLeft int
	// formerParts keep their claims while it is being planned again.
	formerParts []*file
	// share is the most of it that has been reported as loaded.
	share float64
	// parent and estimate are set for a part.
	parent   *file
	estimate int64

	// index is its place in the download's work.
	index int
	// cancel is set while it is being run, and placed while it has one of the queue's places too.
	cancel   context.CancelFunc
	placed   bool
	runs     int
	response origin.Response
}

func (f *file) item() *file { return cmp.Or(f.parent, f) }

func (f *file) wanted() bool { return f.state == pending && f.item().state == pending }

func (f *file) holds() bool { return f.state != failed && f.item().state != failed }

func (f *file) hasCheck() bool { return f.sha256 != "" || f.size >= 0 }

// name tells what is asked for, whatever the URL's signature.
func (f *file) name() string {
	switch {
	case f.title != nil:
		return f.key + " " + f.title.Name()
	case f.extent.whole():
		return f.key
	}
	return f.key + " " + fmt.Sprint(f.extent)
}

// takeChecks reports whether other asks for a check that f did not.
func (f *file) takeChecks(other *file) bool {
	sum, size := f.sha256, f.size
	if f.sha256 = cmp.Or(other.sha256, sum); other.size >= 0 {
		f.size = other.size
	}
	return sum != f.sha256 || size != f.size
}

// widen adds to its extent that of another item for the same resource.
func (f *file) widen(other Extent) {
	if f.extent.whole() || other.whole() {
		f.ask(Extent{})
		return
	}
	for _, r := range other.Ranges {
		f.extent.Ranges.Add(r)
	}
	f.ask(Extent{f.extent.Ranges, append(f.extent.Stretches, other.Stretches...)})
}

func (f *file) ask(extent Extent) {
	if f.extent, f.bytes = extent, nil; !extent.whole() {
		f.bytes = append(span.Set{}, extent.Ranges...)
	}
}

// measure takes what has arrived of the resource, and its size or 0.
func (f *file) measure(arrived span.Set, size int64) {
	if f.bytes == nil {
		f.loaded, f.total = arrived.Len(), cmp.Or(size, f.total, max(f.size, 0))
		return
	}
	if size > 0 {
		rest := slices.Clone(f.bytes)
		rest.Remove(span.Range{Start: size, End: span.Endless})
		f.total = rest.Len()
		for _, r := range arrived {
			rest.Remove(r)
		}
		f.loaded = f.total - rest.Len()
	}
}

// sumParts returns a title's bytes: those that are loaded, those that are known to be needed, and
// two guesses for the parts of unknown size. The second is scaled by how the first has done so far.
func (f *file) sumParts() (loaded, known, guessed, scaled int64) {
	var sized, unsized, sizedGuess int64
	for _, part := range f.parts {
		if loaded += part.loaded; part.total > 0 || part.state == written {
			known, sized, sizedGuess = known+part.total, sized+1, sizedGuess+part.estimate
		} else {
			guessed, unsized = guessed+part.estimate, unsized+1
		}
	}
	if guessed+sizedGuess == 0 {
		return loaded, known, 0, known / max(sized, 1) * unsized
	}
	prior := float64(guessed+sizedGuess) / 50 // keeps the first few parts from swaying it
	return loaded, known, guessed, int64(float64(guessed) * (float64(known) + prior) / (float64(sizedGuess) + prior))
}

// measureTitle keeps the share that is loaded from going back when the guess grows.
func (f *file) measureTitle() {
	loaded, known, _, scaled := f.sumParts()
	if f.loaded, f.total = loaded, max(known+scaled, loaded); f.state != pending || loaded == 0 {
		return
	}
	if f.share > 0 {
		f.total = max(loaded, min(f.total, int64(float64(loaded)/f.share)))
	}
	if scaled > 0 || known > loaded {
		f.total = max(f.total, loaded+1)
	}
	f.share = float64(loaded) / float64(f.total)
}

func (f *file) stop() {
	if f.cancel != nil {
		f.cancel()
	}
	if f.response != nil {
		f.response.Close()
		f.response = nil
	}
}

// keepToo notes that another download has stored some of the resource.
func (f *file) keepToo(other *file) {
	if other.bytes == nil {
		f.kept.Add(span.Range{End: other.total})
	}
	for _, r := range other.bytes {
		f.kept.Add(r)
	}
}

// unsized reports whether it is a whole file whose size is worth asking for.
func (f *file) unsized() bool {
	return f.wanted() && f.total == 0 && f.parent == nil && f.title == nil && f.bytes == nil
}
