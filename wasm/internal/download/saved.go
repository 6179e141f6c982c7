package download

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// An optional item has few tries. Once the rest is stored, it is given up after a short silence.
const (
	optionalAttempts = 2
	optionalSilence  = 5 * time.Second
)

// SavedAs names the saved item that a download is for, and the version of its list of files.
type SavedAs struct {
	ID      string
	Version int64
}

// Outcome is how the download of a saved item has ended.
type Outcome struct {
	SavedAs
	Cancelled bool
	Items     []ItemOutcome
	// Stored has the keys of the items that were written, with their ranges, or nil for all of a resource.
	Stored map[string]span.Set
}

// ItemOutcome is a file's or a title's part in an Outcome.
type ItemOutcome struct {
	Key            string
	Title, Written bool
	Bytes          int64
	Err            *fault.Error
	// OutOfTries is set if it failed only for want of more attempts.
	OutOfTries bool
}

// Saved is the keeper of saved items, as the queue uses it.
type Saved interface {
	// Ended pins what was stored, and records the outcome. It blocks, but never on the queue.
	Ended(Outcome) error
	// Request returns an item's request again, now that one of its files is known to be a manifest.
	Request(SavedAs) (req Request, found bool)
	// Reported follows each report of an item's download.
	Reported(id string, status Status)
}

// SavedID is the id of a saved item's download.
func (q *Queue) SavedID(id string) string { return q.idFor("saved\n" + id) }

// SavedDownload is the unfinished download of a saved item.
type SavedDownload struct {
	Version int64
	Paused  bool
	Status  func() Status
}

// ForSaved returns the unfinished downloads of saved items, by the item's id.
func (q *Queue) ForSaved() map[string]SavedDownload {
	found := map[string]SavedDownload{}
	for _, d := range q.ranked {
		if d.isSaved() {
			found[d.savedAs.ID] = SavedDownload{d.savedAs.Version, d.is(paused), d.status}
		}
	}
	return found
}

// HoldsForPage is Holds, but for the completions of watched titles.
func (q *Queue) HoldsForPage(key string) bool {
	return q.claims.any(key, func(j *job) bool { return j.holds() && !j.download.completion })
}

func (d *download) isSaved() bool { return d.savedAs.ID != "" }

func (d *download) outcome() Outcome {
	outcome := Outcome{SavedAs: d.savedAs, Cancelled: d.is(cancelling), Stored: map[string]span.Set{}}
	for _, it := range d.items {
		j := it.base()
		_, isTitle := it.(*titleItem)
		outcome.Items = append(outcome.Items, ItemOutcome{j.key, isTitle, j.state == jobWritten, j.total, j.err, j.attempts >= d.maxAttempts})
		if isTitle && j.state == jobWritten {
			outcome.Stored[j.key] = nil
		}
	}
	for p := range d.parts {
		if p.item.state == jobWritten && !p.absent {
			outcome.Stored[p.key] = p.bytes
		}
	}
	return outcome
}

// foundManifest starts a saved item's download over, with a title in place of the file.
func (d *download) foundManifest() {
	if req, found := d.q.Saved.Request(d.savedAs); found {
		if next, err := req.download(d.q); err == nil && len(next.titles) > len(d.titles) {
			d.q.insert(next)
			next.changed()
		}
	}
}

// giveUpOptional keeps optional items whose origins are silent from holding up the rest.
func (d *download) giveUpOptional() {
	required := func(it item) bool { return !it.base().optional && it.base().wanted() }
	if time.Since(d.changedAt) < optionalSilence || slices.ContainsFunc(d.items, required) {
		return
	}
	for j := range d.jobs {
		if j.cancel != nil && j.wanted() {
			it := d.items[slices.IndexFunc(d.items, func(it item) bool { return it.base() == j.item })]
			it.end(fault.New(fault.NetworkTimeout, "%s is optional, and was skipped because it took too long to download.", j.item.key))
		}
	}
}

// forgetTitle has the keeper of titles forget what t asked for, unless a saved item or another
// download may have asked for the same. It returns the keys that a title still needs.
func (q *Queue) forgetTitle(t *titleItem) (needed map[string]bool) {
	bySaved := slices.ContainsFunc(q.Store.Pins.Owners(t.key), func(o userdata.Owner) bool { return o.Kind == userdata.Saved || o.Kind == userdata.Others })
	byOther := q.claims.any(t.key, func(j *job) bool {
		return j != &t.job && j.holds() && slices.ContainsFunc(j.download.titles, func(other *titleItem) bool { return other.name() == t.name() })
	})
	if bySaved || byOther {
		return nil
	}
	return q.Titles.Cancelled(t.key, &t.Title)
}
