package download

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
)

const (
	reportEvery = 250 * time.Millisecond
	// A download of more than manyFiles is one whose cost for each file matters.
	manyFiles = 256
)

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

// FileStatus is one item of a Status.
type FileStatus struct {
	URL           string       `json:"url"`
	State         string       `json:"state"`
	LoadedBytes   int64        `json:"loadedBytes"`
	TotalBytes    int64        `json:"totalBytes"`
	Attempts      int          `json:"attempts"`
	AcceptsRanges *bool        `json:"acceptsRanges,omitempty"`
	Error         *fault.Error `json:"error,omitempty"`
}

// refresh brings the counts of bytes up to date. Of many files, only those that are being run are looked at.
func (q *Queue) refresh(d *download) (loaded int64) {
	if !d.final() {
		q.compare(d)
		for _, f := range d.work {
			if f.wanted() && f.title == nil && (f.cancel != nil || len(d.work) <= manyFiles) {
				f.measure(q.fills.Arrived(f.key))
				q.noteRanges(f)
			}
		}
	}
	for _, f := range d.files {
		if f.parts != nil {
			f.measureTitle()
		}
		loaded += f.loaded
	}
	return loaded
}

// status blocks for a download that is archived.
func (q *Queue) status(d *download) Status {
	q.refresh(d)
	status := Status{ID: d.id, State: d.state, Background: d.background, FilteredOut: d.filteredOut, Revision: q.revisions.Next()}
	// A page that hears the outcome must find all its effects in place.
	if d.finishing || d.state == Queued && (d.busy > 0 || d.background) {
		status.State = Running
	}
	files := q.filesOf(d)
	status.Files = make([]FileStatus, len(files))
	for i, f := range files {
		each := FileStatus{URL: f.url, State: string(f.state), TotalBytes: f.total, Attempts: f.attempts, Error: f.err}
		if f.state == written {
			each.LoadedBytes = f.total
		} else if !d.final() {
			each.LoadedBytes = f.loaded
		}
		if f.ranges != "" {
			each.AcceptsRanges = new(f.ranges == "yes")
		}
		if status.State == Queued && (f.state != pending || f.partsLeft < len(f.parts)) {
			status.State = Running
		}
		status.LoadedBytes, status.TotalBytes = status.LoadedBytes+each.LoadedBytes, status.TotalBytes+each.TotalBytes
		status.Files[i] = each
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

// Unfinished returns the downloads that are not final.
func (q *Queue) Unfinished() (statuses []Status) {
	for _, d := range q.downloads {
		if !d.final() && !d.unasked {
			statuses = append(statuses, q.status(d))
		}
	}
	return statuses
}

// Statuses returns those of ids that are known. A long one that is being reported anyway is only
// named: at revision 0, a page takes it for older than what it has.
func (q *Queue) Statuses(ids []string) (statuses []Status) {
	for _, d := range slices.Clone(q.downloads) {
		switch {
		case !slices.Contains(ids, d.id):
		case d.busy > 0 && len(d.files) > 4*manyFiles && time.Since(d.reportedAt) < 2*reportPause(d):
			statuses = append(statuses, Status{ID: d.id, State: Running})
		default:
			statuses = append(statuses, q.status(d))
		}
	}
	return statuses
}

// touch notes a change, to be saved and reported soon.
func (q *Queue) touch(d *download) {
	d.touchedAt, d.changed = time.Now(), true
	q.saveSoon()
	q.reportAlarm.Within(reportEvery)
	q.changed.Notify()
	q.owner.WorkChanged()
}

// reportPause grows with the list that each report carries, so that reports take a fixed share of
// the time. The first bytes are reported without it.
func reportPause(d *download) time.Duration {
	return reportEvery + time.Duration(len(d.files))*time.Millisecond/2
}

func (q *Queue) report(d *download) Status {
	status := q.status(d)
	d.changed, d.reportedBytes, d.reportedAt = false, status.LoadedBytes, time.Now()
	if !d.unasked {
		q.owner.Report(status)
	}
	return status
}

func (q *Queue) reportProgress() {
	for _, d := range slices.Clone(q.downloads) {
		if !d.changed && d.busy == 0 {
			continue
		}
		if due := time.Since(d.reportedAt) >= reportPause(d)-reportEvery; due || d.reportedBytes == 0 {
			if d.newSizes {
				q.reviewSpace(d)
				q.Pump()
			}
			if moved := d.busy > 0 && q.refresh(d) != d.reportedBytes; moved || due && d.changed {
				d.touchedAt = time.Now()
				q.report(d)
			}
		}
		if d.changed || d.busy > 0 {
			q.reportAlarm.Within(reportEvery)
		}
	}
}
