package fill

import (
	"cmp"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/retry"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// maxBackground leaves readers two of the six connections that HTTP/1.1 gets.
	maxBackground = 4
	maxFills      = 2

	// A request is sized to last about requestLasts, which bounds what an engine without
	// back-pressure reads after we have stopped.
	requestLasts      = 2 * time.Second
	minRequestBytes   = 256 << 10
	firstRequestBytes = 2 << 20
	maxRequestBytes   = 32 << 20
	// rateSettles is how long a body must have run before its rate means anything.
	rateSettles = 50 * time.Millisecond

	// Fills wait until readers have been fed for quietFor, but not for one stuck for stuckAfter.
	quietFor   = 100 * time.Millisecond
	stuckAfter = 3 * time.Second
	// headStart is how long downloads leave a new reader alone.
	headStart = time.Second
	// sessionLasts is how long an idle session remembers what it has learnt.
	sessionLasts    = time.Minute
	maxIdleSessions = 256
)

// host is what the sessions of one origin share.
type host struct {
	breaker retry.Breaker
	// rate is in bytes a second, and 0 until it has been measured.
	rate    float64
	latency time.Duration
	// waiting counts the readers that wait for the network.
	waiting               int
	hungryAt, newReaderAt time.Time
}

// bytesIn is how much the link carries in d.
func (h *host) bytesIn(d time.Duration) int64 { return int64(h.rate * d.Seconds()) }

func (h *host) requestBytes() int64 {
	if h.rate == 0 {
		return firstRequestBytes
	}
	return min(max(h.bytesIn(requestLasts+4*h.latency), minRequestBytes), maxRequestBytes)
}

func (h *host) quietAt() time.Time {
	if h.waiting > 0 {
		return h.hungryAt.Add(stuckAfter)
	}
	return h.hungryAt.Add(quietFor)
}

// wake has the scheduler run once the caller has given up the turn.
func (m *Manager) wake() {
	if !m.woken {
		m.woken = true
		m.turn.Go(m.schedule)
	}
}

// Wake looks at the connection again, and starts what it allows.
func (m *Manager) Wake() { m.schedule() }

// load counts the transfers that no reader is waiting for.
type load struct {
	byHost, downloadsByHost map[*host]int
	fills                   int
}

func (l *load) add(s *session) {
	l.byHost[s.host]++
	if len(s.wants) > 0 {
		l.downloadsByHost[s.host]++
	} else {
		l.fills++
	}
}

// schedule ends the transfers that are no longer wanted, and starts the background ones that are due.
func (m *Manager) schedule() {
	m.woken = false
	defer m.owner.WorkChanged()
	if len(m.sessions) == 0 {
		return
	}
	m.noteConnection()
	current := load{byHost: map[*host]int{}, downloadsByHost: map[*host]int{}}
	sessions := slices.Clone(m.sessions)
	for _, s := range sessions {
		if s.version != nil && s.version.Gone {
			s.outlive()
		}
		if len(s.transfers) > 0 {
			s.review()
		}
		for _, t := range s.transfers {
			if t.interest() != wantedByReader {
				current.add(s)
			}
		}
	}
	order.By(sessions, func(a, b *session) int {
		return cmp.Or(cmp.Compare(b.priority(), a.priority()), b.usedAt.Compare(a.usedAt))
	})
	for _, s := range sessions {
		s.announceTooLarge()
		s.advance(&current)
		s.hold()
	}
	m.retire()
}

// outlive handles a version that the store has let go: a download begins another.
func (s *session) outlive() {
	if len(s.wants) > 0 && !s.detached {
		s.discard(nil)
	} else {
		s.detach()
	}
}

func (m *Manager) noteConnection() {
	now := m.owner.Connection()
	if now == m.connection {
		return
	}
	m.connection = now
	for _, s := range m.sessions {
		s.host.breaker.Reset()
		if !s.halted {
			s.failures, s.retryAt = 0, time.Time{}
		}
	}
}

func (s *session) announceTooLarge() {
	if v := s.version; v != nil && s.stores() && !s.announced.tooLarge && !s.m.store.Fits(v) {
		s.announced.tooLarge = true
		s.m.Explain(s.Target, TooLarge, s.Key+" is larger than the room in the budget, so at most a moving window of it is stored. Raise maxBytes or maxCacheFraction.")
	}
}

// goal returns the next bytes to fetch in the background. urgent ones are just ahead of a reader.
func (s *session) goal() (gap span.Range, urgent bool) {
	if s.halted || s.m.closed {
		return gap, false
	}
	// Topping up a little at a time would leave many small files.
	ahead := s.readAhead()
	if gap = s.unclaimed(ahead); !gap.Empty() && s.style == byRanges && (gap.End < ahead.End || gap.End == s.size() || gap.Len() >= ahead.Len()/8) {
		return gap, true
	}
	if !s.wantsAll() {
		return span.Range{}, false
	}
	if v := s.version; v != nil && v.Size == 0 && !v.HasFiles() && len(s.batches) == 0 {
		return span.Range{End: 1}, false
	}
	if gap = s.unclaimed(span.Range{Start: s.run.pos, End: span.Endless}); gap.Empty() || s.version == nil {
		gap = s.unclaimed(span.Range{End: span.Endless})
	}
	return gap, false
}

// advance starts the session's next background transfer, or sets the alarm for when it may.
func (s *session) advance(current *load) {
	m := s.m
	gap, urgent := s.goal()
	if gap.Empty() || s.held() || !s.mayAddTransfer(urgent) || s.unwritten() > m.store.SpanBytes() {
		return
	}
	if !m.store.Loaded() {
		s.awaitIndex()
		return
	}
	downloading := len(s.wants) > 0
	if current.byHost[s.host] >= maxBackground || !downloading && !urgent && current.fills >= maxFills {
		return
	}
	notBefore := []time.Time{s.retryAt, s.host.breaker.NotBefore()}
	if quiet := s.host.quietAt(); !urgent {
		// Beside a hungry reader one download at a time goes on, or a long film would stop them all.
		if start := s.host.newReaderAt.Add(headStart); downloading && current.downloadsByHost[s.host] == 0 && start.Before(quiet) {
			quiet = start
		}
		notBefore = append(notBefore, quiet)
	}
	if wait := time.Until(slices.MaxFunc(notBefore, time.Time.Compare)); wait > 0 {
		m.scheduler.Within(min(wait, max(quietFor, time.Until(s.retryAt))))
		return
	}

	gap = gap.First(min(s.host.requestBytes(), max(8*s.lastRequestBytes, firstRequestBytes)))
	if v := s.version; v != nil {
		if err := m.store.CanTake(v, min(gap.Len(), m.store.SpanBytes())); err != nil {
			s.refused(err)
			m.wake()
			return
		}
	}
	if !s.announced.fill && !downloading && s.version != nil {
		s.announced.fill = true
		m.owner.Emit(s.version.Event(event.FillStarted))
	}
	s.host.breaker.Started()
	s.start(httprange.Spec{Range: gap}, nil, nil)
	current.add(s)
}

// mayAddTransfer allows one background transfer at a time, and beside a reader's only read-ahead,
// once that nears its end: any sooner, it would take half of the link from the reader.
func (s *session) mayAddTransfer(urgent bool) bool {
	return !slices.ContainsFunc(s.transfers, func(t *transfer) bool {
		return !urgent || t.whole || t.starter == nil || s.version == nil || !t.nearsEnd()
	})
}

func (s *session) awaitIndex() {
	if s.awaitsIndex {
		return
	}
	s.awaitsIndex = true
	s.m.turn.Go(func() {
		if err := s.m.store.AwaitIndex(); err != nil {
			s.halted = true
		}
		s.awaitsIndex = false
		s.m.wake()
	})
}

// giveWay ends the background transfers that would slow down a reader who has just begun to wait.
// The downloads of other resources are left to finish their request.
func (s *session) giveWay() {
	for _, other := range s.m.sessions {
		if other.host != s.host || other != s && len(other.wants) > 0 {
			continue
		}
		for _, t := range slices.Clone(other.transfers) {
			nearlyDone := t.rest().Len() <= max(nearBytes, s.host.bytesIn(quietFor))
			if !t.whole && !nearlyDone && t.interest() != wantedByReader {
				t.end(nil)
			}
		}
	}
}

// retire forgets the sessions that have nothing left to do or to remember.
func (m *Manager) retire() {
	var retired []*session
	m.sessions = slices.DeleteFunc(m.sessions, func(s *session) bool {
		if gap, _ := s.goal(); s.active() || !gap.Empty() {
			return false
		}
		v := s.version
		left := max(sessionLasts-time.Since(s.usedAt), time.Until(s.retryAt))
		if left > 0 && !s.detached && !v.Complete() && (v == nil || v.Size >= 0) && len(m.sessions) < maxIdleSessions {
			m.scheduler.Within(left)
			return false
		}
		retired = append(retired, s)
		return true
	})
	for _, s := range retired {
		if s.unlist(); s.version != nil {
			m.store.Release(s.version)
		}
	}
	if len(m.sessions) == 0 && len(m.hosts) > maxIdleSessions {
		clear(m.hosts)
	}
}

// Work is what the sessions are doing.
type Work struct {
	// Reading is set while a response is open, and Fetching while bytes are moving or about to.
	Reading, Fetching bool
	// Held is set while background traffic waits for another connection.
	Held bool
}

// Work sums up the sessions.
func (m *Manager) Work() (w Work) {
	for _, s := range m.sessions {
		gap, _ := s.goal()
		w.Reading = w.Reading || len(s.readers) > 0
		w.Held = w.Held || !gap.Empty() && s.held()
		w.Fetching = w.Fetching || len(s.transfers) > 0 || !gap.Empty() && !s.held() ||
			slices.ContainsFunc(s.batches, func(b *batch) bool { return b.state == beingWritten })
	}
	return w
}
