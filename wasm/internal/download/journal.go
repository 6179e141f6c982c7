package download

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// The more items the queue has, the longer a save is put off. Losing one costs little, since the store knows what
// has been written.
const (
	saveAfter   = 500 * time.Millisecond
	savePerItem = 2 * time.Millisecond
)

// The list of downloads is followed by a group of these for each that belongs to a saved item.
const (
	tagSaved record.Tag = iota + 1
	tagSavedID
	tagVersion
	tagRequired
)

// journal is the queue on disk. docs/format.md has its fields.
type journal struct {
	record.Keeper
	q     *Queue
	alarm *turn.Alarm
	// listed is how many items the last save had.
	listed int
}

func (j *journal) init(q *Queue) {
	j.q, j.Keeper = q, record.Keeper{Slots: record.Slots{Files: q.Store.Records, Name: "downloads"}, Turn: q.Turn, Encode: j.encode}
	j.alarm = q.Turn.NewAlarm(func() { _ = j.Flush() }) // the next change tries again
}

func (j *journal) saveSoon() {
	if j.Changed(); !j.alarm.IsSet() {
		j.alarm.Within(saveAfter + time.Duration(j.listed)*savePerItem)
	}
}

func (j *journal) save() error {
	j.Changed()
	if err := j.Flush(); err != nil {
		return fault.New(fault.Storage, "The download queue cannot be saved: %v. Free some disk space.", err)
	}
	return nil
}

func (j *journal) encode(w *record.Writer) {
	saved := slices.DeleteFunc(slices.Clone(j.q.downloads), func(d *download) bool {
		return d.is(final) && d.namesNoItem() && len(d.filteredOut) == 0
	})
	j.listed = 0
	w.Len(len(saved))
	for _, d := range saved {
		w.Text(d.id, string(d.stage.saved()))
		w.Int(int64(d.priority), int64(d.maxAttempts), d.changedAt.Unix())
		w.Bool(d.pin, !d.is(planning|surveying), d.is(delegated), d.completion, false)
		w.Texts(d.filteredOut)
		encodeItems(w, d.items)
		j.listed += len(d.items)
	}
	for _, d := range slices.DeleteFunc(saved, func(d *download) bool { return !d.isSaved() || d.is(final|cancelling) }) {
		w.PutGroup(tagSaved, func() {
			w.PutText(tagSavedID, d.savedAs.ID)
			w.PutInt(tagVersion, d.savedAs.Version)
			w.PutInt(tagRequired, int64(len(slices.DeleteFunc(slices.Clone(d.items), func(it item) bool { return it.base().optional }))))
		})
	}
}

// unarchive reads the items of a long, finished download from the separate file that format 2 kept them in.
func (j *journal) unarchive(d *download) {
	data, _ := j.q.Store.Records.ReadFile(d.id)
	if r, err := record.Open(data); err == nil {
		decodeItems(r, d)
	}
	_ = j.q.Store.Records.RemoveFile(d.id) // it harms nothing but the quota
	j.saveSoon()
}

func (j *journal) load() error {
	return j.Load(func(r *record.Reader) {
		for range r.More {
			d := &download{q: j.q, id: r.Text()}
			state := State(r.Text())
			d.priority, d.maxAttempts, d.changedAt, d.pin = int(r.Int()), int(r.Int()), time.Unix(r.Int(), 0), r.Bool()
			d.stage = restore(state, r.Bool(), r.Bool())
			d.completion = r.Format > 1 && r.Bool()
			if archived := r.Format > 1 && r.Bool(); archived {
				j.unarchive(d)
			}
			d.filteredOut = r.Texts()
			decodeItems(r, d)
			j.listed += len(d.items)
			j.q.insert(d)
		}
		for fields := range r.Tagged().Groups(tagSaved) {
			if d := j.q.find(j.q.SavedID(fields.Text(tagSavedID))); d != nil {
				d.savedAs = SavedAs{fields.Text(tagSavedID), fields.Int(tagVersion)}
				for i, it := range d.items {
					it.base().optional = int64(i) >= fields.Int(tagRequired)
				}
			}
		}
	})
}

// encodeItems writes a title as a file with more fields. Of a deleted item it keeps only the outcome.
func encodeItems(w *record.Writer, items []item) {
	w.Len(len(items))
	for _, it := range items {
		f, t := &file{}, (*titleItem)(nil)
		last := *cmp.Or(it.base().err, &fault.Error{})
		if it.base().deleted {
			f.state, last.Message = it.base().state, "A file of this download was deleted."
		} else if t, _ = it.(*titleItem); t != nil {
			f.job = t.job
		} else {
			f = it.(*file)
		}
		w.Text(f.url, f.sha256, string(f.state), f.ranges, string(last.Code), last.Message)
		w.Int(or(f.size, -1), f.total, int64(f.attempts))
		w.Ranges(f.kept)
		w.Bool(f.unpinned)
		w.Ranges(f.extent.Ranges)
		w.Len(len(f.extent.Stretches))
		for _, s := range f.extent.Stretches {
			EncodeStretch(w, s)
		}
		w.Ranges(f.bytes)
		if w.Bool(t != nil); t != nil {
			w.Bool(t.planned, t.AllText)
			w.Int(int64(t.MaxHeight), t.MaxBandwidth)
			EncodeStretch(w, t.Stretch)
			for _, list := range [][]string{t.Audio, t.Text, t.Unplayable, t.Watched} {
				w.Texts(list)
			}
		}
	}
}

func decodeItems(r *record.Reader, d *download) {
	for range r.More {
		f := &file{}
		f.url, f.sha256, f.state, f.ranges = r.Text(), r.Text(), jobState(r.Text()), r.Text()
		if last := (fault.Error{Code: fault.Code(r.Text()), Message: r.Text()}); last.Code != "" {
			f.err = &last
		}
		if size := r.Int(); size >= 0 {
			f.size = &size
		}
		f.total, f.attempts, f.kept, f.unpinned = r.Int(), int(r.Int()), r.Ranges(), r.Bool()
		f.key, f.checked, f.deleted = d.q.Router.Key(f.url), f.sha256 != "" || f.size != nil, f.url == ""
		if r.Format > 1 {
			extent := Extent{Ranges: r.Ranges()}
			for range r.More {
				extent.Stretches = append(extent.Stretches, DecodeStretch(r))
			}
			f.ask(extent)
			for _, known := range r.Ranges() {
				f.bytes.Add(known)
			}
		}
		if r.Format == 1 || !r.Bool() {
			d.add(f)
			continue
		}
		t := &titleItem{job: f.job, planned: r.Bool()}
		t.AllText, t.MaxHeight, t.MaxBandwidth, t.Stretch = r.Bool(), int(r.Int()), r.Int(), DecodeStretch(r)
		t.Audio, t.Text, t.Unplayable, t.Watched = r.Texts(), r.Texts(), r.Texts(), r.Texts()
		d.add(t)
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
