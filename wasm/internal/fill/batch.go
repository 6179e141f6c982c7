package fill

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	// commitEvery bounds what a dying worker loses.
	commitEvery = 2 * time.Second
	// looseBytes is the size of the batches that will not be stored, so that they can be let go in step.
	looseBytes = 1 << 20
)

type batchState int

const (
	growing batchState = iota
	beingWritten
	// loose bytes are not going to be stored, and are kept only while a reader is about to need them.
	loose
	finished
)

// batch is bytes that have arrived and are in memory. Each becomes one span.
type batch struct {
	span.Range
	state  batchState
	chunks []blob.Blob
	// ends holds the position in the resource at which each chunk ends.
	ends  []int64
	read  bool
	alarm *turn.Alarm
}

func (b *batch) append(chunk blob.Blob) {
	b.End += chunk.Len()
	b.chunks, b.ends = append(b.chunks, chunk), append(b.ends, b.End)
}

// take returns the first bytes of r, whose start must be in b.
func (b *batch) take(r span.Range) blob.Blob {
	i, _ := slices.BinarySearch(b.ends, r.Start+1)
	start := b.ends[i] - b.chunks[i].Len()
	b.read = true
	return b.chunks[i].Slice(r.Start-start, min(r.End, b.ends[i])-start)
}

func (b *batch) abandon() {
	b.alarm.Stop()
	b.state = finished
}

func (s *session) batchAt(pos int64) *batch {
	for _, b := range s.batches {
		if b.Has(pos) {
			return b
		}
	}
	return nil
}

// unwritten counts the bytes that wait for the disk.
func (s *session) unwritten() (n int64) {
	for _, b := range s.batches {
		if b.state == beingWritten {
			n += b.Len()
		}
	}
	return n
}

// keep takes those of the chunk's bytes that we lack, and moves the transfer past it.
func (t *transfer) keep(chunk blob.Blob) {
	s := t.s
	arrived := span.Range{Start: t.pos, End: t.pos + chunk.Len()}
	for rest := arrived.Intersect(t.rest()); ; {
		fresh := s.lacking(rest)
		if fresh.Empty() {
			break
		}
		if t.batch != nil && t.batch.End != fresh.Start {
			t.closeBatch()
		}
		most := s.m.store.SpanBytes()
		if !s.stores() {
			most = looseBytes
		}
		b := t.openBatch(fresh.Start)
		fresh = fresh.First(max(most-b.Len(), 1))
		b.append(chunk.Slice(fresh.Start-arrived.Start, fresh.End-arrived.Start))
		if b.Len() >= most {
			t.closeBatch()
		}
		rest.Start, t.progressed = fresh.End, true
		s.progressed()
	}
	t.pos = arrived.End
	s.changed.Notify()
}

func (t *transfer) openBatch(start int64) *batch {
	if t.batch == nil || t.batch.state != growing {
		t.batch = &batch{Range: span.Range{Start: start, End: start}, alarm: t.s.m.turn.NewAlarm(t.closeBatch)}
		t.batch.alarm.Within(commitEvery)
		t.s.batches = append(t.s.batches, t.batch)
	}
	return t.batch
}

// closeBatch hands what has arrived to the store.
func (t *transfer) closeBatch() {
	s, b := t.s, t.batch
	if t.batch = nil; b == nil || b.state != growing {
		return
	}
	b.alarm.Stop()
	if !s.stores() {
		b.state = loose
		s.trim()
		return
	}
	b.state = beingWritten
	v := s.version
	s.m.turn.Go(func() { s.commit(v, b) })
}

func (s *session) commit(v *store.Version, b *batch) {
	wasRead, wasComplete := b.read, v.Complete()
	err := s.m.store.Put(v, b.Range, b.chunks, wasRead)
	switch {
	case b.state == finished:
	case err == nil:
		b.state, s.refusals = finished, 0
		if b.read && !wasRead {
			s.m.store.Touch(v, b.Range)
		}
		s.stored(v, wasComplete)
	default:
		b.state = loose
		if v == s.version && !v.Gone {
			s.refused(err)
		}
	}
	s.trim()
	s.changed.Notify()
	s.m.wake()
}

func (s *session) stored(v *store.Version, wasComplete bool) {
	if !s.replacement {
		s.m.owner.Progressed(v)
	}
	if v.Complete() && !wasComplete && s.completed != v {
		s.completed, s.restarts = v, 0
		s.m.store.Promote(v)
		s.m.owner.Completed(v)
	}
}

// trim lets go of the batches that are stored, or loose and of no use to a reader.
func (s *session) trim() {
	defer s.hold()
	s.batches = slices.DeleteFunc(s.batches, func(b *batch) bool {
		return b.state == finished || b.state == loose && !slices.ContainsFunc(s.readers, func(r *Reader) bool {
			return r.version == nil || r.next().Overlaps(b.Range)
		})
	})
}
