// Package download is the persistent queue of downloads. The transfers themselves belong to
// package fill, which shares them with playback. Every method needs the turn.
//
// A download is a list of items, each a file or a title, and a title has segments. Every change
// goes through download.changed, which has the queue saved, reported and scheduled again.
package download

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/sha256"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// IDPrefix starts every download's id, and tells our Background Fetches from the app's own.
const IDPrefix = "opfs-range-cache-"

type download struct {
	q           *Queue
	id          string
	stage       stage
	priority    int
	maxAttempts int
	pin         bool
	// completion marks the fetching of the rest of a watched title, of which pages hear nothing.
	completion  bool
	savedAs     SavedAs
	changedAt   time.Time
	filteredOut []string

	// items is in the order of the request. files and titles hold the same, by kind.
	items  []item
	files  []*file
	titles []*titleItem

	// cursor is the first item that may have something to start. running counts the tasks that have started.
	cursor, running int
	// compared is set while the items' counts of bytes agree with the store.
	compared bool

	space      spaceCheck
	background backgroundFetch
	reported   lastReport
}

func (d *download) add(it item) {
	it.base().download, it.base().item = d, it.base()
	d.items = append(d.items, it)
	switch it := it.(type) {
	case *file:
		d.files = append(d.files, it)
	case *titleItem:
		d.titles = append(d.titles, it)
	}
}

// name gives the download an id for its set of items, whatever their order and their signatures.
func (d *download) name() {
	names := make([]string, len(d.items))
	for i, it := range d.items {
		names[i] = it.name()
	}
	if d.id = d.q.idFor(strings.Join(order.By(names, strings.Compare), "\n")); d.isSaved() {
		d.id = d.q.SavedID(d.savedAs.ID)
	}
}

// idFor differs by account, so that no Background Fetch or page's handle is taken for another's download.
func (q *Queue) idFor(text string) string {
	sum := sha256.Sum256([]byte(q.Router.Account + text))
	return IDPrefix + hex.EncodeToString(sum[:12])
}

// parts yields what is to be fetched: the files, and the titles' segments.
func (d *download) parts(yield func(*part) bool) {
	for _, f := range d.files {
		if !yield(&f.part) {
			return
		}
	}
	for _, t := range d.titles {
		if slices.ContainsFunc(t.segments, func(s *segment) bool { return !yield(&s.part) }) {
			return
		}
	}
}

// jobs yields the parts and the titles.
func (d *download) jobs(yield func(*job) bool) {
	if !slices.ContainsFunc(d.titles, func(t *titleItem) bool { return !yield(&t.job) }) {
		d.parts(func(p *part) bool { return yield(&p.job) })
	}
}

func (d *download) any(state jobState) bool {
	return slices.ContainsFunc(d.items, func(it item) bool { return it.base().state == state })
}

func (d *download) changed() {
	d.changedAt, d.reported.stale = time.Now(), true
	d.q.journal.saveSoon()
	d.q.reportAlarm.Within(reportEvery)
	d.q.scheduler.wake()
}

// stop ends the download's traffic. It does not wait.
func (d *download) stop() {
	for j := range d.jobs {
		j.stop()
	}
	for _, f := range d.files {
		f.dropResponse()
	}
}

// halt takes the download to a stage that has no traffic, and returns once that has ended.
func (d *download) halt(t transition) {
	d.on(t)
	d.q.await(func() bool { return d.running == 0 || d.is(active) })
}

// keep pins what has been stored, if it is to be pinned.
func (d *download) keep() (err error) {
	var keys []string
	for _, f := range d.files {
		if f.state == jobWritten && f.pins() {
			keys = append(keys, f.key)
		}
	}
	for _, t := range d.titles {
		if t.state == jobWritten {
			err = errors.Join(err, d.q.Titles.Completed(t.key, &t.Title, t.pins() && !d.isSaved()))
		}
	}
	switch {
	case !d.isSaved():
		return errors.Join(err, d.q.Store.Pins.Add(userdata.Owner{Kind: userdata.User}, keys...))
	case err == nil:
		return d.q.Saved.Ended(d.outcome())
	default:
		return err
	}
}

// finish saves the pins before the outcome, so that no download is complete and not yet pinned.
func (d *download) finish() {
	q := d.q
	d.measure()
	err := d.keep()
	if errors.Is(err, store.ErrClosed) {
		q.scheduler.closed = true
		d.on(handOver)
		return
	}
	for p := range d.parts {
		if p.state == jobWritten {
			q.claims.share(p)
		}
	}
	for _, it := range d.items {
		if j := it.base(); err != nil && j.state == jobWritten {
			j.state, j.err = jobFailed, fault.New(fault.Storage, "%s is stored, but its pin cannot be saved: %v.", j.key, err)
		}
	}
	q.claims.release(d)
	for _, t := range d.titles {
		q.Titles.Released(t.key, &t.Title, t.failure())
	}
	if slices.ContainsFunc(d.items, func(it item) bool { return it.base().state == jobFailed && !it.base().optional }) {
		d.conclude(fail)
	} else {
		d.conclude(succeed)
	}
}

// cancel stops the traffic, and removes what only this download brought.
func (d *download) cancel() (Status, error) {
	q := d.q
	d.halt(cancel)
	err := q.journal.save()
	if d.isSaved() {
		err = cmp.Or(err, q.Saved.Ended(d.outcome()))
	}
	own := map[string]bool{}
	for j := range d.jobs {
		own[j.key] = true
	}
	q.Fills.AwaitWrites(func(key string) bool { return own[key] })
	for _, t := range d.titles {
		for key := range q.forgetTitle(t) {
			delete(own, key)
		}
	}
	q.claims.release(d)
	for j := range d.jobs {
		if v := q.Store.Current(j.key); v != nil && own[j.key] && !q.Holds(j.key) && q.Store.Pins.Owners(j.key) == nil {
			q.Store.DropUnread(v, j.kept)
		}
	}
	if failure := q.Store.Purge(); failure != nil && err == nil {
		err = fault.New(fault.Storage, "The download is cancelled, but its bytes could not be removed: %v.", failure)
	}
	return d.conclude(cleanedUp), err
}

// conclude saves and reports the outcome, and keeps as little of the download as it can.
func (d *download) conclude(outcome transition) Status {
	q := d.q
	for _, t := range d.titles {
		t.segments = nil
	}
	d.on(outcome)
	q.rank()
	status := d.status()
	if d.completion {
		q.remove(d)
	}
	_ = q.journal.save() // unsaved, the next worker finds the files stored and finishes again
	d.report(status)
	return status
}

// merge gives the download a newer request's URLs and checks, and another go at what has failed.
// It reports false if the download no longer has the items that it was asked for.
func (d *download) merge(newer *download) bool {
	twins := map[string]item{}
	for _, it := range newer.items {
		twins[it.name()] = it
	}
	differs := func(it item) bool { return it.base().deleted || twins[it.name()] == nil }
	if d.savedAs != newer.savedAs || len(d.items) != len(newer.items) || slices.ContainsFunc(d.items, differs) {
		return false
	}
	wasPaused := d.on(resume)
	d.filteredOut, d.priority, d.pin, d.cursor = newer.filteredOut, max(d.priority, newer.priority), d.pin || newer.pin, 0
	for _, it := range d.items {
		it.renew(twins[it.name()], wasPaused)
	}
	d.q.claims.update(d)
	d.q.rank()
	return true
}

func (q *Queue) await(done func() bool) {
	_ = q.Turn.Until(context.Background(), &q.scheduler.ran, done)
}
