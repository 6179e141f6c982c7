package download

import (
	"context"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// missingFor is how long the browser may report no such Background Fetch before our queue takes over. The page may
// be about to start it, or its last event may be about to arrive.
const missingFor = 5 * time.Second

// backgroundFetch is the browser's count of a Background Fetch's bytes, and since when it has reported no such
// fetch.
type backgroundFetch struct {
	bytes        int64
	missingSince time.Time
}

// BackgroundRequest is one request of a Background Fetch.
type BackgroundRequest struct {
	URL   string `json:"url"`
	Range string `json:"range,omitempty"`
}

// browserCanFetch reports whether a Background Fetch would do. It takes only whole files, cannot
// run the worker's prepareRequest, and does not wait for Wi-Fi.
func (d *download) browserCanFetch() bool {
	connection := d.q.Owner.Connection()
	return len(d.titles) == 0 && !slices.ContainsFunc(d.files, func(f *file) bool {
		match, taken := d.q.Router.Match(f.url)
		return !taken || !f.extent.whole() || match.Folder.PreparesRequests || connection.Cellular && connection.Holds(match.Folder)
	})
}

// delegate checks the space, and returns the requests for what is not stored.
func (d *download) delegate() (requests []BackgroundRequest) {
	d.survey(d.beginSurvey())
	for _, f := range d.files {
		v := d.q.Store.Current(f.key)
		if !f.wanted() || v.Complete() {
			continue
		}
		t, _ := f.target() // browserCanFetch has found its folder
		request := BackgroundRequest{URL: t.URL}
		if v.HasFiles() && v.Size > 0 && !t.CrossOrigin && v.CanJoin() {
			request.Range = httprange.Spec{Range: span.Range{Start: v.Stored.Gap(span.Range{End: v.Size}).Start, End: span.Endless}}.Header()
		}
		requests = append(requests, request)
	}
	if len(requests) == 0 || d.running > 0 || !d.on(delegate) {
		return nil
	}
	return requests
}

// pollBackground asks the browser how its fetch is doing, and takes over one that it has lost.
func (d *download) pollBackground() {
	if !d.is(delegated) {
		return
	}
	downloaded, active := d.q.Owner.BackgroundBytes(d.id)
	switch known := d.background; {
	case !d.is(delegated):
	case active:
		if d.background = (backgroundFetch{bytes: downloaded}); downloaded != known.bytes {
			d.report(d.status())
		}
	case known.missingSince.IsZero():
		d.background.missingSince = time.Now()
	case time.Since(known.missingSince) > missingFor:
		d.on(takeBack)
	}
}

// BackgroundEnded takes the responses of a Background Fetch, by URL. They pass the same checks as
// any other, and our queue fetches what they lack. It returns when nothing more can be done for now.
func (q *Queue) BackgroundEnded(ctx context.Context, id string, aborted bool, responses map[string]origin.Response) {
	byKey := map[string]origin.Response{}
	for url, response := range responses {
		byKey[q.Router.Key(url)] = response
	}
	d := q.find(id)
	usable := d != nil && d.is(active) && !aborted
	if usable {
		for _, f := range d.files {
			if f.startable() {
				f.response = byKey[f.key]
				delete(byKey, f.key)
			}
		}
	}
	for _, unused := range byKey {
		unused.Close()
	}
	if usable {
		d.on(takeBack)
		_ = q.Turn.Until(ctx, &q.scheduler.ran, func() bool { return d.is(paused|final) || q.scheduler.closed })
		_ = q.journal.Flush()
	} else if d != nil && aborted && d.is(delegated) {
		_, _ = d.cancel() // there is no page to tell of a failure
	}
}

// TakeBack follows Close at a switch of accounts, which ends every Background Fetch. Our queue is to fetch their files.
func (q *Queue) TakeBack() {
	for _, d := range q.ranked {
		d.on(takeBack)
	}
	_ = q.journal.Flush() // the next run also finds that the browser has lost them
}
