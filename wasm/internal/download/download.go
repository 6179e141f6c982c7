// Package download is the persistent queue of downloads. The transfers themselves belong to
// package fill, which shares them with playback. Every method needs the turn.
package download

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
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

type fileState string

const (
	pending fileState = "pending"
	written fileState = "written"
	failed  fileState = "failed"
)

type download struct {
	id          string
	state       State
	priority    int
	maxAttempts int
	pin         bool
	// sized is set once the space has been checked.
	sized bool
	// background is set while the browser's Background Fetch has the transfer.
	background  bool
	touchedAt   time.Time
	files       []*file
	filteredOut []string

	// cancelSizing is set while the space is being checked.
	cancelSizing context.CancelFunc
	finishing    bool
	// backgroundBytes is the browser's count, and missingSince when it stopped knowing the fetch.
	backgroundBytes int64
	missingSince    time.Time
	reportedBytes   int64
	changed         bool
}

type file struct {
	download *download
	url, key string
	// sha256 is empty, and size negative, when there is nothing to check.
	sha256   string
	size     int64
	state    fileState
	total    int64
	attempts int
	// ranges is "yes", "no", or empty before the origin has answered.
	ranges string
	err    *fault.Error
	// kept is what was stored without this download, and so outlives its cancelling.
	kept span.Set
	// unpinned is set by an unpin call, which outweighs the download's pin option.
	unpinned bool

	// cancel is set while the file has one of the queue's places.
	cancel   context.CancelFunc
	runs     int
	response origin.Response
}

func (d *download) final() bool { return d.state != Queued && d.state != Paused }

func (f *file) hasCheck() bool { return f.sha256 != "" || f.size >= 0 }

// setID names a set of resources, whatever their order and their signatures.
func setID(files []*file) string {
	keys := make([]string, len(files))
	for i, f := range files {
		keys[i] = f.key
	}
	order.By(keys, strings.Compare)
	sum := sha256.Sum256([]byte(strings.Join(keys, "\n")))
	return IDPrefix + hex.EncodeToString(sum[:12])
}

// IDPrefix starts every download's id, and tells our Background Fetches from the app's own.
const IDPrefix = "opfs-range-cache-"

// Status is a download as pages see it.
type Status struct {
	ID          string       `json:"id"`
	State       State        `json:"state"`
	Background  bool         `json:"background"`
	LoadedBytes int64        `json:"loadedBytes"`
	TotalBytes  int64        `json:"totalBytes"`
	Files       []FileStatus `json:"files"`
	FilteredOut []string     `json:"filteredOut"`
	Revision    int64        `json:"revision"`
}

// FileStatus is one file of a Status.
type FileStatus struct {
	URL           string       `json:"url"`
	State         string       `json:"state"`
	LoadedBytes   int64        `json:"loadedBytes"`
	TotalBytes    int64        `json:"totalBytes"`
	Attempts      int          `json:"attempts"`
	AcceptsRanges *bool        `json:"acceptsRanges,omitempty"`
	Error         *fault.Error `json:"error,omitempty"`
}

func (q *Queue) status(d *download) Status {
	status := Status{ID: d.id, State: d.state, Background: d.background, FilteredOut: d.filteredOut, Revision: q.revisions.Next()}
	if d.finishing {
		status.State = Running // a page that hears the outcome must find all its effects in place
	}
	for _, f := range d.files {
		each := FileStatus{URL: f.url, State: string(f.state), Attempts: f.attempts, Error: f.err}
		if f.state == written {
			each.LoadedBytes = f.total
		} else if !d.final() {
			arrived, size := q.fills.Arrived(f.key)
			each.LoadedBytes, f.total = arrived.Len(), cmp.Or(size, f.total)
			q.noteRanges(f)
		}
		if f.ranges != "" {
			each.AcceptsRanges = new(f.ranges == "yes")
		}
		if d.state == Queued && (f.cancel != nil || f.state != pending || d.background) {
			status.State = Running
		}
		each.TotalBytes = f.total
		status.LoadedBytes, status.TotalBytes = status.LoadedBytes+each.LoadedBytes, status.TotalBytes+each.TotalBytes
		status.Files = append(status.Files, each)
	}
	if !d.final() && status.TotalBytes > 0 {
		status.LoadedBytes = max(status.LoadedBytes, min(d.backgroundBytes, status.TotalBytes))
	}
	return status
}

func (q *Queue) noteRanges(f *file) {
	accepts, known := q.fills.AcceptsRanges(f.key)
	ranges := "no"
	if accepts {
		ranges = "yes"
	}
	if known && f.cancel != nil && ranges != f.ranges {
		f.ranges = ranges
		q.saveSoon()
	}
}
