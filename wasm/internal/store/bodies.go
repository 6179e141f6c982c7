package store

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/index"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/volume"
)

const (
	// openAtOnce is the most files that a response waits to have opened.
	openAtOnce = 16
	// joinFrom is the count of extents from which a body is kept for the next request.
	joinFrom = 4
	// lendAtMost is the most extents in one lent body.
	lendAtMost = 1024
	// recheckEvery is how often the files past openAtOnce are checked, after a response has been given.
	recheckEvery = 10 * time.Second
)

// ErrMissing tells that bytes which were in the index are no longer there.
var ErrMissing = errors.New("the bytes are not stored")

// Bodies reads what is stored, and keeps the handles for that.
type Bodies struct {
	dir   disk.Dir
	index *index.Index
	files *volume.Volume
	// onFailure is told of a file that could not be opened.
	onFailure func(*index.File, error)
	// handles holds the open files whose footers have been checked.
	handles map[*index.File]blob.Blob
	// joined holds a version's last lent body of many files, until any of them goes or changes.
	joined    map[*Version]joined
	rechecked map[*Version]time.Time
}

type joined struct {
	span.Range
	body blob.Blob
}

func newBodies(dir disk.Dir, x *index.Index, files *volume.Volume, onFailure func(*index.File, error)) *Bodies {
	return &Bodies{dir, x, files, onFailure, map[*index.File]blob.Blob{}, map[*Version]joined{}, map[*Version]time.Time{}}
}

func (b *Bodies) forget(f *index.File) {
	delete(b.handles, f)
	delete(b.joined, f.Version)
	delete(b.rechecked, f.Version)
}

// slice returns e's part of r. Its file must be open.
func (b *Bodies) slice(e index.Extent, r span.Range) blob.Blob {
	r = e.Intersect(r)
	return b.handles[e.File].Slice(e.At+r.Start-e.Start, e.At+r.End-e.Start)
}

// open takes a fresh handle to f.
func (b *Bodies) open(f *index.File) error {
	if f.Gone {
		return ErrMissing
	}
	bundle := f.Bundle
	body, err := b.files.Open(f.Version.Resource.Key, f.Span, b.handles[f])
	if f.Gone || f.Bundle != bundle {
		return b.open(f)
	}
	if err != nil {
		b.onFailure(f, err)
		if volume.IsDamage(err) {
			return ErrMissing
		}
		return err
	}
	if known := b.handles[f]; known == nil || known.Modified() != body.Modified() {
		delete(b.joined, f.Version)
	}
	b.handles[f] = body
	return nil
}

func (b *Bodies) openAll(files []*index.File) (err error) {
	b.dir.Turn.Each(len(files), openAtOnce, func(i int) {
		failure := b.open(files[i])
		err = cmp.Or(err, failure)
	})
	return err
}

func (b *Bodies) unopened(f *index.File) bool { return b.handles[f] == nil }

// Read returns, in the host's memory, the first bytes of r: as many as one extent holds. It fails
// with ErrMissing, or because storage does.
func (b *Bodies) Read(v *Version, r span.Range) (loaded blob.Blob, err error) {
	err = b.use(v, r, func(part blob.Blob) (err error) {
		loaded, err = part.Load()
		return err
	})
	return loaded, err
}

// Copy is Read into Go's memory, from pos on. It returns the count of bytes.
func (b *Bodies) Copy(v *Version, pos int64, p []byte) (n int64, err error) {
	err = b.use(v, span.Range{Start: pos, End: pos + int64(len(p))}, func(part blob.Blob) error {
		n = part.Len()
		return part.CopyTo(p[:n])
	})
	return n, err
}

// use calls read without the turn.
func (b *Bodies) use(v *Version, r span.Range, read func(blob.Blob) error) (err error) {
	// A handle goes stale when its file is damaged or packed, so after a failure the file is looked up and opened
	// again.
	for attempt := range 3 {
		found := v.Within(r.First(1))
		if len(found) == 0 {
			return ErrMissing
		}
		e := found[0]
		if b.unopened(e.File) || attempt > 0 {
			if err = b.open(e.File); err != nil {
				continue
			}
		}
		part := b.slice(e, r)
		if b.dir.Turn.Block(func() { err = read(part) }); err == nil {
			return nil
		}
	}
	return err
}

// Reader reads v into Go's memory. Its reads need the turn, and fail at a gap with ErrMissing.
func (b *Bodies) Reader(v *Version) io.ReaderAt { return reader{b, v} }

type reader struct {
	bodies  *Bodies
	version *Version
}

func (r reader) ReadAt(p []byte, pos int64) (n int, err error) {
	for n < len(p) && err == nil {
		var copied int64
		if copied, err = r.bodies.Copy(r.version, pos+int64(n), p[n:]); err == nil {
			n += int(copied)
		}
	}
	return n, err
}

// Lend returns views of the stored files, and leases them as Lent does. It declines when that would
// make the response wait on many files, or would tie up too much of the budget: the caller then reads.
func (b *Bodies) Lend(v *Version, r span.Range, brief bool) (parts []blob.Blob, ok bool) {
	// A bundle is written again when any member goes, which would break a view of it.
	if v.HasFiles() && v.Files()[0].Bundle != 0 && !r.Empty() {
		loaded, err := b.Read(v, r)
		return []blob.Blob{loaded}, err == nil && loaded.Len() == r.Len()
	}
	extents := slices.Clone(v.Within(r))
	if !v.Stored.Covers(r) || len(extents) > lendAtMost {
		return nil, false
	}
	var files []*index.File
	for _, e := range extents {
		if !slices.Contains(files, e.File) {
			files = append(files, e.File)
		}
	}
	if !b.index.MayLease(v, files) {
		return nil, false
	}
	near, far := files[:min(len(files), openAtOnce)], files[min(len(files), openAtOnce):]
	b.recheckLater(v, far)
	if slices.ContainsFunc(far, b.unopened) {
		return nil, false
	}
	var err error
	if len(extents) < joinFrom {
		parts, err = b.cutChecked(extents, r, near)
	} else {
		err = b.openAll(near)
	}
	if err != nil || slices.ContainsFunc(files, b.unopened) {
		return nil, false
	}
	if len(extents) >= joinFrom {
		parts = []blob.Blob{b.join(v, extents, r)}
	}
	b.index.Lent(v, r, brief)
	return parts, true
}

// cutChecked returns the extents' parts of r, and fails unless the files to check are still good. A
// stale handle would fail in the page, where we cannot mend it, so every hit checks. The parts are
// cut from the handles that we have while the checks are under way, and again if those have changed.
func (b *Bodies) cutChecked(extents []index.Extent, r span.Range, check []*index.File) ([]blob.Blob, error) {
	parts := make([]blob.Blob, len(extents))
	cut := func() {
		for i, e := range extents {
			if body := b.handles[e.File]; body != nil && (parts[i] == nil || parts[i].Modified() != body.Modified()) {
				parts[i] = b.slice(e, r).Cut()
			}
		}
	}
	b.dir.Turn.Go(cut)
	if err := b.openAll(check); err != nil {
		return nil, err
	}
	cut()
	return parts, nil
}

// join returns r as one Blob. Chromium takes a round trip for each part, and a player asks for the
// rest of a long file at each seek, so the result is kept and later requests are cut from it.
func (b *Bodies) join(v *Version, extents []index.Extent, r span.Range) blob.Blob {
	kept := b.joined[v]
	if kept.body == nil || kept.Intersect(r) != r {
		parts := make([]blob.Blob, len(extents))
		for i, e := range extents {
			parts[i] = b.slice(e, r)
		}
		kept = joined{r, b.dir.FS.Concat(parts)}
		b.joined[v] = kept
	}
	return kept.body.Slice(r.Start-kept.Start, r.End-kept.Start)
}

func (b *Bodies) recheckLater(v *Version, files []*index.File) {
	if len(files) > 0 && time.Since(b.rechecked[v]) > recheckEvery {
		b.rechecked[v] = time.Now()
		b.dir.Turn.NewAlarm(func() {
			for _, f := range files {
				_ = b.open(f) // a damaged file is dropped, which is all that is wanted
			}
		}).Within(250 * time.Millisecond)
	}
}
