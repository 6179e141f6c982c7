package fill

import (
	"errors"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/pace"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
)

// failure describes the transfer's error to package pace, which chooses whether and when to try again.
func (t *openTransfer) failure(err error) pace.Failure {
	failure := pace.Failure{Progressed: t.progressed, Beside: t.beside}
	var refusal *origin.Refusal
	if !errors.As(err, &refusal) {
		return failure
	}
	failure.RetryAfter = refusal.RetryAfter
	switch {
	case refusal.Overloaded():
		failure.Cause = pace.Overloaded
	case refusal.Passing():
		failure.Cause = pace.Unavailable
	case refusal.Status == 404:
		failure.Cause = pace.NotFound
	case refusal.Status == 410:
		failure.Cause = pace.Gone
	case refusal.Status == 0:
		failure.Cause = pace.Unusable
	default:
		failure.Cause = pace.Denied
	}
	return failure
}

// Temporary reports whether the request that brought err may do better later, and how long the origin asks us to wait.
func Temporary(err error) (wait time.Duration, temporary bool) {
	var refusal *origin.Refusal
	if errors.As(err, &refusal) {
		return refusal.RetryAfter, refusal.Passing()
	}
	return 0, fault.Is(err, fault.Network) || fault.Is(err, fault.NetworkTimeout)
}

func (f *fill) reached() bool {
	return f.version != nil || f.abilities.access.Credentials != transfer.Untried
}

// failed reports a transfer's failure to the origin's pace, and to the fill's readers and orders.
func (f *fill) failed(t *openTransfer, err error) {
	f.m.host.Log("%s: transfer failed at %d: %v", f.Key, t.pos, err)
	now, failure := time.Now(), t.failure(err)
	f.refusedLast = failure.Cause != pace.Broken
	f.schedule.pace.Note(now, failure)
	final := f.backoff.Retry(now, failure, pace.Fill{
		Ordered: len(f.orders) > 0, Listed: slices.ContainsFunc(f.orders, func(o *order) bool { return o.Listed }),
		Reached: f.reached(), NewerURL: t.url != f.URL,
	})
	for _, r := range f.readers {
		r.transferFailed(t, err)
	}
	if len(f.transfers) == 0 {
		for _, o := range f.orders {
			o.tried(err, t.progressed, final)
		}
	}
}

// progressed notes that the origin has sent bytes that we lacked. A wait that it asked for still holds.
func (f *fill) progressed() {
	f.backoff.Failures = 0
	f.schedule.pace.Recovered()
	for _, o := range f.orders {
		o.progressed()
	}
}

// waitsAtGaps reports whether the response stays open while its next bytes cannot be fetched. A media element that
// gets a network error fails for good, even with minutes of stored bytes yet to play.
func (r *Reader) waitsAtGaps() bool {
	return r.Use == origin.Media && r.version.HasFiles() && r.version.Size >= 0 && !r.f.abilities.unjoinable
}

// after is the reader as package pace sees it, when t has failed.
func (r *Reader) after(t *openTransfer) pace.Reader {
	return pace.Reader{
		Failures: r.failures, HasBytes: r.parts != nil && r.f.lacking(r.rest().First(1)).Empty(), WaitsAtGaps: r.waitsAtGaps(),
		Offline: r.f.schedule.connection.Offline, Reached: r.f.reached(), NewerURL: t.url != r.URL,
	}
}

// transferFailed acts on a failure, if the reader was counting on that transfer.
func (r *Reader) transferFailed(t *openTransfer, err error) {
	f, failure := r.f, t.failure(err)
	gap := f.lacking(r.rest())
	if f.skipped != nil && !r.started {
		r.fail(&PassOn{Access: f.abilities.access})
	}
	if r.err != nil || f.version != nil && (gap.Empty() || !t.rest().Has(gap.Start)) {
		return
	}
	if failure.Cause != pace.Broken && !r.started && !r.after(t).Ignores(failure) {
		if t.reader == r {
			r.fail(&PassOn{Access: f.abilities.access})
		}
		return // any other makes its own request, and gets the origin's answer for itself
	}
	if !t.progressed {
		r.failures++
	}
	wait, giveUp := r.after(t).Retry(failure)
	r.notBefore = time.Now().Add(wait)

	// A reader that has yet to reach the gap asks again when it gets there. One with no head yet reads nothing meanwhile.
	atGap := f.version == nil || r.parts == nil || gap.Start == r.rest().Start
	otherwiseComing := slices.ContainsFunc(f.transfers, func(other *openTransfer) bool { return other.rest().Has(gap.Start) })
	if giveUp && atGap && !otherwiseComing {
		r.fail(err)
	}
}
