package download

import (
	"context"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// missingFor is how long the browser may not know a Background Fetch before our queue takes over:
// the page may be about to start it, or its last event about to come.
const missingFor = 5 * time.Second

// BackgroundRequest is one request of a Background Fetch.
type BackgroundRequest struct {
	URL   string `json:"url"`
	Range string `json:"range,omitempty"`
}

// prepareBackground checks the space, and returns the requests for what is not stored.
func (q *Queue) prepareBackground(d *download) (requests []BackgroundRequest) {
	q.survey(d.beginSurvey(), d)
	for _, f := range d.files {
		v := q.store.Current(f.key)
		if f.state != pending || v.Complete() {
			continue
		}
		request := BackgroundRequest{URL: f.url}
		if match, _ := q.router.Match(f.url); v.HasFiles() && v.Size > 0 && !match.CrossOrigin && origin.CanJoin(v.Representation) {
			request.Range = httprange.Spec{Range: span.Range{Start: v.Stored.Gap(span.Range{End: v.Size}).Start, End: span.Endless}}.Header()
		}
		requests = append(requests, request)
	}
	if d.state != Queued || d.finishing || len(requests) == 0 {
		d.background = false
		return nil
	}
	return requests
}

func (q *Queue) leaveBackground(d *download) {
	if d.background {
		d.background, d.backgroundBytes = false, 0
		q.owner.AbortBackground(d.id)
	}
}

// PollBackground asks the browser how its fetches are doing, and takes over those that it has lost.
func (q *Queue) PollBackground() {
	for _, d := range slices.Clone(q.downloads) {
		if !d.background || d.final() || d.cancelSurvey != nil {
			continue
		}
		downloaded, active := q.owner.BackgroundBytes(d.id)
		switch {
		case active:
			if d.missingSince = (time.Time{}); downloaded != d.backgroundBytes {
				d.backgroundBytes = downloaded
				q.report(d)
			}
		case d.missingSince.IsZero():
			d.missingSince = time.Now()
		case time.Since(d.missingSince) > missingFor:
			d.background = false
			q.touch(d)
		}
	}
}

// BackgroundEnded takes the responses of a Background Fetch, by URL. They pass the same checks as
// any other, and our queue fetches what they lack. It returns when nothing more can be done for now.
func (q *Queue) BackgroundEnded(ctx context.Context, id string, aborted bool, responses map[string]origin.Response) {
	byKey := map[string]origin.Response{}
	for url, response := range responses {
		byKey[q.router.Key(url)] = response
	}
	d := q.find(id)
	usable := d != nil && d.state == Queued && !aborted
	if usable {
		d.background = false
		for _, f := range d.files {
			if f.state == pending && f.cancel == nil {
				f.response = byKey[f.key]
				delete(byKey, f.key)
			}
		}
	}
	for _, unused := range byKey {
		unused.Close()
	}
	if d != nil && aborted && d.background {
		_, _ = q.Control(id, "cancel") // there is no page to tell of a failure
	}
	if usable {
		q.touch(d)
		q.Pump()
		_ = q.turn.Until(ctx, &q.changed, func() bool { return d.state != Queued || q.closed })
		_ = q.keeper.Flush()
	}
}
