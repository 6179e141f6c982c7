// Package download is the persistent queue of downloads. The transfers themselves belong to
// package fill, which shares them with playback. Every method needs the turn.
package download

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
)

// State is the stage that a download has reached.
type State string

// Completed, Failed and Cancelled are final. Running is reported, and never kept.
const (
	Queued    State = "queued"
	Running   State = "running"
	Paused    State = "paused"
	Completed State = "completed"
	Failed    State = "failed"
	Cancelled State = "cancelled"
)

type download struct {
	id          string
	state       State
	priority    int
	maxAttempts int
	pin         bool
	// sized is set once it has been promised its space.
	sized bool
	// background is set while the browser's Background Fetch has the transfer.
	background bool
	// unasked marks the completion of a watched title, of which pages hear nothing.
	unasked   bool
	touchedAt time.Time
	// files has one for each item. It is nil once they are archived, in a record of their own.
	files       []*file
	archived    bool
	filteredOut []string

	// work is what there is to run, in order. Nothing before next can start.
	work []*file
	next int
	// busy counts the files that are being run, and planning the titles among them.
	busy, planning int
	// compared is set once the files have been compared with the store.
	compared bool
	// sampled is set once the origin has told a size, and newSizes while the space check has not seen one.
	sampled, newSizes bool
	// cancelSurvey is set while sizes are being asked for, which is done once.
	cancelSurvey context.CancelFunc
	surveyed     bool
	finishing    bool
	// backgroundBytes is the browser's count, and missingSince when it stopped knowing the fetch.
	backgroundBytes int64
	missingSince    time.Time
	reportedBytes   int64
	reportedAt      time.Time
	changed         bool
}

func (d *download) final() bool { return d.state != Queued && d.state != Paused }

func (d *download) beginSurvey() (ctx context.Context) {
	ctx, d.cancelSurvey = context.WithCancel(context.Background())
	return ctx
}

// lay lists the work: first the titles to plan, so that the space check sees all of them.
func (d *download) lay() {
	var plans, rest []*file
	for _, f := range d.files {
		switch {
		case f.title == nil:
			rest = append(rest, f)
		case f.parts == nil:
			plans = append(plans, f)
		default:
			rest = append(rest, f.parts...)
		}
	}
	d.work, d.next = slices.Concat(plans, rest), 0
	for i, f := range d.work {
		f.index = i
	}
}

// upcoming returns the next file that could start, or nil.
func (d *download) upcoming() *file {
	for ; d.next < len(d.work); d.next++ {
		if f := d.work[d.next]; f.wanted() && f.cancel == nil {
			return f
		}
	}
	return nil
}

// all yields the items, and the parts of those that are titles.
func (d *download) all(yield func(*file) bool) {
	for _, f := range d.files {
		if stops := func(each *file) bool { return !yield(each) }; stops(f) || slices.ContainsFunc(f.parts, stops) || slices.ContainsFunc(f.formerParts, stops) {
			return
		}
	}
}

// IDPrefix starts every download's id, and tells our Background Fetches from the app's own.
const IDPrefix = "opfs-range-cache-"

// setID names a set of items, whatever their order and their signatures.
func setID(files []*file) string {
	names := make([]string, len(files))
	for i, f := range files {
		names[i] = f.name()
	}
	order.By(names, strings.Compare)
	sum := sha256.Sum256([]byte(strings.Join(names, "\n")))
	return IDPrefix + hex.EncodeToString(sum[:12])
}
