package download

import (
	"context"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/pace"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// task is what the scheduler runs: a file, a segment, or the planning of a title.
type task interface {
	base() *job
	run(ctx context.Context) error
	// end takes the outcome of a run that was not interrupted.
	end(err error)
}

// item is a file or a title.
type item interface {
	task
	// name tells what is asked for, whatever the URL's signature.
	name() string
	// next returns the task that could start, or nil.
	next() task
	// renew takes a newer request for an item of the same name.
	renew(newer item, wasPaused bool)
}

type jobState string

const (
	jobPending jobState = "pending"
	jobWritten jobState = "written"
	jobFailed  jobState = "failed"
)

// job is what files, titles and segments have in common.
type job struct {
	download *download
	// item is the job itself, or for a segment its title.
	item     *job
	url, key string
	state    jobState
	// loaded and total count bytes. total is 0 while it is unknown.
	loaded, total int64
	attempts      int
	err           *fault.Error
	// ranges is "yes", "no", or empty before the origin has answered.
	ranges string
	// kept is what was stored without this download, and so outlives its cancelling.
	kept span.Set
	// checked is set if the bytes have to pass a check.
	checked bool
	// unpinned is set by an unpin call, which outweighs the download's pin option. deleted is set
	// by delete and clear, after which the URL is not saved.
	unpinned, deleted bool
	// optional is set on an item that may fail without failing its download.
	optional bool

	// cancel is set while it runs, and placed while it also has one of the scheduler's places.
	cancel context.CancelFunc
	placed bool
	// held is set while it waits for another connection, outside a fill.
	held bool
}

func (j *job) base() *job { return j }

func (j *job) wanted() bool { return j.state == jobPending && j.item.state == jobPending }

func (j *job) startable() bool { return j.wanted() && j.cancel == nil }

func (j *job) holds() bool { return j.state != jobFailed && j.item.state != jobFailed }

func (j *job) pins() bool { return j.holds() && j.download.pin && !j.item.unpinned }

// failure is nil unless the job has failed.
func (j *job) failure() error {
	if j.state == jobFailed && j.err != nil {
		return j.err
	}
	return nil
}

// interrupt ends the run, if there is one. The job stays pending.
func (j *job) interrupt() {
	if j.cancel != nil {
		j.cancel()
	}
}

// stop also ends a fill that would go on without the download.
func (j *job) stop() {
	if j.interrupt(); j.state != jobWritten {
		j.download.q.Fills.StopFilling(j.key)
	}
}

// record gives the job its outcome. What a failed one brought stays, unpinned, for the next try.
func (j *job) record(err error) {
	j.state, j.err = jobWritten, fault.From(err)
	if err != nil {
		j.state = jobFailed
		j.stop()
		j.download.q.claims.tellStore(j.key)
	}
	j.download.changed()
}

func (j *job) maxAttempts() int {
	if j.item.optional {
		return min(j.download.maxAttempts, optionalAttempts)
	}
	return j.download.maxAttempts
}

func (j *job) reset() { j.state, j.attempts, j.err = jobPending, 0, nil }

// tried notes how many tries in a row have failed, where the page sees it.
func (j *job) tried(attempts int, last error) {
	j.attempts, j.err = attempts, fault.From(last)
	if j.item.state == jobPending {
		j.item.attempts, j.item.err = j.attempts, j.err
	}
	j.download.changed()
}

// awaitConnection returns once the job's folder may use the network, or ctx has ended.
func (j *job) awaitConnection(ctx context.Context) error {
	q := j.download.q
	match, taken := q.Router.Match(j.url)
	j.held, q.scheduler.held = true, q.scheduler.held+1
	defer func() { j.held, q.scheduler.held = false, q.scheduler.held-1 }()
	q.Owner.WorkChanged()
	return q.Turn.Until(ctx, &q.scheduler.ran, func() bool { return !taken || !q.Owner.Connection().Holds(match.Folder) })
}

// retry repeats a request of our own after the failures for which a transfer would be repeated.
func (j *job) retry(ctx context.Context, try func() error) error {
	q := j.download.q
	for {
		err := try()
		wait, temporary := fill.Temporary(err)
		if !temporary || ctx.Err() != nil {
			return err
		}
		if !q.Owner.Connection().Offline {
			j.attempts++
		}
		j.tried(j.attempts, err)
		wait = max(wait, pace.Delay(pace.FirstDelay, j.attempts))
		if j.attempts >= j.maxAttempts() || q.Turn.Sleep(ctx, wait) != nil || j.awaitConnection(ctx) != nil {
			return err
		}
	}
}
