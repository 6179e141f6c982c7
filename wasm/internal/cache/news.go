package cache

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	progressEvery = 250 * time.Millisecond
	// A warning about one resource is repeated at most once in repeatAfter.
	repeatAfter = time.Second
	// workSettles keeps the pause between two transfers from being reported as the end of work.
	workSettles = 50 * time.Millisecond
)

// Work is what the worker needs from its pages.
type Work struct {
	Type     event.Type `json:"type"`
	State    string     `json:"state"`
	Reading  bool       `json:"reading"`
	Revision int64      `json:"revision"`
}

// news throttles what goes to the pages.
type news struct {
	c      *Cache
	closed bool

	moved         map[*store.Version]bool
	progressAlarm *turn.Alarm
	warned        map[[3]string]bool
	warnAlarm     *turn.Alarm

	told      Work
	fetching  bool
	revisions event.Stamps
	workAlarm *turn.Alarm
}

func newNews(c *Cache) *news {
	n := &news{c: c, moved: map[*store.Version]bool{}, warned: map[[3]string]bool{}, told: Work{State: "idle"}}
	n.progressAlarm = c.turn.NewAlarm(func() {
		for v := range n.moved {
			n.flushProgress(v)
		}
	})
	n.warnAlarm = c.turn.NewAlarm(func() { clear(n.warned) })
	n.workAlarm = c.turn.NewAlarm(func() { n.work() })
	return n
}

func (n *news) emit(e event.Event) {
	switch e.Type {
	case event.Skipped, event.LimitReached, event.QuotaExceeded, event.WriteFailed:
		warning := [3]string{string(e.Type), e.Reason, e.URL}
		if n.warned[warning] {
			return
		}
		n.warned[warning] = true
		n.warnAlarm.Within(repeatAfter)
	default:
	}
	if e.LimitBytes >= span.Endless {
		e.LimitBytes = 0
	}
	(*wiring)(n.c).Log("%s: %s %s", e.URL, e.Type, e.Reason)
	n.c.host.Broadcast(e)
}

// progressed reports at once after a quiet spell, and otherwise with the next round.
func (n *news) progressed(v *store.Version) {
	n.moved[v], n.fetching = true, true
	if !n.progressAlarm.IsSet() {
		n.flushProgress(v)
	}
}

func (n *news) flushProgress(v *store.Version) {
	if n.moved[v] && v.Stored.Len() > 0 {
		e := v.Event(event.Progress)
		e.CachedBytes, e.Ranges = v.Stored.Len(), slices.Clone(v.Stored)
		n.c.host.Broadcast(e)
		n.progressAlarm.Within(progressEvery)
	}
	delete(n.moved, v)
}

func (n *news) workChanged() { n.workAlarm.Within(workSettles) }

// work returns the state, and tells the pages if it has changed.
func (n *news) work() Work {
	fills := n.c.fills.Work()
	own, background := n.c.downloads.Work()
	fetching := fills.Fetching || own
	work := Work{event.Work, "idle", fills.Reading, n.revisions.Next()}
	if fetching || fills.Reading || background {
		work.State = "busy"
	} else if fills.Held {
		work.State = "held"
	}
	if n.closed {
		return work
	}
	if work.State != n.told.State || work.Reading != n.told.Reading {
		n.c.host.Broadcast(work)
	}
	if n.fetching && !fetching {
		for v := range n.moved {
			n.flushProgress(v)
		}
		n.c.host.Broadcast(event.Event{Type: event.Idle})
	}
	n.told, n.fetching = work, fetching
	return work
}
