package download

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

// Title is what an item asks of a title.
type Title struct {
	title.Choice
	manifest.Stretch
	// Watched takes the place of Choice. It holds the IDs of renditions that a player has used.
	Watched []string
}

// Name is the same for the same request.
func (t *Title) Name() string {
	return fmt.Sprintf("%d %d %q %q %t %v %q", t.MaxHeight, t.MaxBandwidth, t.Audio, t.Text, t.AllText, t.Stretch, t.Watched)
}

// Plan is what a title's download has to store.
type Plan struct {
	// Files are in the order to fetch them.
	Files []*title.File
	// A stored file that the origin has not confirmed since ProveSince is checked before it is reused.
	ProveSince time.Time
}

// Titles is the keeper of titles, as the queue uses it. It never calls the queue. All but Request may block.
type Titles interface {
	// Plan reads and saves the manifests.
	Plan(ctx context.Context, url string, t *Title) (Plan, error)
	// Recall returns the same plan again, or one with no files. It needs neither the network nor the store's index.
	Recall(key string, t *Title) Plan
	// Request returns the request for url as a player would make it.
	Request(url string) origin.Page
	// EndsEarly tells that the origin does not have an optional file.
	EndsEarly(key string, f *title.File) error
	// Completed follows the storing of all the files, and pins them if asked to.
	Completed(key string, t *Title, pin bool) error
	// Released tells that the queue no longer holds them. err is why the item failed, or nil.
	Released(key string, t *Title, err error)
	// Cancelled forgets the request, and returns the keys that a title still needs.
	Cancelled(key string, t *Title) (needed map[string]bool)
}

// titleItem is an item that is a title. Its own task is to plan it, which gives it its segments.
type titleItem struct {
	job
	Title
	planned    bool
	proveSince time.Time
	// segments keep their claims while the title is planned again.
	segments []*segment
	// cursor is the first segment that may be startable, and left counts those that are not written.
	cursor, left int
	// share is the most of it that has been reported as loaded.
	share float64
	// playerAt is where the player of a completion was last known to be, in seconds.
	playerAt float64
}

func (t *titleItem) name() string { return t.key + " " + t.Name() }

func (t *titleItem) next() task {
	var s *segment
	switch {
	case !t.planned && t.startable():
		return t
	case !t.planned || !t.wanted():
	case t.download.completion:
		s = t.nextForPlayer()
	default:
		for t.cursor < len(t.segments) && !t.segments[t.cursor].startable() {
			t.cursor++
		}
		if t.cursor < len(t.segments) {
			s = t.segments[t.cursor]
		}
	}
	// An optional segment's 404 means nothing while the origin may be working on those before it.
	if s == nil || s.listed.Optional && t.download.running > 0 {
		return nil
	}
	return s
}

// run needs no connection if all of the title is stored.
func (t *titleItem) run(ctx context.Context) error {
	var plan Plan
	err := t.retry(ctx, func() (err error) {
		plan, err = t.download.q.Titles.Plan(ctx, t.url, &t.Title)
		return err
	})
	if err = cmp.Or(ctx.Err(), err); err == nil { // a download that has been replaced must claim nothing
		t.reset()
		t.adopt(plan)
	}
	return err
}

// adopt gives the title its segments, in place of any that it had.
func (t *titleItem) adopt(plan Plan) {
	claims, former, files := &t.download.q.claims, t.segments, plan.Files
	t.proveSince = plan.ProveSince
	t.planned, t.segments, t.cursor, t.left = true, make([]*segment, len(files)), 0, len(files)
	for i, f := range files {
		s := &segment{title: t, listed: f}
		s.job = job{download: t.download, item: &t.job, url: f.URL, key: f.Key, state: jobPending}
		s.ask(Extent{f.Ranges, f.Stretches})
		t.segments[i] = s
		claims.add(&s.job)
	}
	for _, s := range former {
		claims.drop(&s.job)
	}
	t.download.compared = false
}

// end follows the planning, and each of the segments.
func (t *titleItem) end(err error) {
	if err == nil && t.left > 0 {
		return
	}
	if t.record(err); err != nil {
		for _, s := range t.segments {
			s.stop()
			t.download.q.claims.tellStore(s.key)
		}
	}
}

// replan has the manifests read again, which may bring fresh signatures.
func (t *titleItem) replan() {
	t.interrupt()
	for _, s := range t.segments {
		s.interrupt()
	}
	t.planned, t.state = false, jobPending
	t.download.on(replan)
}

func (t *titleItem) renew(newer item, wasPaused bool) {
	url := newer.base().url
	if t.state == jobFailed {
		t.attempts = 0
	}
	// The signatures inside a manifest may have run out even if its own URL has none.
	if t.state != jobWritten && (t.url != url || wasPaused || t.err != nil) {
		t.err = nil
		t.replan()
	}
	t.url = url
}

// sum returns the segments' bytes: those that are loaded, those that are known to be needed, and
// two guesses for the segments of unknown size. The second is scaled by how the first has done so far.
func (t *titleItem) sum() (loaded, known, guessed, scaled int64) {
	var sized, unsized, sizedGuess int64
	for _, s := range t.segments {
		if loaded += s.loaded; s.total > 0 || s.state == jobWritten {
			known, sized, sizedGuess = known+s.total, sized+1, sizedGuess+s.listed.EstimatedBytes
		} else {
			guessed, unsized = guessed+s.listed.EstimatedBytes, unsized+1
		}
	}
	if guessed+sizedGuess == 0 {
		return loaded, known, 0, known / max(sized, 1) * unsized
	}
	prior := float64(guessed+sizedGuess) / 50 // keeps the first few segments from swaying it
	return loaded, known, guessed, int64(float64(guessed) * (float64(known) + prior) / (float64(sizedGuess) + prior))
}

// measure keeps the share that is loaded from going back when the guess grows.
func (t *titleItem) measure() {
	loaded, known, _, scaled := t.sum()
	t.loaded, t.total = loaded, max(known+scaled, loaded)
	if t.state != jobPending || loaded == 0 {
		return
	}
	if t.share > 0 {
		t.total = max(loaded, min(t.total, int64(float64(loaded)/t.share)))
	}
	if scaled > 0 || known > loaded {
		t.total = max(t.total, loaded+1)
	}
	t.share = float64(loaded) / float64(t.total)
}
