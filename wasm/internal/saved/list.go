// Package saved keeps saved items: downloads with a name and the app's data, which are remembered
// after they end. It also keeps the user's settings. Every method needs the turn, and may block.
//
// An item's record says what is wanted, and is always written first. The queue, the pins and the
// stored bytes follow it in upkeep, which can take up after a crash at any step.
package saved

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/freshness"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// Host is what the list asks of the rest of the cache.
type Host interface {
	// Load brings in the queue and the store's index.
	Load() error
	// Remove ends the transfers of the chosen keys, and takes away their bytes, pins and titles.
	Remove(chosen func(key string) bool) error
	// Contents returns the keys of all that is stored of the titles at those URLs, and of no other title.
	Contents(urls []string) map[string]bool
	// ForgetChoice has the title at key forget that some renditions were asked for.
	ForgetChoice(key string, choice *download.Title)
	// HasTitle reports whether the manifests of the title at url can be read from the disk.
	HasTitle(url string) bool

	// Changed and Deleted tell the pages of an item, and of a resource. They do not block.
	Changed(id string)
	Deleted(key string)
}

// Parts are the rest of the cache, as the list uses it.
type Parts struct {
	Turn    *turn.Turn
	Router  *route.Router
	Store   *store.Store
	Checker *freshness.Checker
	Queue   *download.Queue
	Host    Host
}

// List is the saved items. Unless a method says otherwise, it needs the store's index.
type List struct {
	Parts
	records records
	// stamps gives savedAt and version.
	stamps event.Stamps
	// gate is held by each call that changes an item, and by upkeep. The queue never waits for it.
	gate  turn.Gate
	alarm *turn.Alarm
	// audited is set while each item's lost and unpinned are right. orphans is set if a pin's item is gone.
	audited, orphans bool
	// retrying is set while an item waits for its next download.
	retrying, closed bool
}

// New touches no file.
func New(parts Parts) *List {
	l := &List{Parts: parts}
	l.records = records{turn: l.Turn, store: l.Store, router: l.Router, changed: l.Host.Changed}
	l.alarm = l.Turn.NewAlarm(func() { _ = l.call(func() error { return nil }) }) // a failure sets it again
	return l
}

// Open reads the settings, and tells the store of them. It comes before the store's index.
func (l *List) Open() error { return l.records.readHead() }

// Wake has upkeep run soon, and takes up what an earlier worker left. It does not block.
func (l *List) Wake() {
	if !l.closed && (l.records.head.pages > 0 || l.records.byID == nil) {
		l.alarm.Within(0)
	}
}

// Close leaves the rest to the next worker.
func (l *List) Close() {
	l.closed = true
	l.alarm.Stop()
}

// Retrying reports whether the worker should stay alive for another try. It does not block.
func (l *List) Retrying() bool { return l.retrying }

// Settings are zero until Open. It does not block.
func (l *List) Settings() Settings { return l.records.head.Settings }

// Configure changes the settings that are given.
func (l *List) Configure(wifiOnly *bool, maxBytes *int64) error {
	if maxBytes != nil && *maxBytes < 0 {
		return invalid("`maxBytes` must be a count of bytes, not %d.", *maxBytes)
	}
	return l.records.editHead(func(h *head) {
		h.WiFiOnly, h.MaxBytes = *cmp.Or(wifiOnly, &h.WiFiOnly), *cmp.Or(maxBytes, &h.MaxBytes)
	})
}

// call brings the items up to date, runs change, and then runs upkeep.
func (l *List) call(change func() error) error {
	defer l.Turn.Enter(&l.gate)()
	if l.closed {
		return store.ErrClosed
	}
	if err := cmp.Or(l.Host.Load(), l.records.readPages()); err != nil {
		return err
	}
	l.audit()
	if err := change(); err != nil {
		return err
	}
	return l.upkeep()
}

// Save records an item as the user's, and starts its download.
func (l *List) Save(req Request, unplayable []string, background bool) (accepted download.Accepted, err error) {
	asked, err := l.parse(req, unplayable)
	if err != nil {
		return accepted, err
	}
	if asked.expired(time.Now()) {
		return accepted, invalid("`expiresAt` of %.40q has passed. It is in milliseconds since the epoch.", req.ID)
	}
	err = l.call(func() error {
		var next *item
		err := l.records.edit(func(e *edit) error {
			next = l.revise(l.records.byID[req.ID], asked)
			if slices.ContainsFunc(next.files, func(f file) bool { return !l.has(next, f) }) {
				next.restart() // an optional file gets another go
			}
			next.byUser, next.repairing, e.put = true, false, []*item{next}
			if _, queued := l.Queue.ForSaved()[req.ID]; queued || next.stage != pending {
				return nil
			}
			return l.Queue.CheckRoom(len(next.files))
		})
		if err != nil {
			return err
		}
		if next.stage != pending {
			accepted.Status = l.finalStatus(next)
			return nil
		}
		request := l.request(next)
		request.Background = background
		accepted, err = l.Queue.Add(request)
		return err
	})
	return accepted, err
}

// Keep records what a group is to hold, in the order to fetch it. An entry that has expired is left out.
func (l *List) Keep(group string, entries []Request, unplayable []string) error {
	if err := checkName("A group's name", group); err != nil {
		return err
	}
	var listed []*item
	isListed := map[string]bool{}
	for _, req := range entries {
		asked, err := l.parse(req, unplayable)
		if err != nil {
			return err
		}
		if isListed[req.ID] {
			return invalid("The group %.40q lists %.40q twice.", group, req.ID)
		}
		if !asked.expired(time.Now()) {
			isListed[req.ID], listed = true, append(listed, asked)
		}
	}
	return l.call(func() error {
		var signedAnew []string
		err := l.records.edit(func(e *edit) error {
			for place, asked := range listed {
				old := l.records.byID[asked.id]
				next := l.revise(old, asked)
				if next.byUser {
					next.expiresAt = old.expiresAt
				}
				next.join(membership{group: group, place: place})
				if old != nil && !slices.EqualFunc(old.files, next.files, func(a, b file) bool { return a.url == b.url }) {
					signedAnew, next.retryAt = append(signedAnew, next.id), time.Time{}
				}
				e.put = append(e.put, next)
			}
			for _, it := range l.records.all() {
				if it.in(group) >= 0 && !isListed[it.id] {
					e.change(it).join(membership{group: group, leaving: true})
				}
			}
			return nil
		})
		queued := l.Queue.ForSaved()
		for _, id := range signedAnew {
			if d, found := queued[id]; found && !d.Paused && err == nil {
				l.start(l.records.byID[id])
			}
		}
		return err
	})
}

// Unsave removes an item, and reports whether there was one.
func (l *List) Unsave(id string) (existed bool, err error) {
	err = l.call(func() error {
		return l.records.edit(func(e *edit) error {
			if it := l.records.find(id); it != nil {
				existed, e.change(it).stage = true, removing
			}
			return nil
		})
	})
	return existed, err
}

// Control pauses or resumes an item. To resume also starts again one that has failed or was cancelled.
func (l *List) Control(id, action string) error {
	if action != "pause" && action != "resume" {
		return invalid("A saved item has no action %q.", action)
	}
	return l.call(func() error {
		err := l.records.edit(func(e *edit) error {
			switch it := l.records.find(id); {
			case it == nil:
				return fault.New(fault.NotFound, "There is no saved item %.40q.", id)
			case action == "resume" && !it.whole(), it.stage == completed && it.lost:
				e.change(it).restart()
			}
			return nil
		})
		if err != nil || l.records.byID[id].stage != pending {
			return err
		}
		// Only the queue knows what is paused.
		it := l.records.byID[id]
		if _, queued := l.Queue.ForSaved()[id]; !queued || action == "resume" {
			_, err = l.Queue.Add(l.request(it))
		}
		if err == nil && action == "pause" {
			_, err = l.Queue.Control(l.downloadID(it), action)
		}
		return err
	})
}

var errCleared = fault.New(fault.Cancelled, "A file of this item was in a folder that has been cleared. Save it again.")

// Clear calls remove, which takes away the chosen keys or all, and updates the items to match. An item with no
// other required file is removed. Any other item loses the chosen files, and fails if one was required.
func (l *List) Clear(all bool, chosen func(key string) bool, remove func() error) error {
	isChosen := func(f file) bool { return f.url != "" && chosen(f.key) }
	if err := l.Ready(); err != nil {
		return errors.Join(err, remove())
	}
	return l.call(func() error {
		marked := l.records.edit(func(e *edit) error {
			for _, it := range l.records.all() {
				needsOthers := slices.ContainsFunc(it.files, func(f file) bool { return f.url != "" && !f.optional && !chosen(f.key) })
				if !needsOthers && (all || slices.ContainsFunc(it.files, isChosen)) {
					e.change(it).stage = removing
				}
			}
			return nil
		})
		return errors.Join(marked, remove(), l.records.edit(func(e *edit) error {
			for _, it := range l.records.all() {
				if it.stage != removing && slices.ContainsFunc(slices.Concat(it.files, it.former), isChosen) {
					e.change(it).strike(chosen)
				}
			}
			e.scrub, l.audited = true, false
			return nil
		}))
	})
}

// NamesTitle reports whether o is a saved item that has a chosen title, whose files are then no
// reason to keep them. Call Ready first. It does not block.
func (l *List) NamesTitle(o userdata.Owner, chosen func(key string) bool) bool {
	it := l.records.byID[o.Name]
	return o.Kind == userdata.Saved && it != nil &&
		slices.ContainsFunc(slices.Concat(it.files, it.former), func(f file) bool { return f.title && chosen(f.key) })
}

// Ready reads the items.
func (l *List) Ready() error { return l.records.readPages() }

// Lost tells that bytes or pins have gone. It does not block.
func (l *List) Lost(within time.Duration) {
	if l.audited = false; !l.closed && l.records.head.pages > 0 {
		l.alarm.Within(within)
	}
}

// Rewrite saves everything again after the store has been wiped.
func (l *List) Rewrite() error { return l.records.rewrite() }

// Empty reports whether there is known to be no item and no setting.
func (l *List) Empty() bool {
	return l.Ready() == nil && len(l.records.byID) == 0 && l.Settings() == Settings{}
}
