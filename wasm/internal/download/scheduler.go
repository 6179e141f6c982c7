package download

import (
	"context"
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	// A file of up to smallFile leaves its place when it has arrived, so that the store can write
	// many as one. Only so many, of so many bytes, wait for that.
	smallFile       = 1 << 20
	maxWriting      = 512
	maxWritingBytes = 24 << 20
)

// places bounds the tasks that are on the network.
type places struct{ taken, limit int }

// scheduler starts the tasks of the unfinished downloads, by priority and then in order of arrival.
type scheduler struct {
	q *Queue
	// Completions have a place of their own.
	forPages, forCompletions places
	// writing counts the files that have left the network, and wait for the disk.
	writing      int
	writingBytes int64
	// Of the tasks that are running, some wait in a fill, and some are held until there is another connection.
	running, inFill, held int
	woken, closed         bool
	// ran fires after each pass, and so after each change of a download.
	ran turn.Signal
}

// wake has a pass made once the caller has given up the turn.
func (s *scheduler) wake() {
	if !s.woken {
		s.woken = true
		s.q.Turn.Go(s.pass)
	}
}

// pass starts whatever can start, and finishes whatever is done.
func (s *scheduler) pass() {
	q, surveys := s.q, 0
	s.woken = true
	for _, d := range q.ranked {
		if !d.is(open) || s.closed || !q.Store.Loaded() {
			continue
		}
		d.compare()
		if d.is(planning) && !d.hasUnplanned() && surveys < surveyAtOnce {
			d.admit()
		}
		if d.is(surveying) {
			surveys++
		} else if d.is(planning|fetching) && surveys == 0 { // or it would overtake one that comes before it
			s.startTasks(d)
		}
		if d.running == 0 && !d.any(jobPending) && d.on(finish) {
			q.Turn.Go(d.finish)
		}
	}
	s.woken = false
	s.ran.Notify()
	q.Store.Expect(s.forPages.taken+s.forCompletions.taken > 0)
	q.Owner.WorkChanged()
}

func (d *download) hasUnplanned() bool {
	return slices.ContainsFunc(d.titles, func(t *titleItem) bool { return !t.planned && t.wanted() })
}

// next returns the task to start, or nil. All titles are planned first, so that the check of the space sees them.
func (d *download) next() task {
	if d.is(planning) {
		for _, t := range d.titles {
			if !t.planned && t.startable() {
				return t
			}
		}
		return nil
	}
	for ; d.cursor < len(d.items); d.cursor++ {
		if t := d.items[d.cursor].next(); t != nil {
			return t
		}
	}
	return nil
}

func (s *scheduler) placesOf(d *download) *places {
	if d.completion {
		return &s.forCompletions
	}
	return &s.forPages
}

func (s *scheduler) startTasks(d *download) {
	places := s.placesOf(d)
	for places.taken < places.limit && s.writing < maxWriting && s.writingBytes < maxWritingBytes {
		t := d.next()
		if t == nil {
			return
		}
		j := t.base()
		var ctx context.Context
		ctx, j.cancel = context.WithCancel(context.Background())
		j.placed = true
		places.taken++
		d.running++
		d.changed()
		s.q.Turn.Go(func() { s.run(ctx, t) })
	}
}

func (s *scheduler) run(ctx context.Context, t task) {
	j, err := t.base(), ctx.Err()
	if err == nil {
		s.running++
		err = t.run(ctx)
		s.running--
	}
	// A task stays pending if it was stopped, or if its bytes went while they were being checked.
	interrupted := ctx.Err() != nil || errors.Is(err, store.ErrMissing) || errors.Is(err, store.ErrClosed)
	if !interrupted {
		t.end(err)
	}
	j.cancel()
	j.cancel = nil
	s.leavePlace(j)
	d := j.download
	// The cursors have passed what was interrupted, and a title that waited for this task.
	if d.running--; interrupted || d.running == 0 && len(d.titles) > 0 {
		d.cursor = 0
	}
	if seg, ok := t.(*segment); ok && interrupted {
		seg.title.cursor = 0
	}
	d.changed()
}

func (s *scheduler) leavePlace(j *job) {
	if j.placed {
		j.placed = false
		s.placesOf(j.download).taken--
		s.wake()
	}
}

// awaitsDisk gives the place of a file that has arrived to another. The caller must call written.
func (s *scheduler) awaitsDisk(j *job) (written func()) {
	size := j.total
	s.writing, s.writingBytes = s.writing+1, s.writingBytes+size
	s.leavePlace(j)
	return func() { s.writing, s.writingBytes = s.writing-1, s.writingBytes-size }
}
