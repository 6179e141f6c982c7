package download

import (
	"cmp"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
)

const (
	// A finished download is kept, so that a page whose worker died can still learn the outcome.
	finishedLasts = 24 * time.Hour
	maxFinished   = 100
	// staleAfter is when a download that nothing has moved is given up.
	staleAfter = 30 * 24 * time.Hour
	saveAfter  = 500 * time.Millisecond
)

func (q *Queue) encode(w *record.Writer) {
	w.Len(len(q.downloads))
	for _, d := range q.downloads {
		w.Text(d.id, string(d.state))
		w.Int(int64(d.priority), int64(d.maxAttempts), d.touchedAt.Unix())
		w.Bool(d.pin, d.sized, d.background)
		w.Len(len(d.filteredOut))
		w.Text(d.filteredOut...)
		w.Len(len(d.files))
		for _, f := range d.files {
			last := cmp.Or(f.err, &fault.Error{})
			w.Text(f.url, f.sha256, string(f.state), f.ranges, string(last.Code), last.Message)
			w.Int(f.size, f.total, int64(f.attempts))
			w.Ranges(f.kept)
			w.Bool(f.unpinned)
		}
	}
}

func (q *Queue) decode(r *record.Reader) {
	for range r.More {
		d := &download{id: r.Text(), state: State(r.Text()), priority: int(r.Int()), maxAttempts: int(r.Int())}
		d.touchedAt, d.pin, d.sized, d.background = time.Unix(r.Int(), 0), r.Bool(), r.Bool(), r.Bool()
		for range r.More {
			d.filteredOut = append(d.filteredOut, r.Text())
		}
		for range r.More {
			f := &file{download: d, url: r.Text(), sha256: r.Text(), state: fileState(r.Text()), ranges: r.Text()}
			if last := (fault.Error{Code: fault.Code(r.Text()), Message: r.Text()}); last.Code != "" {
				f.err = &last
			}
			f.key, f.size, f.total, f.attempts, f.kept = q.router.Key(f.url), r.Int(), r.Int(), int(r.Int()), r.Ranges()
			f.unpinned = r.Bool()
			d.files = append(d.files, f)
		}
		q.insert(d)
	}
}

// Open reads the saved queue, and sweeps it. It starts nothing, and does not need the store's index.
func (q *Queue) Open() error {
	if err := q.keeper.Load(q.decode); err != nil {
		return err
	}
	q.sweep()
	return nil
}

func (q *Queue) sweep() {
	finished := 0
	for _, d := range slices.Backward(slices.Clone(q.downloads)) {
		age := time.Since(d.touchedAt)
		if d.final() {
			finished++
		}
		if age > staleAfter || d.final() && (age > finishedLasts || finished > maxFinished) {
			q.remove(d)
		}
	}
}

func (q *Queue) saveSoon() {
	q.keeper.Changed()
	q.saveAlarm.Within(saveAfter)
}

func (q *Queue) save() error {
	q.keeper.Changed()
	if err := q.keeper.Flush(); err != nil {
		return fault.New(fault.Storage, "The download queue cannot be saved: %v. Free some disk space.", err)
	}
	return nil
}

// Rewrite saves the queue again after the store has been wiped, and fetches again what was written.
func (q *Queue) Rewrite() {
	for _, d := range q.downloads {
		for _, f := range d.files {
			if !d.final() && f.state == written && !q.store.Current(f.key).Complete() {
				f.state = pending
			}
		}
	}
	q.saveSoon()
}
