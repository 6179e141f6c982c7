// Package userdata keeps what cannot be fetched again: pins and playback positions.
// Every method needs the turn.
package userdata

import (
	"maps"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Pins is the set of keys that were pinned by a call or by a download.
type Pins struct {
	record.Keeper
	keys map[string]bool
}

// NewPins returns an empty set. Call Open before changing it.
func NewPins(t *turn.Turn, files record.Files) *Pins {
	p := &Pins{keys: map[string]bool{}}
	p.Keeper = record.Keeper{Slots: record.Slots{Files: files, Name: "pins"}, Turn: t, Encode: func(w *record.Writer) {
		w.Len(len(p.keys))
		for key := range p.keys {
			w.Text(key)
		}
	}}
	return p
}

// Open reads the saved pins.
func (p *Pins) Open() error {
	return p.Load(func(r *record.Reader) {
		for range r.More {
			p.keys[r.Text()] = true
		}
	})
}

// Has reports whether key is pinned.
func (p *Pins) Has(key string) bool { return p.keys[key] }

// Keys returns the pinned keys, in no order.
func (p *Pins) Keys() []string { return slices.Collect(maps.Keys(p.keys)) }

// Set changes the set in memory. Flush saves it.
func (p *Pins) Set(key string, pinned bool) {
	if p.keys[key] == pinned {
		return
	}
	if p.keys[key] = true; !pinned {
		delete(p.keys, key)
	}
	p.Changed()
}
