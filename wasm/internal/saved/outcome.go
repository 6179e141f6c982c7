package saved

import (
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// retryAfter is the pause before a failed upkeep, or a failed download that nobody waits for, is tried again.
const retryAfter = time.Minute

func (l *List) current(as download.SavedAs) *item {
	if it := l.records.find(as.ID); it != nil && it.version == as.Version {
		return it
	}
	return nil
}

// Request implements download.Saved.
func (l *List) Request(as download.SavedAs) (req download.Request, found bool) {
	if it := l.current(as); it != nil {
		return l.request(it), true
	}
	return req, false
}

// Reported tells the pages of a change in the state of an item's download. It does not block.
func (l *List) Reported(id string, status download.Status) {
	told := [2]string{string(status.State), string(status.WaitingFor)}
	if it := l.records.find(id); it != nil && it.told != told {
		it.told = told
		l.Host.Changed(id)
	}
	if status.State != download.Queued && status.State != download.Running {
		l.Wake()
	}
}

// Ended implements download.Saved. The pins move before the record says so, and the old files are
// let go only once all the new ones are stored.
func (l *List) Ended(outcome download.Outcome) error {
	if err := l.records.readPages(); err != nil {
		return err
	}
	var next *item
	keys := slices.Collect(maps.Keys(outcome.Stored))
	err := l.records.edit(func(e *edit) error {
		it := l.current(outcome.SavedAs)
		if it == nil {
			return nil
		}
		next = e.change(it)
		next.retryAt = time.Now().Add(retryAfter)
		switch l.take(next, outcome); next.stage {
		case cancelled:
			return nil
		case completed:
			next.released = append(next.released, l.Store.Pins.Of(owner(it.id))...)
			return l.Store.Pins.Replace(owner(it.id), keys)
		default:
			return l.Store.Pins.Add(owner(it.id), keys...)
		}
	})
	if err == nil && next != nil && next.stage == completed {
		next.lost, next.unpinned, next.listed.item = false, false, nil
		next.released = slices.DeleteFunc(next.released, func(key string) bool { return l.pins(next, key) })
		l.auditItem(next, slices.DeleteFunc(keys, func(key string) bool { return !l.pins(next, key) }))
	}
	return err
}

// take gives the item and its files the outcome of their download.
func (l *List) take(it *item, outcome download.Outcome) {
	byKey := map[string][]download.ItemOutcome{}
	for _, each := range outcome.Items {
		byKey[each.Key] = append(byKey[each.Key], each)
	}
	it.files = slices.Clone(it.files)
	whole, hopeful := true, true
	for i := range it.files {
		f, got := &it.files[i], download.ItemOutcome{Err: errUnpinned}
		if same := byKey[f.key]; f.url == "" {
			got.Err = f.err
		} else if len(same) > 0 {
			// The queue joins the items that ask for parts of one file, whose bytes count once.
			got, same[0].Bytes, byKey[f.key] = same[0], 0, same[min(1, len(same)-1):]
		}
		f.title, f.written, f.bytes, f.err = f.title || got.Title, got.Written, got.Bytes, got.Err
		if f.written {
			f.err = nil
		} else if !f.optional {
			whole, hopeful = false, hopeful && got.OutOfTries
		}
	}
	switch first := it.failure(); {
	case outcome.Cancelled:
		it.stage = cancelled
	case whole:
		it.stage, it.repairing, it.pins, it.partial = completed, false, len(outcome.Stored), l.partial(outcome.Stored)
	case first != nil && first.err.Code == fault.InsufficientSpace && len(l.replacedBy(it)) > 0:
		it.stage, it.wantsRoom, it.retryAt = pending, true, time.Time{}
	case hopeful && (it.repairing || len(it.groups) > 0):
		it.stage = pending
	default:
		it.stage = failed
	}
}

// partial returns the ranges that are needed of those resources that are not needed whole.
func (l *List) partial(stored map[string]span.Set) map[string]span.Set {
	partial := map[string]span.Set{}
	for key, ranges := range stored {
		if v := l.Store.Current(key); ranges != nil && v != nil && !v.Complete() {
			ranges = slices.Clone(ranges)
			ranges.Remove(span.Range{Start: max(v.Size, 0), End: span.Endless})
			partial[key] = ranges
		}
	}
	return partial
}
