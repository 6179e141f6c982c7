package download

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/pace"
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

// Titles is the keeper of titles, as the queue uses it. Its methods may block.
type Titles interface {
	// Plan reads and saves the manifests, and returns the files in the order to fetch them.
	Plan(ctx context.Context, url string, t *Title) ([]*title.File, error)
	// Recall returns the same again, or nil. It needs neither the network nor the store's index.
	Recall(key string, t *Title) []*title.File
	// Completed follows the storing of all those files, and pins them if asked to.
	Completed(key string, t *Title, pin bool) error
	// Released tells that the queue no longer holds them.
	Released(key string)
	// Cancelled forgets the request, and returns the keys that a title still needs.
	Cancelled(key string, t *Title) (needed map[string]bool)
}

// Complete fetches the rest of some renditions of a watched title, after all else and unseen by pages.
func (q *Queue) Complete(url string, renditions []string) {
	d := &download{state: Queued, priority: math.MinInt32, maxAttempts: defaultAttempts, unasked: true, touchedAt: time.Now()}
	watched := &Title{Stretch: title.Always, Watched: renditions}
	d.files = []*file{{download: d, url: url, key: q.router.Key(url), size: -1, state: pending, title: watched}}
	d.id = setID(d.files)
	_, _ = q.enqueue(d) // the next playing tries again
}

// plan bears with the failures that a file's transfer would.
func (q *Queue) plan(ctx context.Context, f *file) error {
	for f.tried = true; ; {
		files, err := q.titles.Plan(ctx, f.url, f.title)
		if err == nil && ctx.Err() == nil {
			f.attempts, f.err, f.planned = 0, nil, true
			q.adopt(f, files)
			return nil
		}
		var refusal *origin.Refusal
		var wait time.Duration
		if errors.As(err, &refusal) && refusal.Passing() {
			wait = refusal.RetryAfter
		} else if !fault.Is(err, fault.Network) && !fault.Is(err, fault.NetworkTimeout) {
			return err
		}
		if f.err = fault.From(err); q.owner.Connection().Offline {
			f.cancel() // it starts again with the connection
		} else if f.attempts++; f.attempts >= f.download.maxAttempts {
			return err
		}
		q.touch(f.download)
		if q.turn.Sleep(ctx, max(wait, pace.Delay(500*time.Millisecond, f.attempts))) != nil {
			return err
		}
	}
}

// adopt gives a title its parts, in place of any that it had.
func (q *Queue) adopt(f *file, files []*title.File) {
	d := f.download
	f.parts, f.partsLeft = make([]*file, len(files)), len(files)
	for i, each := range files {
		part := &file{download: d, parent: f, url: each.URL, key: each.Key, size: -1, state: pending, estimate: each.EstimatedBytes}
		part.ask(Extent{each.Ranges, each.Stretches})
		f.parts[i] = part
		q.claim(part)
	}
	for _, old := range f.formerParts {
		q.letGo(old)
	}
	f.formerParts, d.compared, d.sized = nil, false, false
	d.lay()
}

// replan has a title read its manifests again, which may bring fresh signatures. Its parts keep
// their claims until then.
func (q *Queue) replan(f *file) {
	for _, part := range f.parts {
		part.stop()
		part.parent = &file{state: written, unpinned: f.unpinned}
	}
	f.formerParts, f.parts, f.partsLeft = slices.Concat(f.formerParts, f.parts), nil, 0
}
