package cache

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/skip"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	progressEvery = 250 * time.Millisecond
	// A warning about one resource is repeated at most once in repeatAfter.
	repeatAfter = time.Second
	// workReportDelay keeps the pause between two transfers from being reported as the end of work.
	workReportDelay = 50 * time.Millisecond
)

// Work is what the worker needs from its pages.
type Work struct {
	Type     event.Type `json:"type"`
	State    string     `json:"state"`
	Reading  bool       `json:"reading"`
	Revision int64      `json:"revision"`
}

// broadcaster throttles what goes to the pages.
type broadcaster struct {
	c      *Cache
	closed bool

	moved         map[*store.Version]bool
	progressAlarm *turn.Alarm
	warned        map[[3]string]bool
	warnAlarm     *turn.Alarm
	// skipped holds the last reason given for each resource.
	skipped skip.List

	told     Work
	fetching bool
	// passing is set while sw/ passes on a long response.
	passing   bool
	revisions event.Stamps
	workAlarm *turn.Alarm
}

func newBroadcaster(c *Cache) *broadcaster {
	b := &broadcaster{c: c, moved: map[*store.Version]bool{}, warned: map[[3]string]bool{}, skipped: skip.List{}, told: Work{State: "idle"}}
	b.progressAlarm = c.turn.NewAlarm(func() {
		for v := range b.moved {
			b.flushProgress(v)
		}
	})
	b.warnAlarm = c.turn.NewAlarm(func() { clear(b.warned) })
	b.workAlarm = c.turn.NewAlarm(func() { b.work() })
	return b
}

func (b *broadcaster) emit(e event.Event) {
	if e.Type == event.Skipped {
		b.skipped.Add(e.URL, skip.Entry{Reason: skip.Reason(e.Reason), Message: e.Message}, time.Now())
	}
	switch e.Type {
	case event.Skipped, event.LimitReached, event.QuotaExceeded, event.WriteFailed:
		warning := [3]string{string(e.Type), e.Reason, e.URL}
		if b.warned[warning] {
			return
		}
		b.warned[warning] = true
		b.warnAlarm.Within(repeatAfter)
	default:
	}
	if e.LimitBytes >= span.Endless {
		e.LimitBytes = 0
	}
	(*reporter)(b.c).Log("%s: %s %s", e.URL, e.Type, e.Reason)
	b.c.host.Broadcast(e)
}

// progressed reports at once after a quiet spell, and otherwise with the next round.
func (b *broadcaster) progressed(v *store.Version) {
	b.moved[v], b.fetching = true, true
	if !b.progressAlarm.IsSet() {
		b.flushProgress(v)
	}
}

func (b *broadcaster) flushProgress(v *store.Version) {
	if b.moved[v] && v.Stored.Len() > 0 {
		e := v.Event(event.Progress)
		e.CachedBytes, e.Ranges = v.Stored.Len(), slices.Clone(v.Stored)
		b.c.host.Broadcast(e)
		b.progressAlarm.Within(progressEvery)
	}
	delete(b.moved, v)
}

func (b *broadcaster) workChanged() { b.workAlarm.Within(workReportDelay) }

// work returns the state, and tells the pages if it has changed.
func (b *broadcaster) work() Work {
	fills := b.c.fills.Work()
	own, background := b.c.downloads.Work()
	fetching := fills.Fetching || own
	work := Work{event.Work, "idle", fills.Reading || b.passing, b.revisions.Next()}
	if fetching || work.Reading || background || b.c.saved.Retrying() {
		work.State = "busy"
	} else if fills.Held || b.c.downloads.Held() {
		work.State = "held"
	}
	if b.closed {
		return work
	}
	if work.State != b.told.State || work.Reading != b.told.Reading {
		b.c.host.Broadcast(work)
	}
	if b.fetching && !fetching {
		for v := range b.moved {
			b.flushProgress(v)
		}
		b.c.host.Broadcast(event.Event{Type: event.Idle})
	}
	b.told, b.fetching = work, fetching
	return work
}
