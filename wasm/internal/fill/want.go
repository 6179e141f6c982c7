package fill

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// Order is a download's demand for the whole of a resource.
type Order struct {
	Target
	Priority int
	// Attempts is how many tries in a row have failed so far, and MaxAttempts how many may.
	Attempts, MaxAttempts int
	// Response, if set, has been fetched already. Fetch takes it over.
	Response origin.Response
	// Check may refuse a version, as soon as its size is known.
	Check func(size int64) error
	// Report is told whenever the count of attempts changes. It must not block.
	Report func(attempts int, last error)
}

type want struct {
	Order
	s   *session
	err error
}

func (w *want) fail(err error) {
	w.err = cmp.Or(w.err, err)
	w.s.changed.Notify()
}

func (w *want) tried(err error, progressed, final bool) {
	if !progressed && !w.s.m.owner.Connection().Offline {
		w.Attempts++
	}
	w.Report(w.Attempts, err)
	if final || w.Attempts >= w.MaxAttempts {
		w.fail(err)
	}
}

func (w *want) progressed() {
	if w.Attempts > 0 {
		w.Attempts = 0
		w.Report(0, nil)
	}
}

// refused bears with a store whose room is only held by readers for now.
func (w *want) refused(s *session, err error) {
	switch {
	case !s.halted && s.refusals < w.MaxAttempts && !errors.Is(err, store.ErrTooLarge):
	case errors.Is(err, store.ErrTooLarge) || errors.Is(err, store.ErrNoRoom):
		w.fail(s.noSpace())
	default:
		w.fail(fault.New(fault.Storage, "%v", err))
	}
}

func (s *session) noSpace() error {
	st, v := s.m.store, s.version
	return NoSpace(st.Footprint(s.Key, max(v.Size, v.Stored.Len())), st.Room(v))
}

// NoSpace is the error of a download that does not fit.
func NoSpace(needed, available int64) error {
	return fault.New(fault.InsufficientSpace,
		"The download needs %d bytes, and %d are available. Delete or unpin something, or raise maxBytes.", needed, max(available, 0))
}

func (s *session) priority() int {
	priority := math.MinInt
	for _, w := range s.wants {
		priority = max(priority, w.Priority)
	}
	return priority
}

// Fetch returns once the resource is whole, or cannot become so. It needs the store's index.
func (m *Manager) Fetch(ctx context.Context, order Order) (*store.Version, error) {
	s := m.session(order.Target)
	w := &want{Order: order, s: s}
	if len(s.readers) == 0 && (s.Handle == nil || s.URL != order.URL) {
		s.Target = order.Target
	}
	if s.halted {
		s.halted, s.failures, s.retryAt = false, 0, time.Time{}
	}
	s.wants, s.refusals, s.restarts = append(s.wants, w), 0, 0
	defer func() {
		// What has arrived is stored while the session still has a reason to store it.
		for _, t := range s.transfers {
			t.closeBatch()
		}
		s.wants = slices.DeleteFunc(s.wants, func(other *want) bool { return other == w })
		s.review()
		m.wake()
	}()
	if order.Response != nil {
		s.start(httprange.Spec{Range: span.Range{End: span.Endless}}, nil, order.Response)
	}
	m.wake()

	var checked *store.Version
	for {
		v := s.version
		if v != nil && v != checked && v.Size >= 0 && !s.detached {
			if checked = v; !m.store.Fits(v) {
				w.fail(s.noSpace())
			}
			if err := order.Check(v.Size); err != nil {
				return nil, err
			}
		}
		switch {
		case v.Complete():
			return v, nil
		case w.err != nil:
			return nil, w.err
		case s.detached:
			return nil, store.ErrClosed
		}
		if err := m.turn.Wait(ctx, &s.changed); err != nil {
			return nil, err
		}
	}
}

// AcceptsRanges is what the origin's last answer for key showed. known is false if there was none.
func (m *Manager) AcceptsRanges(key string) (accepts, known bool) {
	s := m.serving[key]
	if s == nil || !s.access.reached || s.version == nil {
		return false, false
	}
	return s.honoursRange && s.style == byRanges, true
}

// StopFilling ends the background fill of key, until it is read again.
func (m *Manager) StopFilling(key string) {
	if v := m.store.Current(key); v != nil {
		v.Resource.Settled = true
		m.store.Changed()
	}
	if s := m.serving[key]; s != nil {
		s.filling = false
		m.wake()
	}
}
