// Package retry decides when to try again.
package retry

import (
	"math/rand/v2"
	"time"
)

// Delay is the wait after the given number of failures in a row. It doubles from first up to 30
// seconds, and a random share of up to half is taken off so that clients spread out.
func Delay(first time.Duration, failures int) time.Duration {
	full := min(first<<min(max(failures-1, 0), 16), 30*time.Second)
	return full - rand.N(full/2)
}

const (
	breakAfter = 10
	probeEvery = 30 * time.Second
)

// Breaker stops background traffic to an origin that keeps failing. Its zero value lets it pass.
type Breaker struct {
	failures int
	probeAt  time.Time
}

// Failed counts a request that made no progress.
func (b *Breaker) Failed() {
	b.failures++
	b.Started()
}

// Reset lets traffic pass again.
func (b *Breaker) Reset() { *b = Breaker{} }

// Started notes a request. While the breaker is open that request is the probe, and the next waits.
func (b *Breaker) Started() {
	if b.failures >= breakAfter {
		b.probeAt = time.Now().Add(probeEvery)
	}
}

// NotBefore is the earliest time for the next background request.
func (b *Breaker) NotBefore() time.Time { return b.probeAt }
