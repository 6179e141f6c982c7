package download

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/freshness"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Limits on the queue.
const (
	MaxDownloads = 1000
	MaxFiles     = 50000
)

const (
	defaultAttempts = 10
	reportEvery     = 250 * time.Millisecond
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
	Owner   Owner
}

// Queue runs downloads by priority and then in order of arrival. All but Open need the store's index.
type Queue struct {
	turn    *turn.Turn
	router  *route.Router
	store   *store.Store
	fills   *fill.Manager
	checker *freshness.Checker
	owner   Owner
	keeper  record.Keeper

	downloads []*download
	// unfinished holds, by key, the files of the downloads that are not final.
	unfinished                 map[string][]*file
	places, running, verifying int
	closed                     bool

	changed                turn.Signal
	revisions              event.Stamps
	saveAlarm, reportAlarm *turn.Alarm
}

// New returns an empty queue that fetches at most places files at once.
func New(parts Parts, places int) *Queue {
	q := &Queue{
		turn: parts.Turn, router: parts.Router, store: parts.Store, fills: parts.Fills, checker: parts.Checker, owner: parts.Owner,
		unfinished: map[string][]*file{}, places: places,
	}
	q.keeper = record.Keeper{Slots: record.Slots{Files: q.store, Name: "downloads"}, Turn: q.turn, Encode: q.encode}
	q.saveAlarm = q.turn.NewAlarm(func() { _ = q.keeper.Flush() }) // the next change tries again
	q.reportAlarm = q.turn.NewAlarm(q.reportProgress)
	return q
}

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
	if !d.final() {
		for _, f := range d.files {
			q.unfinished[f.key] = append(q.unfinished[f.key], f)
			q.keep(f.key)
		}
	}
}

func (q *Queue) remove(d *download) {
	q.downloads = slices.DeleteFunc(q.downloads, func(other *download) bool { return other == d })
	q.keeper.Changed()
	for _, f := range d.files {
		q.letGo(f)
	}
}

// letGo ends a file's claim on its resource.
func (q *Queue) letGo(f *file) {
	if rest := slices.DeleteFunc(q.unfinished[f.key], func(other *file) bool { return other == f }); len(rest) > 0 {
		q.unfinished[f.key] = rest
	} else {
		delete(q.unfinished, f.key)
	}
	q.keep(f.key)
}

func (q *Queue) keep(key string) { q.store.Keep(key, q.Holds(key)) }

func (q *Queue) anyFile(key string, test func(*file) bool) bool {
	return slices.ContainsFunc(q.unfinished[key], test)
}

// Holds reports whether an unfinished download needs key to stay, whether or not it pins it.
func (q *Queue) Holds(key string) bool {
	return q.anyFile(key, func(f *file) bool { return f.state != failed })
}

// Pins reports whether an unfinished download is going to pin key.
func (q *Queue) Pins(key string) bool {
	return q.anyFile(key, func(f *file) bool { return f.state != failed && f.download.pin && !f.unpinned })
}

// Unpin keeps the unfinished downloads from pinning key.
func (q *Queue) Unpin(key string) {
	for _, f := range q.unfinished[key] {
		f.unpinned = true
		q.saveSoon()
	}
}

// Unverified reports whether key has a check still to pass.
func (q *Queue) Unverified(key string) bool {
	return q.anyFile(key, func(f *file) bool { return f.state == pending && f.hasCheck() })
}

// Work reports whether the worker has work of its own, and whether the browser has some for it.
func (q *Queue) Work() (own, background bool) {
	for _, d := range q.downloads {
		own = own || d.finishing || d.cancelSizing != nil
		background = background || d.state == Queued && d.background
	}
	return own || q.verifying > 0, background
}

// Unfinished returns the downloads that are not final.
func (q *Queue) Unfinished() (statuses []Status) {
	for _, d := range q.downloads {
		if !d.final() {
			statuses = append(statuses, q.status(d))
		}
	}
	return statuses
}

// Statuses returns those of ids that are known.
func (q *Queue) Statuses(ids []string) (statuses []Status) {
	for _, d := range q.downloads {
		if slices.Contains(ids, d.id) {
			statuses = append(statuses, q.status(d))
		}
	}
	return statuses
}

// touch notes a change, to be saved and reported soon.
func (q *Queue) touch(d *download) {
	d.touchedAt, d.changed = time.Now(), true
	q.saveSoon()
	q.reportAlarm.Within(reportPause(d))
	q.changed.Notify()
	q.owner.WorkChanged()
}

// reportPause is longer for a large set, whose reports are large.
func reportPause(d *download) time.Duration {
	return reportEvery + time.Duration(len(d.files))*time.Millisecond/2
}

func (q *Queue) report(d *download) Status {
	status := q.status(d)
	d.changed, d.reportedBytes = false, status.LoadedBytes
	q.owner.Report(status)
	return status
}

func (q *Queue) reportProgress() {
	for _, d := range q.downloads {
		moving := slices.ContainsFunc(d.files, func(f *file) bool { return f.cancel != nil })
		if d.changed || moving && q.status(d).LoadedBytes != d.reportedBytes {
			d.touchedAt = time.Now()
			q.report(d)
		}
		if moving {
			q.reportAlarm.Within(reportPause(d))
		}
	}
}

// Close stops the transfers and saves the queue, for another worker to take up.
func (q *Queue) Close() {
	q.closed = true
	for _, d := range q.downloads {
		q.stop(d)
	}
	_ = q.keeper.Flush() // what was saved last is a state to resume from, too
}

// Scrub forgets the finished downloads that hold one of the chosen keys, or only URLs of no folder.
func (q *Queue) Scrub(chosen func(key string) bool) error {
	for _, d := range slices.Clone(q.downloads) {
		if d.final() && (len(d.files) == 0 || slices.ContainsFunc(d.files, func(f *file) bool { return chosen(f.key) })) {
			q.remove(d)
		}
	}
	return q.keeper.Scrub()
}
