package fill

import (
	"errors"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/buffer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/pace"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/skip"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	// writeWithin bounds what a dying worker loses.
	writeWithin = 2 * time.Second
	// looseSpanBytes is the size of spans that will not be stored. They are small, so that memory is freed as they are
	// read.
	looseSpanBytes = 1 << 20
	// looseSlack is kept beyond a reader's window, as a chunk may reach past it.
	looseSlack = 4 << 20
	writeTries = 3
)

// writer takes a fill's bytes from its buffer to the store.
type writer struct {
	buffer.Buffer
	f *fill
	// backoff counts the writes in a row that the store has refused.
	backoff pace.Backoff
	alarm   *turn.Alarm
}

// add takes bytes that the fill lacks.
func (w *writer) add(pos int64, chunk blob.Blob) {
	most := w.f.m.store.Index.SpanBytes()
	if !w.f.stores() {
		most = looseSpanBytes
	}
	w.Add(pos, chunk, most, time.Now(), w.seal)
	if w.alarm == nil {
		w.alarm = w.f.m.turn.NewAlarm(w.sealOld)
	}
	w.alarm.Within(writeWithin)
}

func (w *writer) sealOld() {
	for _, s := range w.Spans {
		if left := writeWithin - time.Since(s.Began); left <= 0 {
			w.seal(s)
		} else if s.State == buffer.Growing {
			w.alarm.Within(left)
		}
	}
	w.f.schedule.wake()
}

// flush seals every span.
func (w *writer) flush() {
	for _, s := range w.Spans {
		w.seal(s)
	}
}

// flushUnfed seals the spans that no transfer is about to add to.
func (w *writer) flushUnfed() {
	for _, s := range w.Spans {
		if !slices.ContainsFunc(w.f.transfers, func(t *openTransfer) bool { return t.answered() && t.pos == s.End }) {
			w.seal(s)
		}
	}
}

// seal hands a growing span to the store.
func (w *writer) seal(s *buffer.Span) {
	if s.State != buffer.Growing {
		return
	}
	if s.State = buffer.Loose; w.f.stores() {
		s.State = buffer.Writing
		v := w.f.version
		w.f.m.turn.Go(func() { w.write(v, s) })
	}
}

func (w *writer) write(v *store.Version, s *buffer.Span) {
	f, wasRead := w.f, s.Read
	err := f.m.store.Put(v, s.Range, s.Chunks, wasRead)
	switch {
	case s.State == buffer.Done:
	case err == nil:
		s.State, w.backoff = buffer.Done, pace.Backoff{}
		if s.Read && !wasRead {
			f.m.store.Index.Touch(v, s.Range)
		}
		if f.role != replacing {
			f.m.host.Progressed(v)
		}
		if v.Complete() && !w.Has(buffer.Writing) {
			f.completed(v)
		}
	default:
		if s.State = buffer.Loose; v == f.version && !v.Gone {
			w.refused(err)
		}
	}
	w.trim()
	f.changed.Notify()
	f.schedule.wake()
}

// trim lets go of the spans that are stored, or loose and of no use to a reader.
func (w *writer) trim() {
	w.Trim(func(loose span.Range) bool {
		return slices.ContainsFunc(w.f.readers, func(r *Reader) bool {
			return !r.started || r.rest().First(w.f.Folder.ReadAheadBytes+looseSlack).Overlaps(loose)
		})
	})
}

// arrived returns the bytes that are stored or about to be.
func (w *writer) arrived() span.Set {
	arrived := slices.Clone(w.f.version.Stored)
	for _, r := range w.Ranges(buffer.Growing, buffer.Writing) {
		arrived.Add(r)
	}
	return arrived
}

// hasRoomFor reports whether the store would take the start of r now. It needs the index.
func (w *writer) hasRoomFor(r span.Range) bool {
	v, st := w.f.version, w.f.m.store
	if v == nil {
		return true
	}
	err := st.CanTake(v, min(r.Intersect(span.Range{End: w.f.size()}).Len(), st.Index.SpanBytes()))
	if err != nil {
		w.refused(err)
		w.f.schedule.wake()
	}
	return err == nil
}

// refusing reports whether the store has recently declined a write, so that fetching more would be wasted.
func (w *writer) refusing() bool {
	return w.backoff.Halted() || time.Now().Before(w.backoff.NotBefore())
}

func (w *writer) refused(err error) {
	f := w.f
	f.m.host.Log("%s: not stored: %v", f.Key, err)
	if errors.Is(err, store.ErrTooLarge) && f.version.Size < 0 {
		_ = f.skip(skip.Entry{Reason: skip.Endless, Message: "it has no Content-Length, and has outgrown its room in the cache. Exclude live streams from the folder."}, fault.InsufficientSpace)
		return
	}
	w.backoff.Failed(time.Now(), false, 0)
	// Lack of room gets more tries than a failed write: room can be checked before fetching, but a failed write wastes
	// a transfer.
	if w.backoff.Failures >= pace.FillTries || w.backoff.Failures >= writeTries && !errors.Is(err, store.ErrNoRoom) {
		w.backoff.Halt()
	}
	f.schedule.alarm.Within(time.Until(w.backoff.NotBefore()))
	for _, o := range f.orders {
		o.refused(err)
	}
}
