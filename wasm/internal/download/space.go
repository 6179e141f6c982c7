package download

import (
	"context"
	"time"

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

// spaceCheck is how far the check of a download's space has come.
type spaceCheck struct {
	// endSurvey is set while the stage is surveying. surveyed is set once a survey has run to its end.
	endSurvey  context.CancelFunc
	surveyed   bool
	reviewedAt time.Time
}

// sizes counts the files whose size is worth asking for, and gives the mean size of the others.
func (d *download) sizes() (unsized, mean int64) {
	var sized, bytes int64
	for _, f := range d.files {
		if f.unsized() && !d.space.surveyed {
			unsized++
		} else if f.total > 0 {
			sized, bytes = sized+1, bytes+f.total
		}
	}
	return unsized, bytes / max(sized, 1)
}

// admit promises the download its space, or fails it. It may first have to start a survey.
func (d *download) admit() {
	if unsized, _ := d.sizes(); 0 < unsized && unsized <= fewFiles && d.q.Store.Index.Room(nil) < shortRoom {
		d.startSurvey()
	} else if d.on(admit) {
		d.checkSpace()
	}
}

// sizeLearnt checks the space again: each time for a small download, and now and then for a large one.
func (d *download) sizeLearnt() {
	if !d.is(fetching) || d.partCount() > manyFiles/4 && time.Since(d.space.reviewedAt) < d.reportPause() {
		return
	}
	d.space.reviewedAt = time.Now()
	spare := d.checkSpace()
	if unsized, mean := d.sizes(); unsized > 0 && (mean >= largeFile || mean*unsized > spare) {
		d.startSurvey()
	}
}

// checkSpace fails the whole download if it cannot fit beside what is pinned and what earlier
// downloads have yet to bring. It returns the room that would be left.
func (d *download) checkSpace() (spare int64) {
	counted := map[string]bool{}
	needed, available := d.missing(counted), d.q.Store.Index.Room(nil)
	for _, other := range d.q.downloads {
		if other == d {
			break
		}
		if other.is(fetching|delegated|paused) || other.is(surveying) && other.running > 0 {
			available -= other.missing(counted)
		}
	}
	if needed > 0 && needed > available {
		for _, it := range d.items {
			_, isTitle := it.(*titleItem)
			if j := it.base(); j.wanted() && (isTitle || !d.q.Store.Current(j.key).Complete()) {
				it.end(fill.NoSpace(d.q.Store, needed, available))
			}
		}
	}
	return available - needed
}

// missing is the room that d has yet to take, leaving out the keys that have been counted.
func (d *download) missing(counted map[string]bool) (n int64) {
	d.measure()
	for _, t := range d.titles {
		if t.wanted() && !t.optional {
			_, _, guessed, scaled := t.sum()
			n += min(guessed, scaled)
		}
	}
	for p := range d.parts {
		if p.wanted() && !p.item.optional && p.total > p.loaded && !counted[p.key] {
			n += d.q.Store.Index.Footprint(p.key, p.total-p.loaded)
			counted[p.key] = true
		}
	}
	return n
}

func (d *download) beginSurvey() (ctx context.Context) {
	d.on(survey)
	ctx, d.space.endSurvey = context.WithCancel(context.Background())
	return ctx
}

func (d *download) startSurvey() {
	ctx := d.beginSurvey()
	d.q.Turn.Go(func() { d.survey(ctx) })
}

// survey asks for the sizes that are unknown, until they show that there is no room.
func (d *download) survey(ctx context.Context) {
	q, files, found := d.q, d.files, int64(0)
	d.compare()
	q.Turn.Each(len(files), surveyAtOnce, func(i int) {
		f := files[i]
		if t, err := f.target(); err == nil && f.unsized() && ctx.Err() == nil && found <= q.Store.Index.Room(nil) {
			f.total = q.Checker.Size(ctx, t)
			found += f.total - min(f.total, f.loaded)
		}
	})
	if ctx.Err() == nil && d.on(admit) {
		d.space.surveyed = true
		d.checkSpace()
	}
}
