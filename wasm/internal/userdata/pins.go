// Package userdata keeps what cannot be fetched again: pins and playback positions.
// Every method needs the turn.
package userdata

import (
	"maps"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	// A set of up to smallSet pins is written whole. A larger one is once an eighth of it has changed,
	// or maxChanges pins have.
	smallSet   = 256
	maxChanges = 1024
)

// Pins is the set of keys that were pinned by a call or by a download. It is saved as the whole set
// and, apart from that, the changes since.
type Pins struct {
	turn *turn.Turn
	keys map[string]bool
	// changed holds the keys that the saved whole may be wrong about.
	changed        map[string]bool
	whole, changes record.Slots
	saving         turn.Gate
	// dirty is set while the disk lacks a change, and rewrite if only the whole set can mend that.
	dirty, rewrite bool
}

// NewPins returns an empty set. Call Open before changing it.
func NewPins(t *turn.Turn, files record.Files) *Pins {
	return &Pins{
		turn: t, keys: map[string]bool{}, changed: map[string]bool{},
		whole: record.Slots{Files: files, Name: "pins"}, changes: record.Slots{Files: files, Name: "pin-changes"},
	}
}

// Open reads the saved pins.
func (p *Pins) Open() error {
	err := p.whole.Load(func(r *record.Reader) {
		for range r.More {
			p.keys[r.Text()] = true
		}
	})
	if err != nil {
		return err
	}
	return p.changes.Load(func(r *record.Reader) {
		switch base := r.Int(); {
		case base < p.whole.Count():
			return
		case base > p.whole.Count(): // the set that they follow is lost, and the next must not take its count
			p.whole.Skip(base)
			p.rewrite = true
		}
		for range r.More {
			p.change(r.Text(), r.Bool())
		}
	})
}

// Has reports whether key is pinned.
func (p *Pins) Has(key string) bool { return p.keys[key] }

// Keys returns the pinned keys, in no order.
func (p *Pins) Keys() []string { return slices.Collect(maps.Keys(p.keys)) }

// Set changes the set in memory. Flush saves it.
func (p *Pins) Set(key string, pinned bool) {
	if p.keys[key] != pinned {
		p.change(key, pinned)
		p.dirty = true
	}
}

func (p *Pins) change(key string, pinned bool) {
	if p.keys[key] = true; !pinned {
		delete(p.keys, key)
	}
	if len(p.changed) < maxChanges {
		p.changed[key] = true
	} else {
		p.rewrite = true
	}
}

// Changed notes that what was saved has been lost.
func (p *Pins) Changed() { p.dirty, p.rewrite = true, true }

// Flush returns once every change so far is on disk. Callers that wait together share one write.
func (p *Pins) Flush() (err error) {
	defer p.turn.Enter(&p.saving)()
	if !p.dirty {
		return nil
	}
	if p.dirty = false; p.rewrite || len(p.keys) <= max(smallSet, 8*len(p.changed)) {
		p.rewrite = false
		clear(p.changed)
		err = p.whole.Save(p.encodeWhole)
	} else {
		err = p.changes.Save(p.encodeChanges)
	}
	if err != nil {
		p.Changed()
	}
	return err
}

// Scrub is Flush into every slot, so that what was removed is in none.
func (p *Pins) Scrub() error {
	if !p.dirty && p.whole.Count() == 0 && p.changes.Count() == 0 {
		return nil
	}
	for range 2 {
		p.Changed()
		if err := p.Flush(); err != nil {
			return err
		}
	}
	defer p.turn.Enter(&p.saving)()
	for i := 0; i < 2 && p.changes.Count() > 0; i++ {
		if err := p.changes.Save(p.encodeChanges); err != nil {
			return err
		}
	}
	return nil
}

func (p *Pins) encodeWhole(w *record.Writer) {
	w.Len(len(p.keys))
	for key := range p.keys {
		w.Text(key)
	}
}

func (p *Pins) encodeChanges(w *record.Writer) {
	w.Int(p.whole.Count())
	w.Len(len(p.changed))
	for key := range p.changed {
		w.Text(key)
		w.Bool(p.keys[key])
	}
}
