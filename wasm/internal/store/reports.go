package store

import (
	"context"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Report is what has happened in the store beside what its callers asked for.
type Report struct {
	Events []event.Event
	// Lost is set if stored bytes went, and Wiped if the whole store did, with the user's data.
	Lost, Wiped bool
}

// reports gathers a Report until it is taken.
type reports struct {
	pending  Report
	reported turn.Signal
}

// emit keeps quiet about another account's resources.
func (s *Store) emit(e event.Event, reason, message string) {
	if e.URL != "" && !s.config.Router.Sees(e.URL) {
		return
	}
	e.Reason, e.Message, e.LimitBytes = reason, message, s.Index.Limit()
	s.pending.Events = append(s.pending.Events, e)
	s.reported.Notify()
}

func (r *reports) lost(wiped bool) {
	r.pending.Lost, r.pending.Wiped = true, r.pending.Wiped || wiped
	r.reported.Notify()
}

// TakeReport returns what has happened since it was last called.
func (r *reports) TakeReport() (taken Report) {
	taken, r.pending = r.pending, Report{}
	return taken
}

// AwaitReport returns once there is something to take, or false once the store is closed.
func (s *Store) AwaitReport() bool {
	_ = s.turn.Until(context.Background(), &s.reported, func() bool { return s.gate.closed || s.pending.Lost || len(s.pending.Events) > 0 })
	return !s.gate.closed
}
