package download

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
)

// Deleted fails the items whose resources the user is deleting, and a title that loses any of its
// own. A download that loses all is cancelled. Their URLs are no longer saved.
func (q *Queue) Deleted(gone func(key string) bool) {
	// Wait for the downloads that are finishing, or they would pin their files after the deletion.
	q.await(func() bool { return !slices.ContainsFunc(q.ranked, func(d *download) bool { return d.is(closing) }) })
	var emptied []*download
	var titles []*titleItem
	for _, d := range q.downloads {
		d.filteredOut = slices.DeleteFunc(slices.Clone(d.filteredOut), func(url string) bool { return gone(q.Router.Key(url)) })
		lost := false
		for j := range d.jobs {
			if !j.item.deleted && gone(j.key) {
				j.item.deleted, lost = true, true
			}
		}
		if !lost || d.is(final) {
			continue
		}
		for _, it := range d.items {
			if j := it.base(); j.deleted && !fault.Is(j.failure(), fault.Cancelled) {
				it.end(fault.New(fault.Cancelled, "%s was deleted while it was being downloaded.", j.key))
				if t, ok := it.(*titleItem); ok {
					titles = append(titles, t)
				}
			}
		}
		if d.namesNoItem() && d.on(cancel) {
			emptied = append(emptied, d)
		}
	}
	for _, t := range titles {
		q.forgetTitle(t)
	}
	for _, d := range emptied {
		_, _ = d.cancel() // the deletion that follows reports a failure of storage
	}
}

func (d *download) namesNoItem() bool {
	return !slices.ContainsFunc(d.items, func(it item) bool { return !it.base().deleted })
}

// Scrub follows Deleted, and leaves the deleted URLs in none of the queue's files.
func (q *Queue) Scrub() error {
	if q.journal.Count() > 0 {
		q.journal.Changed()
	}
	return q.journal.Scrub()
}

// Wiped saves the queue again after the store has been wiped, and fetches again what was written.
func (q *Queue) Wiped() {
	for _, d := range q.ranked {
		for _, t := range d.titles {
			if t.state != jobFailed && d.is(open) {
				t.replan()
			}
		}
		for _, f := range d.files {
			if f.state == jobWritten && d.is(open) && !q.Store.Current(f.key).Complete() {
				f.state = jobPending
			}
		}
		d.compared, d.cursor = false, 0
		d.changed()
	}
	q.journal.saveSoon()
}
