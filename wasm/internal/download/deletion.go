package download

import (
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
)

// Deleted fails the items whose resources the user is deleting, and a title that loses any of its
// own. A download that loses all is cancelled. Their URLs are no longer saved.
func (q *Queue) Deleted(gone func(key string) bool) {
	// One that is finishing would pin after the deletion.
	q.await(func() bool { return !slices.ContainsFunc(q.ranked, func(d *download) bool { return d.is(closing) }) })
	var emptied []*download
	var titles []*titleItem
	for _, d := range q.downloads {
		d.filteredOut = slices.DeleteFunc(slices.Clone(d.filteredOut), func(url string) bool { return gone(q.Router.Key(url)) })
		lost := 0
		for j := range d.jobs {
			if !j.item.deleted && gone(j.key) {
				j.item.deleted = true
				lost++
			}
		}
		if lost == 0 || d.is(final) {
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
		if wasDelegated := d.is(delegated); d.allDeleted() && d.on(cancel) {
			if wasDelegated {
				q.Turn.Go(func() { q.Owner.AbortBackground(d.id) })
			}
			emptied = append(emptied, d)
		}
	}
	for _, t := range titles {
		q.Titles.Cancelled(t.key, &t.Title)
	}
	for _, d := range emptied {
		_, _ = d.cancel() // the deletion that follows reports a failure of storage
	}
}

func (d *download) allDeleted() bool {
	return !d.archived && !slices.ContainsFunc(d.items, func(it item) bool { return !it.base().deleted })
}

// Scrub follows Deleted, and leaves the chosen keys in none of the queue's files.
func (q *Queue) Scrub(chosen func(key string) bool) (err error) {
	for _, d := range slices.Clone(q.downloads) {
		if d.archived && d.archivedKeys == nil {
			for _, it := range q.journal.itemsOf(d) {
				d.archivedKeys = append(d.archivedKeys, it.base().key)
			}
		}
		if d.archived && (d.archivedKeys == nil || slices.ContainsFunc(d.archivedKeys, chosen)) {
			d.archived = false
			q.remove(d)
			err = errors.Join(err, q.Store.RemoveFile(d.id))
		}
	}
	return errors.Join(err, q.journal.scrub())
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
