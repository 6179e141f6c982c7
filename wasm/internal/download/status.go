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
	WaitingFor  Wait         `json:"waitingFor,omitempty"`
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

// lastReport is what pages last heard of a download. stale is set once it has changed since.
type lastReport struct {
	bytes int64
	wait  Wait
	at    time.Time
	stale bool
}

func (d *download) partCount() int {
	n := len(d.files)
	for _, t := range d.titles {
		n += len(t.segments)
	}
	return n
}

// compare finds out what is stored already, if that is not known.
func (d *download) compare() {
	if d.compared || !d.is(open) || !d.q.Store.Loaded() {
		return
	}
	d.compared = true
	for _, f := range d.files {
		if f.startable() {
			f.measure()
		}
	}
	for _, t := range d.titles {
		for _, s := range t.segments {
			if t.planned {
				s.compare()
			}
		}
	}
}

// measure brings the counts of bytes up to date. Of many parts, only those that are running are looked at.
func (d *download) measure() (loaded int64) {
	d.compare()
	few := d.partCount() <= manyFiles
	for p := range d.parts {
		if p.wanted() && !d.is(final) && (few || p.cancel != nil) {
			p.measure()
		}
	}
	for _, t := range d.titles {
		if t.segments != nil {
			t.measure()
		}
	}
	for _, it := range d.items {
		loaded += it.base().loaded
	}
	return loaded
}

func (d *download) state() State {
	begun := func(t *titleItem) bool { return t.planned && t.left < len(t.segments) }
	// A page that hears the outcome must find all its effects in place, so closing counts as running.
	if d.is(closing|delegated) || d.is(active) && (d.running > 0 || d.any(jobWritten) || d.any(jobFailed) || slices.ContainsFunc(d.titles, begun)) {
		return Running
	}
	return d.stage.saved()
}

func (d *download) status() Status {
	d.measure()
	status := Status{ID: d.id, State: d.state(), Background: d.is(delegated), FilteredOut: d.filteredOut, Revision: d.q.revisions.Next()}
	status.WaitingFor = d.waitingFor()
	status.Files = make([]FileStatus, len(d.items))
	for i, it := range d.items {
		j := it.base()
		each := FileStatus{URL: j.url, State: string(j.state), TotalBytes: j.total, Attempts: j.attempts, Error: j.err}
		if j.state == jobWritten {
			each.LoadedBytes = j.total
		} else if !d.is(final) {
			each.LoadedBytes = j.loaded
		}
		if j.ranges != "" {
			each.AcceptsRanges = new(j.ranges == "yes")
		}
		status.LoadedBytes, status.TotalBytes = status.LoadedBytes+each.LoadedBytes, status.TotalBytes+each.TotalBytes
		status.Files[i] = each
	}
	status.LoadedBytes = max(status.LoadedBytes, min(d.background.bytes, status.TotalBytes))
	return status
}

// Unfinished returns the downloads that are not final.
func (q *Queue) Unfinished() (statuses []Status) {
	for _, d := range q.downloads {
		if d.is(open|finishing) && !d.completion {
			statuses = append(statuses, d.status())
		}
	}
	return statuses
}

// Statuses returns those of ids that are known. A long one that is being reported anyway is only
// named: at revision 0, a page takes it for older than what it has.
func (q *Queue) Statuses(ids []string) (statuses []Status) {
	for _, d := range q.downloads {
		switch {
		case !slices.Contains(ids, d.id):
		case d.running > 0 && len(d.items) > 4*manyFiles && time.Since(d.reported.at) < 2*d.reportPause():
			statuses = append(statuses, Status{ID: d.id, State: Running})
		default:
			statuses = append(statuses, d.status())
		}
	}
	return statuses
}

// reportPause grows with the list that each report carries, so that reports take a fixed share of
// the time. The first bytes are reported without it.
func (d *download) reportPause() time.Duration {
	return reportEvery + time.Duration(len(d.items))*time.Millisecond/2
}

func (d *download) report(status Status) {
	d.reported = lastReport{bytes: status.LoadedBytes, wait: status.WaitingFor, at: time.Now()}
	if !d.completion {
		d.q.Owner.Report(status)
	}
	if d.isSaved() {
		d.q.Saved.Reported(d.savedAs.ID, status)
	}
}

func (q *Queue) reportProgress() {
	for _, d := range q.ranked {
		due := time.Since(d.reported.at) >= d.reportPause()-reportEvery
		moved := d.running > 0 && (due || d.reported.bytes == 0) && d.measure() != d.reported.bytes
		if moved {
			d.changedAt = time.Now()
		}
		if moved || due && (d.reported.stale || d.running > 0 && d.waitingFor() != d.reported.wait) {
			d.report(d.status())
		}
		if d.running > 0 {
			d.giveUpOptional()
		}
		if d.reported.stale || d.running > 0 {
			q.reportAlarm.Within(reportEvery)
		}
	}
}
