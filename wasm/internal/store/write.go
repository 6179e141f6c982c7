package store

import (
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/index"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/volume"
)

const (
	// A file under smallBytes is packed with its like, once a version has packAfter of them.
	smallBytes = 256 << 10
	packAfter  = 32
	// packExtents keeps a pack's footer well under footer.MaxBytes.
	packExtents = 2048
)

// Put stores parts as the bytes r of v. read tells whether a reader has had any of them.
// Small whole files that wait at the same time share a bundle.
func (s *Store) Put(v *Version, r span.Range, parts []blob.Blob, read bool) error {
	p := &put{version: v, read: read}
	s.gather(p, r, parts)
	defer s.gathering.leave(p)
	return s.change(func(w writer) error {
		for p.state == waiting {
			w.shareWrite()
		}
		if p.state == shared {
			return p.err
		}
		if err := w.verify(); err != nil {
			return w.failed(v, err)
		}
		if err := w.unbundle(v.Resource); err != nil {
			return err
		}
		written, err := w.write(v, []span.Range{r}, parts, false)
		if err != nil {
			return err
		}
		if err := w.admit(v, stored.File{Span: written, Read: read}); err != nil {
			return err
		}
		s.Index.SetAccessed(v, time.Now())
		w.pack(v)
		return nil
	})
}

func draft(v *Version, extents []span.Range, parts []blob.Blob, pack bool) (volume.Draft, error) {
	described := footer.Footer{URL: v.Resource.Key, Folder: v.Resource.Folder, Scope: v.Resource.Scope, Version: v.ID, Representation: v.Representation, Extents: extents}
	return volume.NewDraft(described, parts, pack)
}

// write puts a span of v on disk. When the quota is full it lowers the budget and tries again.
func (w writer) write(v *Version, extents []span.Range, parts []blob.Blob, pack bool) (stored.Span, error) {
	d, err := draft(v, extents, parts, pack)
	if err != nil {
		return d.Span, w.failed(v, err)
	}
	reason := "budget"
	for range quotaTries {
		if v.Gone {
			return d.Span, ErrGone
		}
		if err := w.makeRoom(v, d.Size(), reason); err != nil {
			return d.Span, err
		}
		if err = w.disk.WriteSpan(d); err == nil {
			return d.Span, nil
		}
		_ = w.emptyTrash()
		if !errors.Is(err, syscall.ENOSPC) {
			return d.Span, w.failed(v, err)
		}
		w.s.editor.QuotaIsNear(w.s.volume.Used() + d.Size()/2)
		reason = "quota"
		w.s.emit(v.Event(event.QuotaExceeded), reason, "The browser's quota is full, so the cache has lowered its own limit for now. Free some space, or ask for persistent storage.")
	}
	return d.Span, ErrNoRoom
}

// admit indexes a file that has been written, or discards it if the index refuses.
func (w writer) admit(v *Version, written stored.File, sources ...*index.File) error {
	if w.s.editor.Admit(v, written, sources...) {
		return nil
	}
	w.s.volume.Discard(v.Resource.Key, written.Span, false)
	w.s.Changed()
	return ErrGone
}

func (w writer) failed(v *Version, err error) error {
	failure := fault.New(fault.Storage, "Storing %s failed: %v. It is served from the network meanwhile.", v.Resource.Key, err)
	w.s.emit(v.Event(event.WriteFailed), "storage", failure.Message)
	return failure
}

// packable chooses small files of v that fit in one pack, if there are enough to be worth it.
func packable(v *Version, limit int64) (small []*index.File, total int64) {
	extents := 0
	for _, f := range v.Files() {
		n := f.BodyLen()
		isSmall := 0 < n && n < smallBytes && len(f.Extents) < packExtents/2
		fits := extents+len(f.Extents) <= packExtents && total+n <= limit
		if isSmall && fits && !f.Leased() {
			small, total, extents = append(small, f), total+n, extents+len(f.Extents)
		}
	}
	if len(small) < packAfter || v.Size < 0 {
		return nil, 0
	}
	return small, total
}

// pack copies v's small files into one, so that scattered reads do not leave thousands. A failure
// leaves them as they are.
func (w writer) pack(v *Version) {
	s := w.s
	small, total := packable(v, s.Index.SpanBytes())
	if small == nil || s.Bodies.openAll(small) != nil {
		return
	}
	var held span.Set
	var parts []blob.Blob
	for _, e := range v.Within(span.Range{End: v.Size}) {
		if slices.Contains(small, e.File) {
			held.Add(e.Range)
			parts = append(parts, s.Bodies.slice(e, e.Range))
		}
	}
	// A moving window makes room from its own files, and could take the very ones being copied.
	cramped := !s.Index.Fits(v) && s.Used()+2*total > s.Index.Limit()
	if held.Len() != total || cramped || s.CanTake(v, total) != nil {
		return
	}
	written, err := w.write(v, held, parts, true)
	if err != nil {
		return
	}
	if slices.ContainsFunc(small, (*index.File).Leased) {
		w.s.volume.Discard(v.Resource.Key, written, false)
	} else {
		_ = w.admit(v, stored.File{Span: written}, small...)
	}
	_ = w.emptyTrash()
}

// Revalidated notes that the origin still has v, and takes the type and headers that it now gives.
func (s *Store) Revalidated(v *Version, now httprange.Representation) {
	s.Index.Confirm(v, now.Details)
	if now.Type != "" && now.Type != v.Type {
		s.editor.SetType(v, now.Type)
		s.note(v.Resource, func(w writer) error { return w.disk.NoteType(v.Resource.Key, v.ID, v.Type) })
	}
}

// MarkWritten notes that a resource, which has been looked up, may be changing at its origin. It
// returns once the resource has no ticket.
func (s *Store) MarkWritten(key string) {
	res := s.editor.Resource(key)
	if res == nil {
		return
	}
	if res.Written.IsZero() {
		s.note(res, func(w writer) error {
			if res.Written.IsZero() {
				return nil
			}
			return w.disk.NoteWritten(key)
		})
	}
	s.editor.SetWritten(res)
	s.awaitWithdrawal()
}

// note has write put a note in res's directory, which is all that a worker's first request reads.
// It does not wait for that. If it fails, only the catalog will know.
func (s *Store) note(res *index.Resource, write func(writer) error) {
	s.turn.Go(func() {
		_ = s.change(func(w writer) error {
			defer s.Changed()
			_ = w.emptyTrash()
			if err := w.unbundle(res); err != nil {
				return err
			}
			return write(w)
		})
	})
}
