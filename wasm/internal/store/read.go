package store

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// openAtOnce is the most files that a response waits to have opened.
	openAtOnce = 16
	// lendAtMost is the most files in one lent body.
	lendAtMost = 1024
	// recheckEvery spaces the checks, behind a response, of the files past openAtOnce.
	recheckEvery = 10 * time.Second

	// A lease lasts leaseBase, plus the time that a slow reader needs to get through the bytes.
	leaseBase           = time.Minute
	leaseBrief          = 2 * time.Second
	leaseBytesPerSecond = 256 << 10
	leaseAtMost         = 3 * time.Hour
)

// ErrMissing tells that bytes which were in the index are no longer there.
var ErrMissing = errors.New("the bytes are not stored")

// Read returns, in the host's memory, the first bytes of r: as many as one extent holds. It fails
// with ErrMissing, or because storage does.
func (s *Store) Read(v *Version, r span.Range) (loaded blob.Blob, err error) {
	err = s.use(v, r, func(part blob.Blob) (err error) {
		loaded, err = part.Load()
		return err
	})
	return loaded, err
}

// Copy is Read into Go's memory, from pos on. It returns the count of bytes.
func (s *Store) Copy(v *Version, pos int64, p []byte) (n int64, err error) {
	err = s.use(v, span.Range{Start: pos, End: pos + int64(len(p))}, func(part blob.Blob) error {
		n = part.Len()
		return part.CopyTo(p[:n])
	})
	return n, err
}

// use calls read without the turn.
func (s *Store) use(v *Version, r span.Range, read func(blob.Blob) error) (err error) {
	// A handle goes stale when its file is damaged or packed, so a failure earns a fresh look.
	for attempt := range 3 {
		found := v.within(r.First(1))
		if len(found) == 0 {
			return ErrMissing
		}
		e := found[0]
		if e.file.body == nil || attempt > 0 {
			if err = s.open(e.file); err != nil {
				continue
			}
		}
		part := e.slice(r)
		if s.turn.Block(func() { err = read(part) }); err == nil {
			return nil
		}
	}
	return err
}

// Lend returns views of the stored files, for a body that the browser reads in its own time, and
// leases them so that eviction spares them. It declines when that would make the response wait on
// many files, or would tie up more than a quarter of the budget: the caller then reads.
// A brief lease is for a body so small that the browser reads it whether or not the page does.
func (s *Store) Lend(v *Version, r span.Range, brief bool) (parts []blob.Blob, ok bool) {
	extents := slices.Clone(v.within(r))
	var files []*file
	for _, e := range extents[:min(len(extents), lendAtMost)] {
		if !slices.Contains(files, e.file) {
			files = append(files, e.file)
		}
	}
	if !v.Stored.Covers(r) || len(extents) > lendAtMost || !s.mayLease(v, files) {
		return nil, false
	}
	near, far := files[:min(len(files), openAtOnce)], files[min(len(files), openAtOnce):]
	s.recheckLater(v, far)
	if slices.ContainsFunc(far, func(f *file) bool { return f.body == nil }) {
		return nil, false
	}
	if parts = s.cutChecked(extents, r, near); parts == nil || slices.ContainsFunc(files, func(f *file) bool { return f.discarded }) {
		return nil, false
	}
	now, base := time.Now(), leaseBase
	if brief {
		base = leaseBrief
	}
	for _, e := range extents {
		seconds := min((min(e.End, r.End)-r.Start)/leaseBytesPerSecond, int64(leaseAtMost/time.Second))
		s.lease(e.file, now.Add(base+time.Duration(seconds)*time.Second))
	}
	return parts, true
}

// cutChecked returns the extents' parts of r, or nil unless the files to check are still good. A
// stale handle would fail in the page, where we cannot mend it, so every hit checks. The parts are
// cut from the handles that we have while the checks are under way, and again if those have changed.
func (s *Store) cutChecked(extents []extent, r span.Range, check []*file) []blob.Blob {
	parts := make([]blob.Blob, len(extents))
	cut := func() {
		for i, e := range extents {
			if body := e.file.body; body != nil && (parts[i] == nil || parts[i].Modified() != body.Modified()) {
				parts[i] = e.slice(r).Cut()
			}
		}
	}
	s.turn.Go(cut)
	if s.openAll(check) != nil {
		return nil
	}
	cut()
	return parts
}

func (s *Store) mayLease(v *Version, files []*file) bool {
	if v.Resource.pinned || s.used <= s.Limit()/4 && len(s.leased) < lendAtMost || !s.loaded && s.owner.Pinned(v.Resource.Key) {
		return true
	}
	now := time.Now()
	var total int64
	s.leased = slices.DeleteFunc(s.leased, func(f *file) bool {
		if f.discarded || !f.leasedUntil.After(now) {
			f.leasedUntil = time.Time{}
			return true
		}
		if !f.version.Resource.pinned {
			total += f.size()
		}
		return false
	})
	for _, f := range files {
		if f.leasedUntil.IsZero() {
			total += f.size()
		}
	}
	return total <= s.Limit()/4
}

func (s *Store) lease(f *file, until time.Time) {
	if f.leasedUntil.IsZero() {
		s.leased = append(s.leased, f)
	}
	if until.After(f.leasedUntil) {
		f.leasedUntil = until
	}
}

func (s *Store) recheckLater(v *Version, files []*file) {
	if len(files) > 0 && time.Since(v.recheckedAt) > recheckEvery {
		v.recheckedAt = time.Now()
		s.turn.NewAlarm(func() {
			for _, f := range files {
				_ = s.open(f) // a damaged file is dropped, which is all that is wanted
			}
		}).Within(250 * time.Millisecond)
	}
}

func (s *Store) openAll(files []*file) (err error) {
	s.turn.Each(len(files), openAtOnce, func(i int) { err = cmp.Or(s.open(files[i]), err) })
	return err
}

// open takes a fresh handle to f, proving it by its footer unless it is as it was when last proved.
// It drops a file that is damaged.
func (s *Store) open(f *file) error {
	if f.discarded {
		return ErrMissing
	}
	res := f.version.Resource
	body, err := s.dir.Open(f.path())
	if err == nil && (f.body == nil || body.Modified() != f.body.Modified() || body.Len() != f.size()) {
		var read footer.Footer
		if read, err = s.prove(res.dir, f.spanName(), body); err == nil && !slices.Equal(read.Extents, f.extents) {
			err = footer.ErrDamaged
		}
	}
	switch {
	case f.discarded:
		return ErrMissing
	case errors.Is(err, footer.ErrNewer):
		s.disown(res, err)
	case isDamage(err):
		s.dropDamaged(f.version, func(other *file) bool { return other == f })
		s.turn.Go(func() { s.inquire(res) })
		return ErrMissing
	case err == nil:
		f.body = body.Slice(0, f.bodyLen())
	}
	return err
}

// Touch notes that a reader has had r. Its first bytes become the most recent, as a reader of a
// long range may never get to the rest.
func (s *Store) Touch(v *Version, r span.Range) {
	v.Resource.Accessed = time.Now()
	for _, e := range slices.Backward(v.within(r)) {
		e.file.read = true
		s.warm(e.file)
	}
	s.Changed()
}
