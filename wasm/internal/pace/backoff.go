package pace

import (
	"math/rand/v2"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/clock"
)

// Delay is the wait after the given number of failures in a row. It doubles from first up to 30
// seconds, and a random share of up to half is taken off so that clients spread out.
func Delay(first time.Duration, failures int) time.Duration {
	full := min(first<<min(max(failures-1, 0), 16), 30*time.Second)
	return full - rand.N(full/2)
}

// FirstDelay is the wait after the first failure of background work.
const FirstDelay = 500 * time.Millisecond

// Backoff spaces the tries of one piece of background work. Its zero value lets it start.
type Backoff struct {
	// Failures counts the tries in a row that brought nothing.
	Failures  int
	notBefore time.Time
	// halted is set by a failure that waiting does not mend.
	halted bool
}

// Failed holds the work for a delay that grows with Failures, and for atLeast.
func (b *Backoff) Failed(now time.Time, progressed bool, atLeast time.Duration) {
	if !progressed {
		b.Failures++
	}
	b.notBefore = clock.Later(b.notBefore, now.Add(max(Delay(FirstDelay, b.Failures), atLeast)))
}

// Halt stops the work until Renew.
func (b *Backoff) Halt() { b.halted = true }

// Halted reports whether the work is stopped.
func (b *Backoff) Halted() bool { return b.halted }

// Renew lifts a halt whose wait is over.
func (b *Backoff) Renew(now time.Time) { b.halted = b.halted && now.Before(b.notBefore) }

// NotBefore is the earliest time for the next try.
func (b *Backoff) NotBefore() time.Time { return b.notBefore }
