package store

import (
	"errors"
	"io/fs"
	"slices"
	"syscall"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const quotaTries = 6

// change runs f with the index loaded and the gate held.
func (s *Store) change(f func() error) error {
	if err := s.AwaitIndex(); err != nil {
		return err
	}
	return s.gated(f)
}

func (s *Store) gated(f func() error) error {
	defer s.turn.Enter(&s.changing)()
	if s.closed {
		return ErrClosed
	}
	_ = s.voidTickets() // emptyTrash tries again, and tells
	return f()
}

// Put stores parts as the bytes r of v. read tells whether a reader has had any of them.
// Small whole files that wait at the same time share a bundle.
func (s *Store) Put(v *Version, r span.Range, parts []blob.Blob, read bool) error {
	f := &file{version: v, extents: []span.Range{r}, read: read}
	p := &parcel{file: f, body: parts}
	s.gather(p)
	defer s.gathering.leave(p)
	return s.change(func() error {
		for p.state == waiting {
			s.shareWrite()
		}
		if p.state == shared {
			return p.err
		}
		if err := s.verify(); err != nil {
			return s.writeFailed(v, err)
		}
		if err := s.unbundle(v.Resource); err != nil {
			return err
		}
		if err := s.write(v, f, parts); err != nil {
			return err
		}
		if err := s.admit(f); err != nil {
			return err
		}
		v.Resource.Accessed = time.Now()
		s.pack(v)
		return nil
	})
}

// write puts f on disk and counts it. When the quota is full it lowers the budget and tries again.
func (s *Store) write(v *Version, f *file, parts []blob.Blob) (err error) {
	res := v.Resource
	tail := f.seal(v)
	if len(tail) > footer.MaxBytes {
		return s.writeFailed(v, errors.New("the response's headers are too long"))
	}
	parts = append(slices.Clip(parts), blob.Bytes(tail))
	reason := "budget"
	for range quotaTries {
		if v.Gone {
			return ErrGone
		}
		if err := s.makeRoom(v, f.size(), reason); err != nil {
			return err
		}
		if s.trash[res.dir].holds(f.name()) {
			return s.writeFailed(v, errors.New("a damaged file of the same name cannot be removed"))
		}
		s.used += f.size()
		if err = s.create(f, parts); err == nil {
			return nil
		}
		s.throwAway(f)
		_ = s.emptyTrash() // what stays is still counted
		if !errors.Is(err, syscall.ENOSPC) {
			return s.writeFailed(v, err)
		}
		s.lowerBudget(f.size())
		reason = "quota"
		s.emit(v, event.QuotaExceeded, reason, "The browser's quota is full, so the budget has been lowered. Free some space, or ask for persistent storage.")
	}
	return ErrNoRoom
}

func (s *Store) create(f *file, parts []blob.Blob) error {
	res := f.version.Resource
	if err := s.markFolder(res); err != nil {
		return err
	}
	if res.onDisk {
		if err := s.dir.Write(f.path(), parts...); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := s.makeFolder(res); err != nil {
		return err
	}
	return s.dir.Write(f.path(), parts...)
}

func (s *Store) makeFolder(res *Resource) error {
	if b := s.trash[res.dir]; b != nil {
		b.whole = s.resources[res.Key] != res
	}
	res.onDisk = true
	return s.dir.Mkdir(res.dir)
}

// admit indexes a file that write has made, unless its version went meanwhile.
func (s *Store) admit(f *file) error {
	if f.version.Gone || !f.version.add(f) {
		s.throwAway(f)
		return ErrGone
	}
	s.place(f)
	s.Changed()
	return nil
}

func (s *Store) writeFailed(v *Version, err error) error {
	failure := fault.New(fault.Storage, "Storing %s failed: %v. It is served from the network meanwhile.", v.Resource.Key, err)
	s.emit(v, event.WriteFailed, "storage", failure.Message)
	return failure
}

// ReadFile reads a file of the user's data.
func (s *Store) ReadFile(name string) ([]byte, error) { return s.dir.ReadFile(name) }

// RemoveFile removes a file of the user's data, if it is there.
func (s *Store) RemoveFile(name string) error {
	return s.gated(func() error { return s.dir.Remove(name) })
}

// WriteFile writes a file of the user's data, for which spans give way when the quota is full.
func (s *Store) WriteFile(name string, data []byte) error {
	return s.gated(func() (err error) {
		for range quotaTries {
			if err = s.verify(); err == nil {
				err = s.dir.Write(name, blob.Bytes(data))
			}
			if !errors.Is(err, syscall.ENOSPC) || !s.loaded {
				break
			}
			s.lowerBudget(0)
			s.shrink("quota")
		}
		return err
	})
}
