package store

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// openAtOnce is the most files that a response waits to have opened.
	openAtOnce = 16
	// joinFrom is the count of extents from which a body is kept for the next request.
	joinFrom = 4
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

// Lend returns views of the stored files, for a body that the browser reads in its own time, and
// leases them so that eviction spares them. It declines when that would make the response wait on
// many files, or would tie up more than a quarter of the budget: the caller then reads.
// A brief lease is for a body so small that the browser reads it whether or not the page does.
func (s *Store) Lend(v *Version, r span.Range, brief bool) (parts []blob.Blob, ok bool) {
	// A bundle is written again when any member goes, which would break a view of it.
	if v.HasFiles() && v.files[0].bundle != nil && !r.Empty() {
		loaded, err := s.Read(v, r)
		return []blob.Blob{loaded}, err == nil && loaded.Len() == r.Len()
	}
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
	var err error
	if len(extents) < joinFrom {
		parts, err = s.cutChecked(extents, r, near)
	} else {
		err = s.openAll(near)
	}
	if err != nil || slices.ContainsFunc(files, func(f *file) bool { return f.discarded }) {
		return nil, false
	}
	if len(extents) >= joinFrom {
		parts = []blob.Blob{s.join(v, extents, r)}
	}
	s.leaseAll(v, extents, r, brief)
	return parts, true
}

// Lent leases the files of a body that a ticket has given to the browser.
func (s *Store) Lent(v *Version, r span.Range, brief bool) {
	if v.Resource.bundled() == nil {
		s.leaseAll(v, v.within(r), r, brief)
	}
}

func (s *Store) leaseAll(v *Version, extents []extent, r span.Range, brief bool) {
	s.unfold(v)
	now, base := time.Now(), leaseBase
	if brief {
		base = leaseBrief
	}
	for _, e := range extents {
		seconds := min((min(e.End, r.End)-r.Start)/leaseBytesPerSecond, int64(leaseAtMost/time.Second))
		s.lease(e.file, now.Add(base+time.Duration(seconds)*time.Second))
	}
}

// cutChecked returns the extents' parts of r, and fails unless the files to check are still good. A
// stale handle would fail in the page, where we cannot mend it, so every hit checks. The parts are
// cut from the handles that we have while the checks are under way, and again if those have changed.
func (s *Store) cutChecked(extents []extent, r span.Range, check []*file) ([]blob.Blob, error) {
	parts := make([]blob.Blob, len(extents))
	cut := func() {
		for i, e := range extents {
			if body := e.file.body; body != nil && (parts[i] == nil || parts[i].Modified() != body.Modified()) {
				parts[i] = e.slice(r).Cut()
			}
		}
	}
	s.turn.Go(cut)
	if err := s.openAll(check); err != nil {
		return nil, err
	}
	cut()
	return parts, nil
}

// join returns r as one Blob. Chromium takes a round trip for each part, and a player asks for the
// rest of a long file at each seek, so the result is kept and later requests are cut from it.
func (s *Store) join(v *Version, extents []extent, r span.Range) blob.Blob {
	kept := &v.joined
	if kept.body == nil || kept.Intersect(r) != r {
		parts := make([]blob.Blob, len(extents))
		for i, e := range extents {
			parts[i] = e.slice(r)
		}
		kept.Range, kept.body = r, s.dir.FS.Concat(parts)
	}
	return kept.body.Slice(r.Start-kept.Start, r.End-kept.Start)
}

func (s *Store) mayLease(v *Version, files []*file) bool {
	free := v.Resource.pinned || s.used <= s.Limit()/4 || !s.loaded && s.Pinned(v.Resource.Key)
	if free && len(s.leased) < lendAtMost {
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
	return free || total <= s.Limit()/4
}

func (s *Store) lease(f *file, until time.Time) {
	if f.leasedUntil.IsZero() {
		s.leased = append(s.leased, f)
	}
	if f.lent = true; until.After(f.leasedUntil) {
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
