package download

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
)

// Request is a page's call.
type Request struct {
	Items       []Item `json:"items"`
	Priority    int    `json:"priority"`
	MaxAttempts int    `json:"maxAttempts"`
	Pin         *bool  `json:"pin"`
	Background  bool   `json:"background"`
	// Unplayable holds the codec families that the page's browser lacks.
	Unplayable []string `json:"unplayable"`
}

// Accepted is the answer to a Request.
type Accepted struct {
	Status Status `json:"status"`
	// Requests is what the page is to start as a Background Fetch.
	Requests []BackgroundRequest `json:"requests"`
}

// Add queues a download, or attaches to the unfinished one of the same set and resumes it. It
// returns once the download is saved.
func (q *Queue) Add(req Request) (Accepted, error) {
	d, err := q.build(req)
	if err != nil {
		return Accepted{}, err
	}
	return q.enqueue(d)
}

func (q *Queue) enqueue(d *download) (Accepted, error) {
	if old := q.find(d.id); old != nil {
		_ = q.turn.Until(context.Background(), &q.changed, func() bool { return !old.finishing })
	}
	old := q.find(d.id)
	isNew := old == nil || old.final()
	if isNew {
		if err := q.checkLimits(d); err != nil {
			return Accepted{}, err
		}
		q.insert(d)
		q.sweep()
	} else {
		q.merge(old, d)
		d = old
	}
	q.touch(d)
	if err := q.save(); err != nil {
		if isNew {
			q.stop(d)
			q.remove(d)
		}
		return Accepted{}, err
	}

	var requests []BackgroundRequest
	if isNew && d.background {
		requests = q.prepareBackground(d)
	}
	q.Pump()
	return Accepted{q.report(d), requests}, nil
}

func (q *Queue) build(req Request) (*download, error) {
	if req.MaxAttempts < 0 {
		return nil, fault.New(fault.InvalidArgument, "`maxAttempts` must be 1 or more, not %d.", req.MaxAttempts)
	}
	d := &download{
		state: Queued, priority: req.Priority, maxAttempts: cmp.Or(req.MaxAttempts, defaultAttempts),
		pin: or(req.Pin, true), background: req.Background, touchedAt: time.Now(),
	}
	twins, connection := map[string]*file{}, q.owner.Connection()
	for _, item := range req.Items {
		f, err := item.file(req.Unplayable)
		if err != nil {
			return nil, err
		}
		match, taken := q.router.Match(f.url)
		if !taken && f.title == nil {
			d.filteredOut = append(d.filteredOut, f.url)
			continue
		}
		f.download, f.key = d, cmp.Or(match.Key, f.url)
		name := f.key
		if f.title != nil {
			name = f.name()
		}
		if twin := twins[name]; twin != nil {
			twin.takeChecks(f)
			twin.widen(f.extent)
			continue
		}
		// The page starts a Background Fetch of whole files, and cannot run the worker's prepareRequest.
		// Nor does one wait for Wi-Fi.
		d.background = d.background && f.title == nil && f.extent.whole() &&
			!match.Folder.PreparesRequests && (!connection.Cellular || !connection.Holds(match.Folder))
		if v := q.store.Current(f.key); v != nil {
			f.kept = slices.Clone(v.Stored)
		}
		d.files, twins[name] = append(d.files, f), f
	}
	d.id = setID(d.files)
	return d, nil
}

func (q *Queue) checkLimits(added *download) error {
	files := len(added.files)
	for _, d := range q.ranked {
		files += len(d.files)
	}
	if len(q.ranked) >= MaxDownloads || files > MaxFiles {
		return fault.New(fault.InvalidArgument,
			"The queue is full: it holds at most %d downloads, with %d files in all. Wait for some, or cancel them.", MaxDownloads, MaxFiles)
	}
	return nil
}

// merge gives a download the newer request's URLs and checks, and another go at what has failed.
func (q *Queue) merge(d, newer *download) {
	wasPaused := d.state == Paused
	d.state, d.filteredOut = Queued, newer.filteredOut
	d.priority, d.pin = max(d.priority, newer.priority), d.pin || newer.pin
	twins := map[string]*file{}
	for _, f := range newer.files {
		twins[f.name()] = f
	}
	for _, f := range d.files {
		twin := twins[f.name()]
		if twin == nil {
			continue
		}
		stricter := f.takeChecks(twin)
		if f.cancel != nil && (stricter || f.url != twin.url) {
			f.cancel()
		}
		// The signatures inside a manifest may have run out even if its own URL has none.
		if f.title != nil && f.state != written && (f.url != twin.url || wasPaused || f.err != nil) {
			q.replan(f)
		}
		if f.url = twin.url; stricter || f.state == failed {
			f.state, f.attempts, f.err = pending, 0, nil
			q.keep(f.key)
		}
	}
	d.lay()
	q.rank()
}

// Control pauses, resumes or cancels a download, or takes it from the browser into our queue.
// A download that is final stays as it is.
func (q *Queue) Control(id, action string) (Status, error) {
	if !slices.Contains([]string{"pause", "resume", "cancel", "foreground"}, action) {
		return Status{}, fault.New(fault.InvalidArgument, "There is no download action %q.", action)
	}
	d := q.find(id)
	if d == nil {
		return Status{}, fault.New(fault.NotFound, "There is no download %q any more. Start it again.", id)
	}
	_ = q.turn.Until(context.Background(), &q.changed, func() bool { return !d.finishing })
	if d.final() {
		return q.status(d), nil
	}
	switch action {
	case "cancel":
		return q.cancel(d)
	case "pause":
		// Background Fetch has no pause, so the download comes back to our queue.
		d.state = Paused
		q.stop(d)
		q.leaveBackground(d)
	case "resume":
		d.state = Queued
	default:
		d.background = false
	}
	q.touch(d)
	q.Pump()
	err := q.save()
	return q.report(d), err
}

// cancel stops the traffic, and removes what only this download brought.
func (q *Queue) cancel(d *download) (Status, error) {
	d.state, d.finishing = Cancelled, true
	q.stop(d)
	q.leaveBackground(d)
	err := q.save()
	own := map[string]bool{}
	for f := range d.all {
		own[f.key] = true
	}
	q.Pump() // which tells the store not to wait for more
	q.fills.Settle(func(key string) bool { return own[key] })
	for _, f := range d.files {
		if f.title != nil {
			for key := range q.titles.Cancelled(f.key, f.title) {
				delete(own, key)
			}
		}
	}
	q.release(d)
	for f := range d.all {
		if v := q.store.Current(f.key); v != nil && own[f.key] && !q.Holds(f.key) && !q.store.Pins.Has(f.key) {
			q.store.DropUnread(v, f.kept)
		}
	}
	if failure := q.store.Purge(); failure != nil && err == nil {
		err = fault.New(fault.Storage, "The download is cancelled, but its bytes could not be removed: %v.", failure)
	}
	return q.conclude(d), err
}

// Deleted fails the files whose resources the user has deleted. A download that loses all is cancelled.
func (q *Queue) Deleted(gone func(key string) bool) {
	for _, d := range q.ranked {
		lost := 0
		for f := range d.all {
			if !d.final() && gone(f.key) {
				if q.settle(f, fault.New(fault.Cancelled, "%s was deleted while it was being downloaded.", f.key)); f.parent == nil {
					lost++
				}
				q.touch(d)
			}
		}
		if lost > 0 && lost == len(d.files) {
			_, _ = q.Control(d.id, "cancel") // the deletion that follows reports a failure of storage
		}
	}
	q.Pump()
}
