// Package pace learns about one origin: its speed, how long it wants us to wait, and how many connections it
// allows. It knows nothing of resources, does no I/O, and is told the time.
package pace

import (
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/clock"
)

const (
	// breakAfter failures in a row stop background requests, but for one in each probeEvery.
	breakAfter = 10
	probeEvery = 30 * time.Second
	// holdAtMost bounds how long one resource's Retry-After holds up the others.
	holdAtMost = 5 * time.Minute
	// limitLasts is how long a limit on connections holds.
	limitLasts = 5 * time.Minute
	// RateNeeds is how long a body must have run before its rate means anything.
	RateNeeds = 100 * time.Millisecond
	// rateBytes is the least that a finished body must have for its rate to count.
	rateBytes = 256 << 10
	// After quickFiles in a row have each taken under quickFile, a body of up to atOnceAtMost is read as one Blob.
	// That is faster, as it never enters the worker, but it shows no progress.
	quickFiles   = 4
	quickFile    = time.Second
	atOnceAtMost = 1 << 20
)

// Pace is what is known of one origin. Its zero value knows nothing, and holds nothing back.
type Pace struct {
	// Rate is in bytes a second, and 0 until it has been measured.
	Rate    float64
	Latency time.Duration

	failures    int
	probeAt     time.Time
	heldUntil   time.Time
	connections int
	limitEnds   time.Time
	quick       int
	quickBytes  int64
}

// Measure takes the bytes that a body has brought in the time that it has been read.
func (p *Pace) Measure(bytes int64, elapsed time.Duration, ended bool) {
	if elapsed > RateNeeds || ended && bytes >= rateBytes {
		p.Rate = float64(bytes) / max(elapsed, time.Millisecond).Seconds()
	}
}

// Fetched notes a whole file, and the time from its request to its end.
func (p *Pace) Fetched(size int64, took time.Duration) {
	if p.quick++; took >= quickFile {
		p.quick = 0
	}
	p.quickBytes = min(int64(float64(size)*quickFile.Seconds()/max(took, time.Millisecond).Seconds()), atOnceAtMost)
}

// Broke notes a transfer that failed, whatever it brought.
func (p *Pace) Broke() { p.quick = 0 }

// AtOnceBytes is the longest body that can be expected within a second, or 0 if that is not known.
func (p *Pace) AtOnceBytes() int64 {
	if p.quick < quickFiles {
		return 0
	}
	return p.quickBytes
}

// Started notes a background request. While the breaker is open it is the probe, and the next waits.
func (p *Pace) Started(now time.Time) {
	if p.failures >= breakAfter {
		p.probeAt = now.Add(probeEvery)
	}
}

// Failed counts a request that brought nothing.
func (p *Pace) Failed(now time.Time) {
	p.failures++
	p.Started(now)
}

// Recovered closes the breaker. A wait that the origin asked for still holds.
func (p *Pace) Recovered() { p.failures, p.probeAt = 0, time.Time{} }

// Overloaded takes a 429 or a 503, and the count of our other requests that were open beside it.
func (p *Pace) Overloaded(now time.Time, retryAfter time.Duration, others int) {
	p.heldUntil = clock.Later(p.heldUntil, now.Add(min(retryAfter, holdAtMost)))
	if others > 0 {
		if limit := p.Connections(now); limit > 0 {
			others = min(others, limit)
		}
		p.connections, p.limitEnds = others, now.Add(limitLasts)
	}
}

// Connections is how many requests the origin takes at once, or 0 if it has shown no limit.
func (p *Pace) Connections(now time.Time) int {
	if now.Before(p.limitEnds) {
		return p.connections
	}
	return 0
}

// HeldUntil is the end of the origin's Retry-After.
func (p *Pace) HeldUntil() time.Time { return p.heldUntil }

// NotBefore is the earliest time for the next background request.
func (p *Pace) NotBefore() time.Time { return clock.Later(p.heldUntil, p.probeAt) }

// BreakerOpen reports whether background requests go one at a time.
func (p *Pace) BreakerOpen() bool { return p.failures >= breakAfter }
