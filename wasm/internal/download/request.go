package download

import (
	"cmp"
	"context"
	"crypto/sha256"
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
)

// Item is one file to download.
type Item struct {
	URL    string `json:"url"`
	SHA256 string `json:"sha256"`
	Size   *int64 `json:"size"`
}

// Request is a page's call.
type Request struct {
	Items       []Item `json:"items"`
	Priority    int    `json:"priority"`
	MaxAttempts int    `json:"maxAttempts"`
	Pin         *bool  `json:"pin"`
	Background  bool   `json:"background"`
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
		pin: req.Pin == nil || *req.Pin, background: req.Background, touchedAt: time.Now(),
	}
	byKey, connection := map[string]*file{}, q.owner.Connection()
	for _, item := range req.Items {
		f := &file{download: d, url: item.URL, sha256: strings.ToLower(item.SHA256), size: -1, state: pending}
		if f.sha256 != "" && (len(f.sha256) != 2*sha256.Size || strings.Trim(f.sha256, "0123456789abcdef") != "") {
			return nil, fault.New(fault.InvalidArgument, "`sha256` of %s must be 64 hexadecimal digits.", item.URL)
		}
		if item.Size != nil {
			if f.size, f.total = *item.Size, *item.Size; f.size < 0 {
				return nil, fault.New(fault.InvalidArgument, "`size` of %s must be a count of bytes, not %d.", item.URL, f.size)
			}
		}
		match, taken := q.router.Match(item.URL)
		if !taken {
			d.filteredOut = append(d.filteredOut, item.URL)
			continue
		}
		if twin := byKey[match.Key]; twin != nil {
			twin.takeChecks(f)
			continue
		}
		// The page starts a Background Fetch, and cannot run the worker's prepareRequest. Nor does
		// one wait for Wi-Fi.
		d.background = d.background && !match.Folder.PreparesRequests && (!connection.Cellular || !connection.Holds(match.Folder))
		if v := q.store.Current(match.Key); v != nil {
			f.kept = slices.Clone(v.Stored)
		}
		f.key, byKey[match.Key] = match.Key, f
		d.files = append(d.files, f)
	}
	d.id = setID(d.files)
	return d, nil
}

// takeChecks reports whether other asks for a check that f did not.
func (f *file) takeChecks(other *file) bool {
	sum, size := f.sha256, f.size
	if f.sha256 = cmp.Or(other.sha256, sum); other.size >= 0 {
		f.size = other.size
	}
	return sum != f.sha256 || size != f.size
}

func (q *Queue) checkLimits(added *download) error {
	downloads, files := 1, len(added.files)
	for _, d := range q.downloads {
		if !d.final() {
			downloads, files = downloads+1, files+len(d.files)
		}
	}
	if downloads > MaxDownloads || files > MaxFiles {
		return fault.New(fault.InvalidArgument,
			"The queue is full: it holds at most %d downloads, with %d files in all. Wait for some, or cancel them.", MaxDownloads, MaxFiles)
	}
	return nil
}

// merge gives a download the newer request's URLs and checks, and another go at what has failed.
func (q *Queue) merge(d, newer *download) {
	d.state, d.filteredOut = Queued, newer.filteredOut
	d.priority, d.pin = max(d.priority, newer.priority), d.pin || newer.pin
	byKey := map[string]*file{}
	for _, f := range newer.files {
		byKey[f.key] = f
	}
	for _, f := range d.files {
		twin := byKey[f.key]
		if twin == nil {
			continue
		}
		stricter := f.takeChecks(twin)
		if f.cancel != nil && (stricter || f.url != twin.url) {
			f.cancel()
		}
		if f.url = twin.url; stricter || f.state == failed {
			f.state, f.attempts, f.err = pending, 0, nil
			q.keep(f.key)
		}
	}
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
	for _, f := range d.files {
		own[f.key] = true
	}
	q.fills.Settle(func(key string) bool { return own[key] })
	for _, f := range d.files {
		q.letGo(f)
		if v := q.store.Current(f.key); v != nil && !q.Holds(f.key) && !q.store.Pins.Has(f.key) {
			q.store.DropUnread(v, f.kept)
		}
	}
	if failure := q.store.Purge(); failure != nil && err == nil {
		err = fault.New(fault.Storage, "The download is cancelled, but its bytes could not be removed: %v.", failure)
	}
	d.finishing = false
	q.touch(d)
	q.Pump()
	return q.report(d), err
}

// Deleted fails the files whose resources the user has deleted. A download that loses all is cancelled.
func (q *Queue) Deleted(gone func(key string) bool) {
	for _, d := range slices.Clone(q.downloads) {
		lost := slices.DeleteFunc(slices.Clone(d.files), func(f *file) bool { return !gone(f.key) })
		if d.final() || len(lost) == 0 {
			continue
		}
		for _, f := range lost {
			f.stop()
			f.state, f.err = failed, fault.New(fault.Cancelled, "%s was deleted while it was being downloaded.", f.key)
			q.keep(f.key)
		}
		if q.touch(d); len(lost) == len(d.files) {
			_, _ = q.Control(d.id, "cancel") // the deletion that follows reports a failure of storage
		}
	}
	q.Pump()
}
