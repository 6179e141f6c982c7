package download

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
)

const (
	// A finished download is kept, so that a page whose worker died can still learn the outcome.
	finishedLasts = 24 * time.Hour
	maxFinished   = 100
	// staleAfter is when a download that nothing has moved is given up.
	staleAfter = 30 * 24 * time.Hour
	// A save waits longer for each file that it lists. One that is lost costs little: the store
	// tells what has been written.
	saveAfter   = 500 * time.Millisecond
	savePerFile = 2 * time.Millisecond
)

func (q *Queue) encode(w *record.Writer) {
	q.savedFiles = 0
	w.Len(len(q.downloads))
	for _, d := range q.downloads {
		w.Text(d.id, string(d.state))
		w.Int(int64(d.priority), int64(d.maxAttempts), d.touchedAt.Unix())
		w.Bool(d.pin, d.sized, d.background, d.unasked, d.archived)
		w.Texts(d.filteredOut)
		encodeFiles(w, d.files)
		q.savedFiles += len(d.files)
	}
}

func encodeFiles(w *record.Writer, files []*file) {
	w.Len(len(files))
	for _, f := range files {
		last := cmp.Or(f.err, &fault.Error{})
		w.Text(f.url, f.sha256, string(f.state), f.ranges, string(last.Code), last.Message)
		w.Int(f.size, f.total, int64(f.attempts))
		w.Ranges(f.kept)
		w.Bool(f.unpinned)
		w.Ranges(f.extent.Ranges)
		w.Len(len(f.extent.Stretches))
		for _, s := range f.extent.Stretches {
			EncodeStretch(w, s)
		}
		w.Ranges(f.bytes)
		if w.Bool(f.title != nil); f.title != nil {
			w.Bool(f.planned, f.title.AllText)
			w.Int(int64(f.title.MaxHeight), f.title.MaxBandwidth)
			EncodeStretch(w, f.title.Stretch)
			for _, list := range [][]string{f.title.Audio, f.title.Text, f.title.Unplayable, f.title.Watched} {
				w.Texts(list)
			}
		}
	}
}

// EncodeStretch writes the bits of both times.
func EncodeStretch(w *record.Writer, s manifest.Stretch) {
	w.Int(int64(math.Float64bits(s.Start)), int64(math.Float64bits(s.End)))
}

// DecodeStretch is its inverse.
func DecodeStretch(r *record.Reader) manifest.Stretch {
	return manifest.Stretch{Start: math.Float64frombits(uint64(r.Int())), End: math.Float64frombits(uint64(r.Int()))}
}

func (q *Queue) decode(r *record.Reader) {
	for range r.More {
		d := &download{id: r.Text(), state: State(r.Text()), priority: int(r.Int()), maxAttempts: int(r.Int())}
		d.touchedAt, d.pin, d.sized, d.background = time.Unix(r.Int(), 0), r.Bool(), r.Bool(), r.Bool()
		if r.Format > 1 {
			d.unasked, d.archived = r.Bool(), r.Bool()
		}
		d.filteredOut = r.Texts()
		d.files = q.decodeFiles(r, d)
		q.savedFiles += len(d.files)
		q.insert(d)
	}
}

func (q *Queue) decodeFiles(r *record.Reader, d *download) (files []*file) {
	for range r.More {
		f := &file{download: d, url: r.Text(), sha256: r.Text(), state: fileState(r.Text()), ranges: r.Text()}
		if last := (fault.Error{Code: fault.Code(r.Text()), Message: r.Text()}); last.Code != "" {
			f.err = &last
		}
		f.key, f.size, f.total, f.attempts, f.kept = q.router.Key(f.url), r.Int(), r.Int(), int(r.Int()), r.Ranges()
		if f.unpinned, files = r.Bool(), append(files, f); f.state == written {
			f.loaded = f.total
		}
		if r.Format == 1 {
			continue
		}
		extent := Extent{Ranges: r.Ranges()}
		for range r.More {
			extent.Stretches = append(extent.Stretches, DecodeStretch(r))
		}
		f.ask(extent)
		for _, known := range r.Ranges() {
			f.bytes.Add(known)
		}
		if r.Bool() {
			t := &Title{}
			f.title, f.planned, t.AllText = t, r.Bool(), r.Bool()
			t.MaxHeight, t.MaxBandwidth, t.Stretch = int(r.Int()), r.Int(), DecodeStretch(r)
			t.Audio, t.Text, t.Unplayable, t.Watched = r.Texts(), r.Texts(), r.Texts(), r.Texts()
		}
	}
	return files
}

// Open reads the saved queue, and sweeps it. It starts nothing, and does not need the store's index.
func (q *Queue) Open() error {
	if err := q.keeper.Load(q.decode); err != nil {
		return err
	}
	q.sweep()
	for _, d := range q.ranked {
		for _, f := range d.files {
			if !f.planned || f.state == failed || f.parts != nil {
				continue
			}
			f.state = pending
			if files := q.titles.Recall(f.key, f.title); files != nil {
				sized := d.sized
				q.adopt(f, files)
				d.sized = sized
			}
		}
	}
	return nil
}

func (q *Queue) sweep() {
	finished := 0
	for _, d := range slices.Backward(slices.Clone(q.downloads)) {
		age := time.Since(d.touchedAt)
		if d.final() {
			finished++
		}
		if age > staleAfter || d.final() && !d.finishing && (age > finishedLasts || finished > maxFinished) {
			q.remove(d)
		}
	}
}

func (q *Queue) saveSoon() {
	if q.keeper.Changed(); !q.saveAlarm.IsSet() {
		q.saveAlarm.Within(saveAfter + time.Duration(q.savedFiles)*savePerFile)
	}
}

func (q *Queue) save() error {
	q.keeper.Changed()
	if err := q.keeper.Flush(); err != nil {
		return fault.New(fault.Storage, "The download queue cannot be saved: %v. Free some disk space.", err)
	}
	return nil
}

// archive writes the files of a final download once, so that the queue need not hold them.
func (q *Queue) archive(d *download) error {
	w := record.NewWriter()
	encodeFiles(w, d.files)
	return q.store.WriteFile(d.id, w.Seal())
}

func (q *Queue) dropArchive(d *download) error { return q.store.RemoveFile(d.id) }

// filesOf returns none if their archive is lost.
func (q *Queue) filesOf(d *download) []*file {
	if !d.archived {
		return d.files
	}
	data, _ := q.store.ReadFile(d.id)
	r, err := record.Open(data)
	if err != nil {
		return nil
	}
	return q.decodeFiles(r, d)
}

// Rewrite saves the queue again after the store has been wiped, and fetches again what was written.
func (q *Queue) Rewrite() {
	for _, d := range q.ranked {
		for _, f := range d.files {
			if f.title != nil && f.state != failed {
				q.replan(f)
				f.state = pending
			} else if f.state == written && !q.store.Current(f.key).Complete() {
				f.state = pending
			}
		}
		d.compared = false
		d.lay()
	}
	q.saveSoon()
}

// Scrub forgets the finished downloads that hold one of the chosen keys, or only URLs of no folder.
func (q *Queue) Scrub(chosen func(key string) bool) (err error) {
	for _, d := range slices.Clone(q.downloads) {
		if !d.final() {
			continue
		}
		if files := q.filesOf(d); len(files) == 0 || slices.ContainsFunc(files, func(f *file) bool { return chosen(f.key) }) {
			if d.archived {
				err = errors.Join(err, q.dropArchive(d))
			}
			d.archived = false
			q.remove(d)
		}
	}
	return errors.Join(err, q.keeper.Scrub())
}
