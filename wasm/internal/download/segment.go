package download

import (
	"context"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

// segment is one of a title's files: a media segment, a key, an init segment or the like.
type segment struct {
	part
	title  *titleItem
	listed *title.File
}

// unproved is true for stored bytes that the origin has yet to confirm.
func (s *segment) unproved() bool {
	return s.download.q.Checker.Unproved(s.key, s.title.proveSince)
}

// compare ends a segment that is stored and proved, so that it needs no run.
func (s *segment) compare() {
	v := s.download.q.Store.Current(s.key)
	if v == nil || !s.startable() || s.unproved() {
		return
	}
	s.count(v.Stored, max(v.Size, 0))
	if v.Complete() || s.extent.Stretches == nil && s.total > 0 && s.loaded == s.total {
		s.end(nil)
	}
}

func (s *segment) run(ctx context.Context) error {
	q := s.download.q
	if t, err := s.target(); err == nil && s.unproved() {
		if err = s.awaitConnection(ctx); err == nil {
			err = s.retry(ctx, func() error { return q.Checker.Prove(ctx, t, s.title.proveSince) })
		}
		if err != nil {
			return err
		}
		s.tried(0, nil)
	}
	_, err := s.transfer(ctx, fill.Order{Listed: !s.listed.Optional})
	if s.listed.Optional && fault.Is(err, fault.NotFound) {
		s.absent = true
		s.tried(0, nil)
		return q.Titles.EndsEarly(s.title.key, s.listed)
	}
	return err
}

func (s *segment) end(err error) {
	s.record(err)
	s.title.left--
	s.title.end(err)
}
