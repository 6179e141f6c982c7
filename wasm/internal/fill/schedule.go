package fill

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/pace"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/plan"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	// fillLasts is how long an idle fill remembers what it has learnt.
	fillLasts    = time.Minute
	maxIdleFills = 256
	// closeTakes is how long an origin may go on counting a request that we have ended.
	closeTakes = 500 * time.Millisecond
)

// schedule is the fills of one origin, and the loop that plans for them.
type schedule struct {
	m      *Manager
	origin string
	fills  []*fill
	pace   pace.Pace
	// readerWaitedAt is when a reader last stopped waiting for the network, and stoppedAt when we
	// last ended a transfer early.
	readerWaitedAt, stoppedAt time.Time
	connection                Connection
	alarm                     *turn.Alarm
	woken, awaitsIndex        bool
}

func newSchedule(m *Manager, origin string) *schedule {
	s := &schedule{m: m, origin: origin, connection: m.host.Connection()}
	s.alarm = m.turn.NewAlarm(s.replan)
	return s
}

// wake has the plan made again once the caller has given up the turn.
func (s *schedule) wake() {
	if !s.woken {
		s.woken = true
		s.m.turn.Go(func() {
			if s.woken {
				s.replan()
			}
		})
	}
}

func (s *schedule) replan() {
	defer s.m.host.WorkChanged()
	s.noteConnection()
	var fills []*fill
	for _, f := range s.fills {
		if !f.awaitsDisk() {
			fills = append(fills, f)
		}
	}
	for _, f := range fills {
		f.followStore()
	}
	s.woken = false
	now := time.Now()
	states := make([]*plan.Resource, len(fills))
	for i, f := range fills {
		states[i] = stateOf(f)
	}
	decided := plan.Decide(plan.Origin{
		Rate: s.pace.Rate, Latency: s.pace.Latency, Connections: s.pace.Connections(now),
		NotBefore: s.pace.NotBefore(), OneAtATime: s.pace.BreakerOpen(), ReaderWaitedAt: s.readerWaitedAt,
		Stall: s.m.stall,
	}, states, now)
	// End transfers before starting any, in case the origin limits connections.
	for i, f := range fills {
		steer(f, decided.Decisions[i].Steps)
	}
	for i, f := range fills {
		carryOut(f, decided.Decisions[i])
		hold(f, states[i])
	}
	if !decided.LookAgain.IsZero() {
		s.alarm.Within(decided.LookAgain.Sub(now))
	}
	for i, f := range fills {
		if !f.active() && !states[i].Unfinished() {
			s.retire(f)
		}
	}
	if len(s.fills) == 0 && len(s.m.schedules) > maxIdleFills {
		delete(s.m.schedules, s.origin)
	}
}

// noteConnection gives everything that has failed a fresh start on a new connection.
func (s *schedule) noteConnection() {
	now := s.m.host.Connection()
	if now == s.connection {
		return
	}
	s.connection = now
	s.pace.Recovered()
	for _, f := range s.fills {
		if !f.backoff.Halted() {
			f.backoff = pace.Backoff{}
		}
		for _, r := range f.readers {
			r.notBefore = time.Time{}
		}
	}
}

// retire removes an idle fill. An incomplete one stays for a while, so that what it has learnt of the origin is
// kept.
func (s *schedule) retire(f *fill) {
	v := f.version
	left := max(fillLasts-time.Since(f.usedAt), time.Until(f.backoff.NotBefore()))
	if left > 0 && f.role != detached && !v.Complete() && (v == nil || v.Size >= 0) && len(s.fills) < maxIdleFills {
		s.alarm.Within(left)
		return
	}
	s.fills = slices.DeleteFunc(s.fills, func(other *fill) bool { return other == f })
	if f.unlist(); v != nil {
		s.m.store.Index.Release(v)
	}
}

// indexLoaded reports whether the budget is known, and otherwise has the plan made again when it is.
func (s *schedule) indexLoaded() bool {
	if !s.m.store.Loaded() && !s.awaitsIndex {
		s.awaitsIndex = true
		s.m.turn.Go(func() {
			if s.m.store.AwaitIndex() != nil {
				for _, f := range s.fills {
					f.backoff.Halt()
				}
			}
			s.awaitsIndex = false
			s.wake()
		})
	}
	return s.m.store.Loaded()
}

// connections counts our requests that the origin may take to be open.
func (s *schedule) connections() (n int) {
	for _, f := range s.fills {
		n += len(f.transfers)
	}
	if time.Since(s.stoppedAt) < closeTakes {
		n++
	}
	return n
}
