package download

import (
	"cmp"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/freshness"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Limits on the queue. A title counts as one file.
const (
	MaxDownloads = 1000
	MaxFiles     = 50000
)

const (
	// A finished download is kept, so that a page whose worker died can still learn the outcome.
	finishedLasts = 24 * time.Hour
	maxFinished   = 100
	// A finished download of more than manyFiles slows every start and every save. So it is kept only for
	// longListLasts, and a later download removes it once pages have had heardWithin to learn the outcome.
	longListLasts = 3 * time.Hour
	heardWithin   = 10 * time.Second
	// staleAfter is when a download that nothing has moved is given up.
	staleAfter = 30 * 24 * time.Hour
)

// Owner is what the queue asks of the rest of the cache.
type Owner interface {
	Report(Status)
	// Verified tells that v is whole and has passed its checks.
	Verified(v *store.Version)
	WorkChanged()
	Connection() fill.Connection
	// BackgroundBytes blocks. active is false if the browser has no such Background Fetch.
	BackgroundBytes(id string) (downloaded int64, active bool)
	// AbortBackground blocks.
	AbortBackground(id string)
}

// Parts are the rest of the cache, as the queue uses it.
type Parts struct {
	Turn    *turn.Turn
	Router  *route.Router
	Store   *store.Store
	Fills   *fill.Manager
	Checker *freshness.Checker
	Titles  Titles
	Saved   Saved
	Owner   Owner
}

// Queue holds the downloads. All its methods but Open need the store's index.
type Queue struct {
	Parts
	// downloads is in order of arrival. ranked has those that are not final, in the order to run them.
	downloads, ranked []*download
	// windows holds, by a title's key, what its player is about to need.
	windows map[string]manifest.Stretch

	claims      claims
	scheduler   scheduler
	journal     journal
	revisions   event.Stamps
	reportAlarm *turn.Alarm
}

// New returns an empty queue that fetches at most limit files at once.
func New(parts Parts, limit int) *Queue {
	q := &Queue{Parts: parts, windows: map[string]manifest.Stretch{}, claims: claims{parts.Store, map[string][]*job{}}}
	q.scheduler = scheduler{q: q, forPages: places{limit: limit}, forCompletions: places{limit: 1}}
	q.journal.init(q)
	q.reportAlarm = q.Turn.NewAlarm(q.reportProgress)
	return q
}

// Open reads the saved queue, and tells the store what to keep. It starts nothing.
func (q *Queue) Open() error {
	if err := q.journal.load(); err != nil {
		return err
	}
	q.sweep(longListLasts)
	for _, d := range q.ranked {
		for _, t := range d.titles {
			if t.planned && t.state != jobFailed && t.segments == nil {
				t.planned, t.state = false, jobPending
				if plan := q.Titles.Recall(t.key, &t.Title); plan.Files != nil {
					t.adopt(plan)
				}
			}
		}
		if d.hasUnplanned() {
			d.on(replan)
		}
	}
	return nil
}

// Wake takes up the downloads, and looks again at the connection and at the browser's Background Fetches.
func (q *Queue) Wake() {
	for _, d := range q.ranked {
		d.pollBackground()
		if d.waitingFor() != d.reported.wait {
			d.reported.stale = true
			q.reportAlarm.Within(reportEvery)
		}
	}
	q.scheduler.pass()
}

// Close stops the transfers and saves the queue, for another worker to take up.
func (q *Queue) Close() {
	q.scheduler.closed = true
	for _, d := range q.ranked {
		if d.stop(); d.is(surveying) {
			d.on(replan)
		}
	}
	q.scheduler.wake()
	q.await(func() bool { return !slices.ContainsFunc(q.ranked, func(d *download) bool { return d.running > 0 }) })
	_ = q.journal.Flush() // what was saved last is a state to resume from, too
}

// Work reports whether the worker has work of its own, and whether the browser has some for it.
func (q *Queue) Work() (own, background bool) {
	for _, d := range q.ranked {
		own = own || d.is(closing|surveying) || d.followsPlayer()
		background = background || d.is(delegated)
	}
	return own || q.scheduler.running > q.scheduler.inFill+q.scheduler.held, background
}

// Held reports whether a download waits for another connection, outside package fill.
func (q *Queue) Held() bool { return q.scheduler.held > 0 }

func (q *Queue) find(id string) *download {
	if i := slices.IndexFunc(q.downloads, func(d *download) bool { return d.id == id }); i >= 0 {
		return q.downloads[i]
	}
	return nil
}

// insert takes the place of any earlier download of the same set.
func (q *Queue) insert(d *download) {
	if old := q.find(d.id); old != nil {
		q.remove(old)
	}
	q.downloads = append(q.downloads, d)
	if !d.is(final) {
		for j := range d.jobs {
			q.claims.add(j)
		}
		q.rank()
	}
}

func (q *Queue) rank() {
	q.ranked = slices.DeleteFunc(slices.Clone(q.downloads), func(d *download) bool { return d.is(final) })
	order.By(q.ranked, func(a, b *download) int { return cmp.Compare(b.priority, a.priority) })
}

func (q *Queue) remove(d *download) {
	q.downloads = slices.DeleteFunc(q.downloads, func(other *download) bool { return other == d })
	q.journal.Changed()
	if !d.is(final) {
		d.on(pause)
		q.claims.release(d)
		q.rank()
	}
}

func (q *Queue) sweep(longLasts time.Duration) {
	finished := 0
	for _, d := range slices.Backward(slices.Clone(q.downloads)) {
		age := time.Since(d.changedAt)
		over := age > staleAfter && !d.isSaved()
		if d.is(final) {
			finished++
			over = age > finishedLasts || finished > maxFinished || len(d.items) > manyFiles && age > longLasts
		}
		if over {
			q.remove(d)
		}
	}
}

// Accepted is the answer to a Request.
type Accepted struct {
	Status Status `json:"status"`
	// Requests is what the page is to start as a Background Fetch.
	Requests []BackgroundRequest `json:"requests"`
}

// Add queues a download, or attaches to the unfinished one of the same set and resumes it. It
// returns once the download is saved.
func (q *Queue) Add(req Request) (Accepted, error) {
	d, err := req.download(q)
	if err != nil {
		return Accepted{}, err
	}
	return q.enqueue(d, req.Background)
}

func (q *Queue) enqueue(added *download, background bool) (accepted Accepted, err error) {
	d := q.find(added.id)
	for ; d != nil && d.is(closing); d = q.find(added.id) {
		q.await(func() bool { return !d.is(closing) })
	}
	if d == nil || !d.is(open) || !d.merge(added) {
		if err := q.CheckRoom(len(added.items)); err != nil {
			return accepted, err
		}
		d = added
		q.insert(d)
	}
	d.changed()
	q.sweep(heardWithin)
	if d == added && background && d.browserCanFetch() {
		accepted.Requests = d.delegate()
	}
	if accepted.Status, err = d.answer(); err != nil && d == added {
		q.remove(d)
	}
	return accepted, err
}

// CheckRoom fails if the queue cannot take another download of so many items.
func (q *Queue) CheckRoom(items int) error {
	for _, d := range q.ranked {
		items += len(d.items)
	}
	if len(q.ranked) >= MaxDownloads || items > MaxFiles {
		return fault.New(fault.InvalidArgument,
			"The queue is full: it holds at most %d downloads, with %d files in all. Wait for some to finish, or cancel them.", MaxDownloads, MaxFiles)
	}
	return nil
}

// answer returns the status after a page's call, once its change is saved and acted on.
func (d *download) answer() (Status, error) {
	err := d.q.journal.save()
	d.q.await(func() bool { return !d.q.scheduler.woken })
	status := d.status()
	if err == nil {
		d.report(status)
	}
	return status, err
}

// Control pauses, resumes or cancels a download, or takes it from the browser into our queue.
// A download that is final stays as it is.
func (q *Queue) Control(id, action string) (Status, error) {
	if !slices.Contains([]string{"pause", "resume", "cancel", "foreground"}, action) {
		return Status{}, fault.New(fault.InvalidArgument, "There is no download action %q.", action)
	}
	d := q.find(id)
	if d == nil {
		return Status{}, fault.New(fault.NotFound, "There is no download %q any more. Start it again.", id)
	}
	q.await(func() bool { return !d.is(closing) })
	switch {
	case d.is(final):
		return d.status(), nil
	case action == "cancel":
		return d.cancel()
	case action == "pause":
		d.halt(pause) // Background Fetch has no pause, so the download comes back to our queue
	case action == "resume":
		d.on(resume)
	default:
		d.on(takeBack)
	}
	return d.answer()
}
