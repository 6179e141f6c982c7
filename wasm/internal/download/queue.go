package download

import (
	"cmp"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/freshness"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Limits on the queue. A title counts as one file.
const (
	MaxDownloads = 1000
	MaxFiles     = 50000
)

const defaultAttempts = 10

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
	Owner   Owner
}

// Queue runs downloads by priority and then in order of arrival. All but Open need the store's index.
type Queue struct {
	turn    *turn.Turn
	router  *route.Router
	store   *store.Store
	fills   *fill.Manager
	checker *freshness.Checker
	titles  Titles
	owner   Owner
	keeper  record.Keeper

	// downloads is in order of arrival. ranked has those that are not final, in the order to run them.
	downloads, ranked []*download
	// unfinished holds, by key, the files of the downloads that are not final.
	unfinished map[string][]*file
	// places is how many files may be on the network. asked and unasked count those that are.
	places, asked, unasked int
	// writing counts the files that have left the network, and wait for the disk.
	writing, verifying int
	writingBytes       int64
	// held is set while a title waits for another connection.
	held, closed bool
	// savedFiles is how many the last save listed.
	savedFiles int

	changed                turn.Signal
	revisions              event.Stamps
	saveAlarm, reportAlarm *turn.Alarm
}

// New returns an empty queue that fetches at most places files at once.
func New(parts Parts, places int) *Queue {
	q := &Queue{
		turn: parts.Turn, router: parts.Router, store: parts.Store, fills: parts.Fills, checker: parts.Checker, titles: parts.Titles,
		owner: parts.Owner, unfinished: map[string][]*file{}, places: places,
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
		d.lay()
		for _, f := range d.files {
			q.claim(f)
		}
		q.rank()
	}
}

func (q *Queue) rank() {
	q.ranked = slices.DeleteFunc(slices.Clone(q.downloads), (*download).final)
	order.By(q.ranked, func(a, b *download) int { return cmp.Compare(b.priority, a.priority) })
}

func (q *Queue) remove(d *download) {
	q.downloads = slices.DeleteFunc(q.downloads, func(other *download) bool { return other == d })
	q.keeper.Changed()
	if d.archived {
		q.turn.Go(func() { _ = q.dropArchive(d) }) // it harms nothing but the quota
	}
	if !d.final() {
		q.release(d)
	}
}

// release ends the claims of a download that is over.
func (q *Queue) release(d *download) {
	for f := range d.all {
		q.letGo(f)
	}
	q.rank()
}

func (q *Queue) claim(f *file) {
	q.unfinished[f.key] = append(q.unfinished[f.key], f)
	q.keep(f.key)
}

// letGo ends a file's claim on its resource.
func (q *Queue) letGo(f *file) {
	if rest := slices.DeleteFunc(q.unfinished[f.key], func(other *file) bool { return other == f }); len(rest) > 0 {
		q.unfinished[f.key] = rest
	} else if delete(q.unfinished, f.key); len(q.unfinished) == 0 {
		q.unfinished = map[string][]*file{} // a map never shrinks
	}
	q.keep(f.key)
}

func (q *Queue) keep(key string) { q.store.Keep(key, q.Holds(key)) }

func (q *Queue) anyFile(key string, test func(*file) bool) bool {
	return slices.ContainsFunc(q.unfinished[key], test)
}

// Holds reports whether an unfinished download needs key to stay, whether or not it pins it.
func (q *Queue) Holds(key string) bool { return q.anyFile(key, (*file).holds) }

// Pins reports whether an unfinished download is going to pin key.
func (q *Queue) Pins(key string) bool {
	return q.anyFile(key, func(f *file) bool { return f.holds() && f.download.pin && !f.item().unpinned })
}

// IsPart reports whether key is being downloaded only as a part of a title.
func (q *Queue) IsPart(key string) bool {
	return len(q.unfinished[key]) > 0 && !q.anyFile(key, func(f *file) bool { return f.parent == nil })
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
		own = own || d.finishing || d.cancelSurvey != nil || d.planning > 0
		background = background || d.state == Queued && d.background
	}
	return own || q.verifying > 0, background
}

// Held reports whether a title waits for another connection.
func (q *Queue) Held() bool { return q.held }

// Close stops the transfers and saves the queue, for another worker to take up.
func (q *Queue) Close() {
	q.closed = true
	for _, d := range q.ranked {
		q.stop(d)
	}
	_ = q.keeper.Flush() // what was saved last is a state to resume from, too
}
