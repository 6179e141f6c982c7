// Package turn gives the core's state one owner at a time.
//
// A goroutine touches that state only while it has the turn, and gives the turn up only inside
// Block and the waits built on it. Code between two such calls is therefore atomic, and anything
// read before one must be checked again after it. Every method but Do and Go needs the turn.
package turn

import (
	"context"
	"sync"
	"time"
)

// Turn is the right to run. Its zero value is free.
type Turn struct{ mu sync.Mutex }

// Do waits for the turn and runs f with it.
func (t *Turn) Do(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f()
}

// Go runs f with the turn, in a new goroutine.
func (t *Turn) Go(f func()) { go t.Do(f) }

// Block runs f, which must not touch shared state, while others have the turn.
func (t *Turn) Block(f func()) {
	t.mu.Unlock()
	defer t.mu.Lock()
	f()
}

// Signal wakes every goroutine that waits on it. Its zero value is ready.
type Signal struct{ fired chan struct{} }

// Notify wakes the current waiters.
func (s *Signal) Notify() {
	if s.fired != nil {
		close(s.fired)
		s.fired = nil
	}
}

// Wait returns after the next Notify, or with ctx's error.
func (t *Turn) Wait(ctx context.Context, s *Signal) error {
	if s.fired == nil {
		s.fired = make(chan struct{})
	}
	fired := s.fired
	t.Block(func() {
		select {
		case <-fired:
		case <-ctx.Done():
		}
	})
	return ctx.Err()
}

// Until waits on s until done reports true, or returns ctx's error.
func (t *Turn) Until(ctx context.Context, s *Signal, done func() bool) error {
	for !done() {
		if err := t.Wait(ctx, s); err != nil {
			return err
		}
	}
	return nil
}

// Sleep returns after d, or with ctx's error.
func (t *Turn) Sleep(ctx context.Context, d time.Duration) error {
	timed, stop := context.WithTimeout(ctx, d)
	defer stop()
	t.Block(func() { <-timed.Done() })
	return ctx.Err()
}

// Each calls f for 0 ≤ i < n, with at most width calls blocked at once.
func (t *Turn) Each(n, width int, f func(i int)) {
	next := 0
	work := func() {
		for next < n {
			next++
			f(next - 1)
		}
	}
	var helpers sync.WaitGroup
	for range min(n, width) - 1 {
		helpers.Go(func() { t.Do(work) })
	}
	work()
	if n > 1 {
		t.Block(helpers.Wait)
	}
}

// Gate lets one goroutine at a time, in order of arrival, through code that blocks.
type Gate struct{ last chan struct{} }

// Enter waits for those who came earlier. The caller must call leave.
func (t *Turn) Enter(g *Gate) (leave func()) {
	before, mine := g.last, make(chan struct{})
	g.last = mine
	if before != nil {
		t.Block(func() { <-before })
	}
	return func() {
		if g.last == mine {
			g.last = nil
		}
		close(mine)
	}
}
