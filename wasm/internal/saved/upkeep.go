package saved

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// Expire returns once nothing that has expired can be served. It needs neither Open nor the
// store's index, and costs nothing while no item is due.
func (l *List) Expire() {
	due := func() bool {
		first := l.records.head.firstExpiry
		return first != 0 && time.Now().UnixMilli() >= first
	}
	if l.Open() == nil && due() && l.Host.Load() == nil {
		_ = l.call(func() error { return nil }) // after a failure the next request tries again
	}
}

// upkeep brings the queue, the pins and the bytes into line with the records. It needs the gate.
func (l *List) upkeep() error {
	l.alarm.Stop()
	l.audit()
	err := errors.Join(l.records.edit(l.advance), l.sweep())
	if err == nil {
		err = l.records.editHead(func(h *head) {
			h.firstExpiry = 0
			for _, it := range l.records.byID {
				h.firstExpiry = earlier(h.firstExpiry, it.expiresAt)
			}
		})
	}
	l.startNext()
	if first := l.records.head.firstExpiry; err != nil {
		l.lookAgain(time.Now().Add(retryAfter))
	} else if first != 0 {
		l.lookAgain(time.UnixMilli(min(first, time.Now().Add(time.Hour).UnixMilli())))
	}
	return err
}

func (l *List) lookAgain(at time.Time) {
	if !l.closed {
		l.alarm.Within(time.Until(at))
	}
}

// advance makes the changes that follow from the time, from losses and from other items.
func (l *List) advance(e *edit) error {
	items, now := l.records.all(), time.Now()
	unfinished := unfinishedGroups(items)
	for _, it := range items {
		leaves := slices.ContainsFunc(it.groups, func(m membership) bool { return it.mayLeave(m, unfinished) })
		switch {
		case it.stage == removing:
		case it.expired(now):
			e.change(it).stage = removing
		case leaves:
			next := e.change(it)
			for _, m := range it.groups {
				if it.mayLeave(m, unfinished) {
					next.leave(m.group)
				}
			}
			l.Wake()
		case it.stage == completed && it.lost && !it.unpinned:
			next := e.change(it)
			next.restart()
			next.repairing = true
		}
	}
	return nil
}

// sweep removes the items that are going, and what completed items no longer need. Their records
// change last, so that the next worker does it all again if this one does not get there.
func (l *List) sweep() error {
	var spare []file
	var swept []*item
	keys := map[string]bool{}
	for _, it := range l.records.all() {
		if it.stage == removing {
			spare = append(spare, it.files...)
		} else if it.stage != completed || len(it.former)+len(it.released) == 0 {
			continue
		}
		spare, swept = append(spare, it.former...), append(swept, it)
		for _, key := range it.released {
			keys[key] = true
		}
	}
	var titles []string
	for _, f := range spare {
		if keys[f.key] = true; f.url != "" && (f.title || l.isManifest(f.key)) && !l.pinnedByOthers(f.key) {
			titles = append(titles, f.url)
		}
	}
	if titles != nil {
		maps.Copy(keys, l.Host.Contents(titles)) // a cancelled download forgets its titles
	}
	err := l.cancelOrphans()
	if len(swept) == 0 && !l.orphans || err != nil {
		return err
	}
	if err := l.release(keys, spare); err != nil {
		return err
	}
	l.orphans = false
	return l.records.edit(func(e *edit) error {
		for _, it := range swept {
			if it.released, e.scrub = nil, true; it.stage == removing {
				e.dropped = append(e.dropped, it)
			} else {
				e.change(l.records.byID[it.id]).former = nil
			}
		}
		return nil
	})
}

func (l *List) cancelOrphans() (err error) {
	for id := range l.Queue.ForSaved() {
		if l.records.find(id) == nil {
			_, failure := l.Queue.Control(l.Queue.SavedID(id), "cancel")
			err = cmp.Or(err, failure)
		}
	}
	return err
}

// pinnedByOthers reports whether key has an owner but the items that are going, and unfinished downloads.
func (l *List) pinnedByOthers(key string) bool {
	return slices.ContainsFunc(l.Store.PinnedBy(key), func(o userdata.Owner) bool {
		return o.Kind != userdata.Download && (o.Kind != userdata.Saved || l.records.find(o.Name) != nil)
	})
}

// release ends the pins of the items that are going. Their keys and the given ones are removed,
// but for those that someone else needs.
func (l *List) release(keys map[string]bool, spare []file) error {
	pinned := l.pinned()
	maps.DeleteFunc(pinned, func(id string, _ []string) bool { return l.records.find(id) != nil })
	for _, own := range pinned {
		for _, key := range own {
			keys[key] = true
		}
	}
	unneeded := func(key string) bool {
		return keys[key] && key != "" && !l.pinnedByOthers(key) && !l.Queue.HoldsForPage(key)
	}
	err := errors.Join(l.Host.Remove(unneeded), l.Store.ConfirmGone(maps.Keys(keys)))
	for id, own := range pinned {
		err = errors.Join(err, l.Store.Pins.Remove(owner(id), own...))
	}
	for _, f := range spare {
		if unneeded(f.key) {
			l.Host.Deleted(f.key)
		} else if f.title && f.url != "" {
			l.forgetChoice(f)
		}
	}
	return err
}

// forgetChoice follows the removal of renditions from a title that other items still have.
func (l *List) forgetChoice(f file) {
	owners := l.Store.PinnedBy(f.key)
	for _, o := range owners {
		if it := l.records.find(o.Name); o.Kind != userdata.Saved || it == nil || slices.ContainsFunc(it.files, f.is) {
			return
		}
	}
	if len(owners) > 0 {
		choice, _ := f.asked(true).Check(l.records.find(owners[0].Name).unplayable)
		l.Host.ForgetChoice(f.key, choice)
	}
}

// startNext gives the queue the next pending item of each group, and one of those that are in none.
// The items that the user saves are in it from the start.
func (l *List) startNext() {
	type candidate struct {
		*item
		place int
	}
	var outdated []*item
	wasRetrying, retrying := l.retrying, false
	queued, busy, first, now := l.Queue.ForSaved(), map[string]bool{}, map[string]candidate{}, time.Now()
	for _, it := range l.records.all() {
		if it.stage != pending {
			continue
		}
		d, isQueued := queued[it.id]
		if isQueued && d.Version != it.version {
			outdated = append(outdated, it)
		}
		groups := it.groups
		if len(groups) == 0 {
			groups = []membership{{}}
		}
		for _, m := range groups {
			switch {
			case isQueued && !d.Paused || it.probing:
				busy[m.group] = busy[m.group] || !m.leaving
			case isQueued:
			case now.Before(it.retryAt):
				retrying = true
				l.lookAgain(it.retryAt)
			default:
				if best, found := first[m.group]; !found || m.place < best.place {
					first[m.group] = candidate{it, m.place}
				}
			}
		}
	}
	for _, it := range outdated {
		l.start(it)
	}
	for group, next := range first {
		if !busy[group] && !l.closed {
			l.start(next.item)
		}
	}
	if l.retrying = retrying; retrying != wasRetrying {
		l.Queue.Owner.WorkChanged()
	}
}

func (l *List) start(it *item) {
	if it.wantsRoom && !it.probing {
		it.probing = true
		l.Turn.Go(func() { l.makeRoom(it) })
	} else if !it.wantsRoom && it.stage == pending && l.records.byID[it.id] == it { // it may have ended while another was being started
		if _, err := l.Queue.Add(l.request(it)); err != nil {
			it.retryAt = time.Now().Add(retryAfter)
			l.lookAgain(it.retryAt)
		}
	}
}
