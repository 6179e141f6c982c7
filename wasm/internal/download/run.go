package download

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

const (
	sizeAtOnce = 4
	// hashBytes is hashed between two looks at other work.
	hashBytes = 512 << 10
)

// Pump starts whatever can start, and finishes whatever is done.
func (q *Queue) Pump() {
	if q.closed {
		return
	}
	byPriority := slices.Clone(q.downloads)
	order.By(byPriority, func(a, b *download) int { return cmp.Compare(b.priority, a.priority) })
	sizing := 0
	for _, d := range byPriority {
		switch {
		case d.final() || d.finishing:
		case !slices.ContainsFunc(d.files, func(f *file) bool { return f.state == pending || f.cancel != nil }):
			d.finishing = true
			q.turn.Go(func() { q.finish(d) })
		case d.state == Paused || d.background:
		case !d.sized:
			if sizing++; d.cancelSizing == nil && sizing <= sizeAtOnce {
				ctx := d.beginSizing()
				q.turn.Go(func() { q.checkSpace(ctx, d) })
			}
		case sizing == 0: // or a download would overtake one that comes before it
			q.startFiles(d)
		}
	}
	q.owner.WorkChanged()
}

func (q *Queue) startFiles(d *download) {
	for _, f := range d.files {
		if q.running >= q.places {
			return
		}
		if f.state == pending && f.cancel == nil {
			var ctx context.Context
			ctx, f.cancel = context.WithCancel(context.Background())
			q.running++
			q.touch(d)
			q.turn.Go(func() { q.runFile(ctx, f) })
		}
	}
}

// stop ends the download's traffic, and returns once its files have given up their places.
func (q *Queue) stop(d *download) {
	if d.cancelSizing != nil {
		d.cancelSizing()
	}
	var stopped []*file
	for _, f := range d.files {
		if f.cancel != nil {
			stopped = append(stopped, f)
		}
		f.stop()
		q.fills.StopFilling(f.key)
	}
	for _, f := range stopped {
		for runs := f.runs; f.runs == runs && f.cancel != nil; {
			_ = q.turn.Wait(context.Background(), &q.changed)
		}
	}
}

func (f *file) stop() {
	if f.cancel != nil {
		f.cancel()
	}
	if f.response != nil {
		f.response.Close()
		f.response = nil
	}
}

func (q *Queue) target(f *file) (fill.Target, error) {
	match, taken := q.router.Match(f.url)
	if !taken {
		return fill.Target{}, fault.New(fault.FolderNotRegistered, "No folder takes %s any more. Add it to a folder's `include`.", f.key)
	}
	return fill.Target{Match: match, Page: origin.Page{URL: f.url}}, nil
}

func (d *download) beginSizing() (ctx context.Context) {
	ctx, d.cancelSizing = context.WithCancel(context.Background())
	return ctx
}

// checkSpace fails the whole download, before its first byte, if it cannot fit beside what is
// pinned and what earlier downloads have yet to bring. A size that is unknown is checked later.
func (q *Queue) checkSpace(ctx context.Context, d *download) {
	defer func() {
		d.cancelSizing()
		d.cancelSizing = nil
		q.touch(d)
		q.Pump()
	}()
	q.turn.Each(len(d.files), sizeAtOnce, func(i int) {
		f := d.files[i]
		if t, err := q.target(f); err == nil && f.total == 0 && ctx.Err() == nil {
			f.total = q.checker.Size(ctx, t)
		}
	})
	if ctx.Err() != nil {
		return
	}
	counted := map[string]bool{}
	needed, available := q.missing(d, counted), q.store.Room(nil)
	for _, other := range q.downloads {
		if other.sized && !other.final() {
			available -= q.missing(other, counted)
		}
	}
	if d.sized = true; needed > 0 && needed > available {
		for _, f := range d.files {
			if f.state == pending && !q.store.Current(f.key).Complete() {
				q.settle(f, fill.NoSpace(needed, available))
			}
		}
	}
}

// missing is the room that d has yet to take, leaving out the keys that have been counted.
func (q *Queue) missing(d *download, counted map[string]bool) (n int64) {
	for _, f := range d.files {
		if arrived, _ := q.fills.Arrived(f.key); f.state == pending && !counted[f.key] && f.total > arrived.Len() {
			n += q.store.Footprint(f.key, f.total-arrived.Len())
		}
		counted[f.key] = true
	}
	return n
}

func (q *Queue) runFile(ctx context.Context, f *file) {
	v, err := q.fetch(ctx, f)
	if err == nil {
		err = q.verify(ctx, f, v)
	}
	if fault.Is(err, fault.ChecksumMismatch) && ctx.Err() == nil {
		q.fills.Forget(func(key string) bool { return key == f.key })
		if v := q.store.Current(f.key); v != nil {
			q.store.Drop(v)
		}
		_ = q.store.Purge() // the bytes are out of the index already
	}
	// A file that was stopped, or whose bytes went while they were being checked, stays pending.
	if ctx.Err() == nil && !errors.Is(err, store.ErrMissing) && !errors.Is(err, store.ErrClosed) {
		q.noteRanges(f)
		if q.settle(f, err); err == nil {
			if f.total = v.Size; f.hasCheck() {
				q.owner.Verified(v)
			}
		}
	}
	f.cancel()
	f.cancel = nil
	f.runs++
	q.running--
	q.touch(f.download)
	q.Pump()
}

func (q *Queue) fetch(ctx context.Context, f *file) (*store.Version, error) {
	t, err := q.target(f)
	if err == nil {
		if err = q.store.Lookup(f.key, 0); err != nil {
			err = fault.New(fault.Storage, "%s cannot be stored: %v.", f.key, err)
		}
	}
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	d, response := f.download, f.response
	f.response = nil
	return q.fills.Fetch(ctx, fill.Order{
		Target: t, Priority: d.priority, Attempts: f.attempts, MaxAttempts: d.maxAttempts, Response: response,
		Check: func(size int64) error {
			if f.size >= 0 && size != f.size {
				return fault.New(fault.ChecksumMismatch, "%s has %d bytes, and %d were expected. Check the file and its `size`.", f.key, size, f.size)
			}
			return nil
		},
		Report: func(attempts int, last error) {
			f.attempts, f.err = attempts, fault.From(last)
			q.touch(d)
		},
	})
}

// verify hashes the stored bytes. Each read gives up the turn, so playback goes on beside it.
func (q *Queue) verify(ctx context.Context, f *file, v *store.Version) error {
	if f.sha256 == "" {
		return nil
	}
	q.verifying++
	defer func() { q.verifying-- }()
	hash, buffer := sha256.New(), make([]byte, hashBytes)
	for rest := (span.Range{End: v.Size}); !rest.Empty(); {
		n, err := q.store.Copy(v, rest.Start, buffer)
		if err != nil && !errors.Is(err, store.ErrMissing) {
			err = fault.New(fault.Storage, "%s cannot be read back to be checked: %v.", f.key, err)
		}
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
		q.turn.Block(func() { hash.Write(buffer[:n]) })
		rest.Start += n
	}
	if !v.Complete() {
		return store.ErrMissing
	}
	if got := hex.EncodeToString(hash.Sum(nil)); got != f.sha256 {
		return fault.New(fault.ChecksumMismatch, "The SHA-256 of %s is %s, and %s was expected. Its bytes were removed.", f.key, got, f.sha256)
	}
	return nil
}

// settle gives a file its outcome. What a failed one brought stays, unpinned, for the next try.
func (q *Queue) settle(f *file, err error) {
	f.stop()
	if f.state, f.err = written, fault.From(err); err == nil {
		return
	}
	f.state = failed
	q.fills.StopFilling(f.key)
	q.keep(f.key)
}

// finish saves the pins before the outcome, so that no download is complete and not yet pinned.
func (q *Queue) finish(d *download) {
	q.leaveBackground(d)
	for _, f := range d.files {
		if f.state != written {
			continue
		}
		if d.pin && !f.unpinned {
			q.store.Pin(f.key, true)
		}
		for _, other := range q.unfinished[f.key] {
			other.kept = span.Set{{End: f.total}}
		}
	}
	err := q.store.Pins.Flush()
	if d.finishing = false; errors.Is(err, store.ErrClosed) {
		q.changed.Notify()
		return
	}
	d.state = Completed
	for _, f := range d.files {
		if err != nil && f.state == written {
			f.state, f.err = failed, fault.New(fault.Storage, "%s is stored, but its pin cannot be saved: %v.", f.key, err)
		}
		if q.letGo(f); f.state == failed {
			d.state = Failed
		}
	}
	q.touch(d)
	_ = q.save() // unsaved, the next worker finds the files stored and finishes again
	q.report(d)
}
