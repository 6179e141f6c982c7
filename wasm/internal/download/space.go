package download

import (
	"context"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
)

// A size usually comes with a file's first bytes. It is asked for ahead of them only where that is
// worth a request: for a few files when room is short, for large files, and for files that would
// not fit if they were like those seen so far.
const (
	fewFiles     = 8
	shortRoom    = 256 << 20
	largeFile    = 16 << 20
	surveyAtOnce = 4
)

// admit promises a download its space, or fails it. It may first have to start a survey.
func (q *Queue) admit(d *download) {
	unsized := 0
	for _, f := range d.work {
		if f.unsized() {
			unsized++
		}
	}
	if 0 < unsized && unsized <= fewFiles && q.store.Room(nil) < shortRoom && !d.surveyed {
		q.startSurvey(d)
		return
	}
	d.sized = true
	q.checkSpace(d)
}

// learnt follows the origin's telling of a file's size. It returns the file's error if there is no room.
func (q *Queue) learnt(f *file) error {
	d := f.download
	if d.newSizes = true; len(d.work) <= manyFiles/4 || !d.sampled {
		d.sampled = true
		q.reviewSpace(d)
	}
	if err := f.item().err; f.item().state == failed {
		return err
	}
	return nil
}

func (q *Queue) reviewSpace(d *download) {
	if d.newSizes = false; d.state != Queued || !d.sized {
		return
	}
	spare := q.checkSpace(d)
	var unsized, sized, bytes int64
	for _, f := range d.files {
		if f.unsized() && f.cancel == nil {
			unsized++
		} else if f.total > 0 && f.title == nil {
			sized, bytes = sized+1, bytes+f.total
		}
	}
	if mean := bytes / max(sized, 1); unsized > 0 && !d.surveyed && d.cancelSurvey == nil && (mean >= largeFile || mean*unsized > spare) {
		q.startSurvey(d)
	}
}

// checkSpace fails the whole download if it cannot fit beside what is pinned and what earlier
// downloads have yet to bring. It returns the room that would be left.
func (q *Queue) checkSpace(d *download) (spare int64) {
	counted := map[string]bool{}
	needed, available := q.missing(d, counted), q.store.Room(nil)
	for _, other := range q.downloads {
		if other == d {
			break
		}
		if other.sized && !other.final() {
			available -= q.missing(other, counted)
		}
	}
	if needed > 0 && needed > available {
		for _, f := range d.files {
			if f.state == pending && (f.title != nil || !q.store.Current(f.key).Complete()) {
				q.settle(f, fill.NoSpace(needed, available))
			}
		}
		q.touch(d)
	}
	return available - needed
}

// missing is the room that d has yet to take, leaving out the keys that have been counted.
func (q *Queue) missing(d *download, counted map[string]bool) (n int64) {
	q.refresh(d)
	for f := range d.all {
		switch {
		case !f.wanted():
		case f.parts != nil:
			_, _, guessed, scaled := f.sumParts()
			n += min(guessed, scaled)
		case f.title == nil && f.total > f.loaded && !counted[f.key]:
			n += q.store.Footprint(f.key, f.total-f.loaded)
			counted[f.key] = true
		}
	}
	return n
}

func (q *Queue) startSurvey(d *download) {
	ctx := d.beginSurvey()
	q.turn.Go(func() { q.survey(ctx, d) })
}

// survey asks for the sizes that are unknown, until they show that there is no room.
func (q *Queue) survey(ctx context.Context, d *download) {
	files, found := d.files, int64(0)
	q.turn.Each(len(files), surveyAtOnce, func(i int) {
		f := files[i]
		if t, err := q.target(f); err == nil && f.unsized() && f.cancel == nil && ctx.Err() == nil && found <= q.store.Room(nil) {
			f.total = q.checker.Size(ctx, t)
			found += f.total - min(f.total, f.loaded)
		}
	})
	if ctx.Err() == nil {
		d.surveyed, d.sized = true, true
		q.checkSpace(d)
	}
	d.cancelSurvey()
	d.cancelSurvey = nil
	q.touch(d)
	q.Pump()
}
