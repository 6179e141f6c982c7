package pace

import "time"

const (
	// FillTries is how often a fill fails in a row before it waits for the next read.
	FillTries = 20
	// notFoundLasts is how long fills leave alone what the origin says is not there.
	notFoundLasts = 5 * time.Minute

	// readerTries is how often a reader's request may fail in a row, unless it waits at a gap.
	readerTries = 3
	// ReaderDelay is the wait after a reader's first failure.
	ReaderDelay = 100 * time.Millisecond
	// A reader waits out a Retry-After of up to readerWaitsAtMost. At a gap it tries again every gapDelay.
	readerWaitsAtMost = 3 * time.Second
	gapDelay          = 2 * time.Second
)

// Cause is why a request failed.
type Cause int

const (
	// Broken is a request with no answer, or a body that did not arrive as announced.
	Broken Cause = iota
	// Unavailable is a server's or a gateway's error, or a page in place of the file.
	Unavailable
	// Overloaded is a 429 or a 503.
	Overloaded
	// NotFound is a 404.
	NotFound
	// Gone is a 410.
	Gone
	// Denied is any other answer that the same request would get again.
	Denied
	// Unusable is an answer whose status we cannot see.
	Unusable
)

// Temporary reports whether the origin answered, and the same request may do better later.
func (c Cause) Temporary() bool { return c == Unavailable || c == Overloaded }

// Failure is a request that ended badly.
type Failure struct {
	Cause
	RetryAfter time.Duration
	// Progressed is set if it first brought bytes that we lacked.
	Progressed bool
	// Beside counts our other requests that the origin had open.
	Beside int
}

// Fill is the background work on the resource whose request failed.
type Fill struct {
	// Ordered is set if a download waits for it, and Listed if that has the URL from a manifest.
	Ordered, Listed bool
	// Reached is set once the origin has answered for it.
	Reached bool
	// NewerURL is set if a request has come meanwhile, with a signature that may still be good.
	NewerURL bool
}

// Retry holds the fill's background work after a failure, or halts it. final is set if downloads
// are to fail too, whatever attempts they have left.
func (b *Backoff) Retry(now time.Time, failure Failure, fill Fill) (final bool) {
	wait := failure.RetryAfter
	switch {
	case failure.Cause == NotFound && fill.Listed: // it may be yet to be transcoded
	case failure.Cause == NotFound, failure.Cause == Gone:
		wait, final = notFoundLasts, !fill.NewerURL
	case failure.Cause == Denied:
		final = !fill.NewerURL
	}
	b.Failed(now, failure.Progressed, wait)
	if final || !fill.Ordered && (b.Failures >= FillTries || !fill.Reached) {
		b.Halt()
	}
	return final
}

// Note takes what a failure tells of the whole origin.
func (p *Pace) Note(now time.Time, failure Failure) {
	p.Broke()
	if failure.Cause == Overloaded {
		p.Overloaded(now, failure.RetryAfter, failure.Beside)
	}
	if !failure.Progressed && (failure.Cause == Broken || failure.Temporary()) {
		p.Failed(now)
	}
}

// Reader is a page's response that was counting on the request that failed.
type Reader struct {
	// Failures counts its requests in a row that brought nothing.
	Failures int
	// HasBytes is set if its next byte is at hand.
	HasBytes bool
	// WaitsAtGaps is set if it stays open while the origin is away.
	WaitsAtGaps bool
	Offline     bool
	// Reached and NewerURL are as for a Fill.
	Reached, NewerURL bool
}

// Ignores reports whether a reader that has not sent its head yet keeps trying, instead of giving its page the
// origin's error.
func (r Reader) Ignores(failure Failure) bool {
	// Without the worker, our other requests would not have been open to overload the origin.
	ourFault := failure.Cause == Overloaded && failure.Beside > 0
	switch {
	case failure.Cause == Broken:
		return false
	case r.HasBytes:
		return true
	case ourFault && r.Failures < readerTries-1 && failure.RetryAfter <= readerWaitsAtMost:
		return true
	default:
		return r.WaitsAtGaps && failure.Temporary()
	}
}

// Retry returns the wait before the reader's next request, and whether it does better to fail.
// r.Failures includes this failure.
func (r Reader) Retry(failure Failure) (wait time.Duration, giveUp bool) {
	wait = Delay(ReaderDelay, r.Failures)
	if r.WaitsAtGaps {
		wait = min(wait, gapDelay)
	}
	wait = max(wait, failure.RetryAfter)
	switch {
	case failure.Cause != Broken && !failure.Temporary() && !r.NewerURL:
		return wait, true
	case r.WaitsAtGaps:
		return wait, false
	default:
		return wait, r.Failures >= readerTries || wait > readerWaitsAtMost || r.Offline || !r.Reached
	}
}
