package store

import "io"

// Reader reads v into Go's memory. Its reads need the turn, and fail at a gap with ErrMissing.
func (s *Store) Reader(v *Version) io.ReaderAt { return reader{s, v} }

type reader struct {
	store   *Store
	version *Version
}

func (r reader) ReadAt(p []byte, pos int64) (n int, err error) {
	for n < len(p) && err == nil {
		var copied int64
		if copied, err = r.store.Copy(r.version, pos+int64(n), p[n:]); err == nil {
			n += int(copied)
		}
	}
	return n, err
}
