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

// needsNetwork is true for stored bytes that the origin has yet to confirm.
func (s *segment) needsNetwork() bool {
	return s.download.q.Checker.Unproved(s.key, s.title.proveSince)
}

// compare ends a segment that is stored and proved, so that it needs no run.
func (s *segment) compare() {
	v := s.download.q.Store.Current(s.key)
	if v == nil || !s.startable() || s.needsNetwork() {
		return
	}
	s.count(v.Stored, max(v.Size, 0))
	if v.Complete() || s.extent.Stretches == nil && s.total > 0 && s.loaded == s.total {
		s.end(nil)
	}
}

func (s *segment) run(ctx context.Context) error {
	q := s.download.q
	if s.needsNetwork() {
		err := s.retry(ctx, func() error {
			t, err := s.target()
			if err != nil {
				return err
			}
			return q.Checker.Prove(ctx, t, s.title.proveSince)
		})
		if err != nil {
			return err
		}
		s.tried(0, nil)
	}
	v, err := s.transfer(ctx, fill.Order{Listed: !s.listed.Optional})
	if err == nil && s.bytes == nil {
		s.total = v.Size
	}
	if s.listed.Optional && fault.Is(err, fault.NotFound) {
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
