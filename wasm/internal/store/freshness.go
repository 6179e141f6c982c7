package store

import (
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
)

// writeLands is how long a page's write may take to change the resource at its origin.
const writeLands = 5 * time.Minute

// Confirm notes that the origin still has v, and what it now says of it.
func (s *Store) Confirm(v *Version, details httprange.Details) {
	s.unfold(v)
	before := v.Details
	// Where the stored bytes came from is not changed by where others come from now.
	v.Headers, v.Reuse, v.Manifest = details.Headers, details.Reuse, v.Manifest || details.Manifest
	res := v.Resource
	if v.Details != before {
		s.revoke(res)
	}
	if res.Checked = time.Now(); time.Since(res.Written) > writeLands {
		s.clearWritten(res)
	}
	s.Changed()
}

// Revalidated notes that the origin still has v, and takes the type and headers that it now gives.
func (s *Store) Revalidated(v *Version, now httprange.Representation) {
	s.Confirm(v, now.Details)
	if now.Type != "" && now.Type != v.Type {
		v.Type = now.Type
		s.revoke(v.Resource)
	}
}

// MarkWritten notes that a resource, which has been looked up, may be changing at its origin. The
// note is a file in its folder, which is all that a worker's first request reads. It returns once
// the resource has no ticket.
func (s *Store) MarkWritten(key string) {
	res := s.resource(key)
	if res == nil {
		return
	}
	s.revoke(res)
	defer s.awaitRevoked()
	marked := !res.Written.IsZero()
	if res.Written = time.Now(); marked || !res.onDisk && res.bundled() == nil {
		return
	}
	s.turn.Go(func() {
		_ = s.change(func() error { // without the file, the note lasts as long as this worker
			_ = s.emptyTrash()
			s.Changed()
			if err := s.unbundle(res); err != nil || res.Written.IsZero() || !res.onDisk {
				return err
			}
			if err := s.markFolder(res); err != nil {
				return err
			}
			return s.dir.Write(res.dir + "/" + writtenFile)
		})
	})
}

func (s *Store) clearWritten(res *Resource) {
	if !res.Written.IsZero() {
		res.Written = time.Time{}
		s.sweepUp(res, writtenFile)
	}
}
