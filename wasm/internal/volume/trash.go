package volume

import (
	"cmp"
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

const (
	// grace is the time that the browser has to read a body whose file has been discarded.
	grace = 5 * time.Second
	// RetryAfter keeps a file that cannot be removed from holding up every write.
	RetryAfter   = 5 * time.Second
	removeAtOnce = 16
)

// directory goes when nothing in it is in use.
type directory struct {
	name string
	// live counts the spans that are in use, and written is set if the writtenNote is.
	live    int
	written bool
	// discarded is in the order of removal.
	discarded   []discarded
	lockedUntil time.Time
}

type discarded struct {
	name          string
	size, version int64
	graceEnds     time.Time
}

func (f discarded) due() bool { return !time.Now().Before(f.graceEnds) }

func (d *directory) unused() bool { return d.live == 0 && !d.written }

func (d *directory) discards(name string) bool {
	return slices.ContainsFunc(d.discarded, func(f discarded) bool { return f.name == name })
}

func (v *Volume) directory(name string) *directory {
	if v.dirs[name] == nil {
		v.dirs[name] = &directory{name: name}
	}
	return v.dirs[name]
}

func (v *Volume) throwAway(d *directory, f discarded) {
	d.discarded, v.trash[d.name] = append(d.discarded, f), d
}

// Discard ends the use of a span. It counts until EmptyTrash has removed it. One that is beingRead
// stays for a few seconds.
func (v *Volume) Discard(key string, s stored.Span, beingRead bool) {
	if b := v.byID[s.Bundle]; b != nil {
		b.release(key, s)
		v.holed[b.id] = b
		return
	}
	f := discarded{name: spanName(s), size: s.Size(), version: s.VersionID}
	if beingRead {
		f.graceEnds = time.Now().Add(grace)
	}
	d := v.directory(DirName(key))
	d.live--
	v.throwAway(d, f)
}

// DiscardWritten undoes NoteWritten.
func (v *Volume) DiscardWritten(key string) {
	if d := v.dirs[DirName(key)]; d != nil && d.written {
		d.written = false
		v.throwAway(d, discarded{name: writtenNote})
	}
}

// HasTrash reports whether key's directory holds anything that waits to be removed.
func (v *Volume) HasTrash(key string) bool { return len(v.trash) > 0 && v.trash[DirName(key)] != nil }

// Lingers reports whether discarded bytes of key may still be on disk.
func (v *Volume) Lingers(key string) bool {
	for _, b := range v.holed {
		if b.mayHold(key) {
			return true
		}
	}
	return v.HasTrash(key)
}

// InGrace reports whether a discarded file has been, or is being, left for a reader.
func (v *Volume) InGrace() bool {
	for _, d := range v.trash {
		if slices.ContainsFunc(d.discarded, func(f discarded) bool { return time.Since(f.graceEnds) < grace }) {
			return true
		}
	}
	return false
}

// EndGrace lets EmptyTrash remove what is being read. With retry, it also tries what it has just failed to remove.
func (v *Volume) EndGrace(retry bool) {
	for _, d := range v.trash {
		for i := range d.discarded {
			d.discarded[i].graceEnds = time.Time{}
		}
		if retry {
			d.lockedUntil = time.Time{}
		}
	}
}

// EmptyTrash removes what has been discarded from directories. What cannot be removed stays for the next time.
func (w Writer) EmptyTrash() (err error) {
	var due []string
	for name, d := range w.v.trash {
		switch {
		case errors.Is(w.v.unread[name], footer.ErrNewer):
			w.v.forget(d)
		case time.Now().Before(d.lockedUntil):
			err = syscall.EBUSY
		case len(d.discarded) == 0 || slices.ContainsFunc(d.discarded, discarded.due):
			due = append(due, name)
		}
	}
	if err := w.v.config.BeforeChange(due...); err != nil {
		return err
	}
	w.v.root.Turn.Each(len(due), removeAtOnce, func(i int) {
		d := w.v.trash[due[i]]
		failure := w.empty(d)
		if errors.Is(failure, syscall.EBUSY) {
			d.lockedUntil = time.Now().Add(RetryAfter)
		}
		err = cmp.Or(err, failure)
	})
	return err
}

func (w Writer) empty(d *directory) (err error) {
	// A directory goes in one step, unless a crash in the middle of that could bring an older version back.
	mixed := slices.ContainsFunc(d.discarded, func(f discarded) bool { return !f.due() || f.version != d.discarded[0].version })
	if mixed || !d.unused() {
		if err = w.removeInOrder(d); len(d.discarded) > 0 {
			return err
		}
	}
	if !d.unused() {
		delete(w.v.trash, d.name)
		return nil
	}
	if err = w.v.root.Remove(d.name); err == nil {
		w.v.forget(d)
		delete(w.v.unread, d.name)
	}
	return err
}

// removeInOrder also takes what is discarded while it runs.
func (w Writer) removeInOrder(d *directory) (err error) {
	for i := 0; i < len(d.discarded); {
		f := d.discarded[i]
		if !f.due() {
			i++
		} else if failure := w.v.root.Remove(d.name + "/" + f.name); failure != nil {
			i, err = i+1, failure
		} else {
			w.v.used -= f.size
			d.discarded = slices.Delete(d.discarded, i, i+1)
		}
	}
	return err
}

func (v *Volume) forget(d *directory) {
	for _, f := range d.discarded {
		v.used -= f.size
	}
	delete(v.trash, d.name)
	delete(v.dirs, d.name)
}
