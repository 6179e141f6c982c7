package userdata

import (
	"math"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// MaxPositions is how many positions are kept. The least recently saved gives way.
const MaxPositions = 2000

type position struct {
	key          string
	milliseconds int64
}

// Positions holds where playback was left. It reads its file at the first use.
type Positions struct {
	record.Keeper
	// saved is in order of saving.
	saved   []position
	opening turn.Gate
	opened  bool
}

// NewPositions touches no file.
func NewPositions(t *turn.Turn, files record.Files) *Positions {
	p := &Positions{}
	p.Keeper = record.Keeper{Slots: record.Slots{Files: files, Name: "positions"}, Turn: t, Encode: func(w *record.Writer) {
		w.Len(len(p.saved))
		for _, each := range p.saved {
			w.Text(each.key)
			w.Int(each.milliseconds)
		}
	}}
	return p
}

func (p *Positions) open() error {
	defer p.Turn.Enter(&p.opening)()
	if p.opened {
		return nil
	}
	err := p.Load(func(r *record.Reader) {
		for range r.More {
			p.saved = append(p.saved, position{r.Text(), r.Int()})
		}
	})
	p.opened = err == nil
	return err
}

// Get returns seconds, or 0.
func (p *Positions) Get(key string) (float64, error) {
	err := p.open()
	if i := slices.IndexFunc(p.saved, func(each position) bool { return each.key == key }); i >= 0 {
		return float64(p.saved[i].milliseconds) / 1000, err
	}
	return 0, err
}

// Set saves a position. 0 forgets it.
func (p *Positions) Set(key string, seconds float64) error {
	if err := p.drop(func(other string) bool { return other == key }); err != nil {
		return err
	}
	if seconds > 0 {
		p.saved = append(p.saved[max(0, len(p.saved)+1-MaxPositions):], position{key, int64(math.Round(seconds * 1000))})
		p.Changed()
	}
	return p.Flush()
}

// Forget removes the chosen positions.
func (p *Positions) Forget(chosen func(key string) bool) error {
	if err := p.drop(chosen); err != nil {
		return err
	}
	return p.Scrub()
}

func (p *Positions) drop(chosen func(key string) bool) error {
	if err := p.open(); err != nil {
		return err
	}
	before := len(p.saved)
	if p.saved = slices.DeleteFunc(p.saved, func(each position) bool { return chosen(each.key) }); len(p.saved) < before {
		p.Changed()
	}
	return nil
}

// Rewrite saves the positions that are in memory again, after the files have been wiped.
func (p *Positions) Rewrite() error {
	if p.opened {
		p.Changed()
	}
	return p.Flush()
}
