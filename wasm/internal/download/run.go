package download

import (
	"context"
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

const (
	// unaskedPlaces is for the completion of watched titles, beside the queue's own places.
	unaskedPlaces = 2
	// A file of up to smallFile leaves its place when it has arrived, so that the store can write
	// many as one. Only so many, of so many bytes, wait for that.
	smallFile       = 1 << 20
	maxWriting      = 512
	maxWritingBytes = 24 << 20
)

// Pump starts whatever can start, and finishes whatever is done.
func (q *Queue) Pump() {
	if q.closed {
		return
	}
	q.held = false
	surveys := 0
	for _, d := range q.ranked {
		if d.final() || d.finishing {
			continue
		}
		if q.compare(d); d.state == Queued && !d.background {
			if next := d.upcoming(); !d.sized && next != nil && next.title == nil && d.planning == 0 && d.cancelSurvey == nil && surveys < surveyAtOnce {
				q.admit(d)
			}
			if d.cancelSurvey != nil {
				surveys++
			} else if surveys == 0 { // or a download would overtake one that comes before it
				q.startFiles(d)
			}
		}
		if d.busy == 0 && d.upcoming() == nil {
			d.finishing = true
			q.turn.Go(func() { q.finish(d) })
		}
	}
	q.store.Expect(q.asked+q.unasked > 0)
	q.owner.WorkChanged()
}

// compare finds out, once, what is stored already.
func (q *Queue) compare(d *download) {
	if d.compared || !q.store.Loaded() {
		return
	}
	d.compared = true
	for _, f := range d.work {
		if !f.wanted() || f.title != nil || f.cancel != nil {
			continue
		}
		v := q.store.Current(f.key)
		if v == nil {
			continue
		}
		if f.measure(v.Stored, max(v.Size, 0)); f.parent != nil && (v.Complete() || f.extent.Stretches == nil && f.total > 0 && f.loaded == f.total) {
			q.settle(f, nil)
		}
	}
}

func (q *Queue) startFiles(d *download) {
	taken, places := q.placesOf(d)
	for f := d.upcoming(); f != nil && *taken < places && q.writing < maxWriting && q.writingBytes < maxWritingBytes; f = d.upcoming() {
		if f.title != nil {
			if match, taken := q.router.Match(f.url); taken && q.owner.Connection().Holds(match.Folder) && f.tried {
				q.held = true
				return
			}
			d.planning++
		} else if d.planning > 0 || !d.sized {
			return
		}
		var ctx context.Context
		ctx, f.cancel = context.WithCancel(context.Background())
		f.placed = true
		*taken++
		d.busy++
		q.touch(d)
		q.turn.Go(func() { q.runFile(ctx, f) })
	}
}

func (q *Queue) placesOf(d *download) (taken *int, places int) {
	if d.unasked {
		return &q.unasked, unaskedPlaces
	}
	return &q.asked, q.places
}

func (q *Queue) leavePlace(f *file) {
	if taken, _ := q.placesOf(f.download); f.placed {
		f.placed = false
		*taken--
	}
}

// stop ends the download's traffic, and returns once its files have given up their places.
func (q *Queue) stop(d *download) {
	if d.cancelSurvey != nil {
		d.cancelSurvey()
	}
	runs := map[*file]int{}
	for f := range d.all {
		if f.cancel != nil {
			runs[f] = f.runs
		}
		if f.stop(); f.state != written {
			q.fills.StopFilling(f.key)
		}
	}
	for f, before := range runs {
		_ = q.turn.Until(context.Background(), &q.changed, func() bool { return f.runs != before })
	}
}

func (q *Queue) runFile(ctx context.Context, f *file) {
	d := f.download
	var err error
	if f.title != nil {
		err = q.plan(ctx, f)
		d.planning--
	} else {
		err = q.transfer(ctx, f)
	}
	// A file that was stopped, or whose bytes went while they were being checked, stays pending.
	if ctx.Err() != nil || errors.Is(err, store.ErrMissing) || errors.Is(err, store.ErrClosed) {
		d.next = min(d.next, f.index)
	} else if f.title == nil || err != nil || f.partsLeft == 0 {
		q.settle(f, err)
		if v := q.store.Current(f.key); err == nil && f.hasCheck() && v.Complete() {
			q.owner.Verified(v)
		}
	}
	f.cancel()
	f.cancel = nil
	f.runs++
	d.busy--
	q.leavePlace(f)
	q.touch(d)
	q.Pump()
}

// settle gives a file its outcome, and its title too if that decides it. What a failed one brought
// stays, unpinned, for the next try.
func (q *Queue) settle(f *file, err error) {
	f.stop()
	if f.state, f.err = written, fault.From(err); err != nil {
		f.state = failed
		for _, each := range slices.Concat([]*file{f}, f.parts, f.formerParts) {
			if each.stop(); each.state != written {
				q.fills.StopFilling(each.key)
			}
			q.keep(each.key)
		}
	}
	if parent := f.parent; parent != nil && parent.state != failed {
		if parent.partsLeft--; err != nil || parent.partsLeft == 0 {
			q.settle(parent, err)
		}
	}
}

// finish saves the pins before the outcome, so that no download is complete and not yet pinned.
func (q *Queue) finish(d *download) {
	q.leaveBackground(d)
	q.refresh(d)
	var err error
	for _, f := range d.files {
		if f.state != written {
			continue
		}
		if pin := d.pin && !f.unpinned; f.title != nil {
			err = errors.Join(err, q.titles.Completed(f.key, f.title, pin))
		} else if pin {
			q.store.Pin(f.key, true)
		}
	}
	for f := range d.all {
		for _, other := range q.unfinished[f.key] {
			if f.state == written && other != f {
				other.keepToo(f)
			}
		}
	}
	if err = errors.Join(err, q.store.Pins.Flush()); errors.Is(err, store.ErrClosed) {
		d.finishing = false
		q.changed.Notify()
		return
	}
	d.state = Completed
	for _, f := range d.files {
		if err != nil && f.state == written {
			f.state, f.err = failed, fault.New(fault.Storage, "%s is stored, but its pin cannot be saved: %v.", f.key, err)
		}
		if f.state == failed {
			d.state = Failed
		}
	}
	q.release(d)
	for _, f := range d.files {
		if f.title != nil {
			q.titles.Released(f.key)
		}
	}
	q.conclude(d)
}

// conclude saves and reports the outcome, and then keeps as little of the download as it can.
func (q *Queue) conclude(d *download) Status {
	for _, f := range d.files {
		f.parts, f.formerParts = nil, nil
	}
	d.work = nil
	if d.unasked {
		q.remove(d)
	}
	archived := len(d.files) > manyFiles && q.archive(d) == nil
	d.finishing = false
	q.touch(d)
	status := q.status(d)
	if archived {
		d.files, d.archived = nil, true
	}
	_ = q.save() // unsaved, the next worker finds the files stored and finishes again
	if d.changed = false; !d.unasked {
		q.owner.Report(status)
	}
	return status
}
