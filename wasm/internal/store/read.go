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
	res, home := f.version.Resource, f.bundle
	size, footerAt := f.size(), f.bodyLen()
	if home != nil {
		size, footerAt = home.size(), f.footerAt
	}
	body, err := s.dir.Open(f.path())
	if err == nil && body.Len() != size {
		err = footer.ErrDamaged
	}
	if err == nil && (f.body == nil || body.Modified() != f.body.Modified()) {
		var read footer.Footer
		if read, err = s.prove(res.dir, f.spanName(), body.Slice(footerAt, footerAt+f.footerLen)); err == nil && !slices.Equal(read.Extents, f.extents) {
			err = footer.ErrDamaged
		}
	}
	switch {
	case f.discarded:
		return ErrMissing
	case f.bundle != home:
		return s.open(f)
	case errors.Is(err, footer.ErrNewer):
		s.disown(res, err)
	case isDamage(err):
		s.dropDamaged(f.version, func(other *file) bool { return other == f })
		s.turn.Go(func() { s.inquire(res) })
		return ErrMissing
	case err == nil:
		if f.body == nil || f.body.Modified() != body.Modified() {
			f.version.joined.body = nil
		}
		f.body = body.Slice(f.at, f.at+f.bodyLen())
	}
	return err
}

// Touch notes that a reader has had r. Its first bytes become the most recent, as a reader of a
// long range may never get to the rest.
func (s *Store) Touch(v *Version, r span.Range) {
	s.unfold(v)
	v.Resource.Accessed = time.Now()
	for _, e := range slices.Backward(v.within(r)) {
		e.file.read = true
		s.warm(e.file)
	}
	s.warmEssentials(v)
	s.Changed()
}
