package userdata

import (
	"cmp"
	"math"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// MaxPositions is how many positions are kept. The oldest gives way.
const MaxPositions = 2000

// The record is a list of groups with this tag.
const tagPosition record.Tag = 1

// The fields of a position. Its times are in milliseconds.
const (
	tagPositionKey record.Tag = iota + 1
	tagElapsed
	tagDuration
	tagFinished
	tagUpdatedAt
)

// Position is where the playback of one resource was left. What is not known is 0.
type Position struct {
	Key             string  `json:"url"`
	Seconds         float64 `json:"seconds"`
	DurationSeconds float64 `json:"durationSeconds"`
	Finished        bool    `json:"finished"`
	UpdatedAt       int64   `json:"updatedAt"`
}

// Positions holds where playback was left. It reads its file at the first use.
type Positions struct {
	record.Keeper
	// saved has the oldest first.
	saved   []Position
	opening turn.Gate
	opened  bool
}

// NewPositions touches no file.
func NewPositions(t *turn.Turn, files record.Files) *Positions {
	p := &Positions{}
	p.Keeper = record.Keeper{Slots: record.Slots{Files: files, Name: "positions"}, Turn: t, Encode: p.encode}
	return p
}

func toMilliseconds(seconds float64) int64 { return int64(math.Round(seconds * 1000)) }

func toSeconds(milliseconds int64) float64 { return float64(milliseconds) / 1000 }

func (p *Positions) encode(w *record.Writer) {
	for _, each := range p.saved {
		w.PutGroup(tagPosition, func() {
			w.PutText(tagPositionKey, each.Key)
			w.PutInt(tagElapsed, toMilliseconds(each.Seconds))
			w.PutInt(tagDuration, toMilliseconds(each.DurationSeconds))
			w.PutBool(tagFinished, each.Finished)
			w.PutInt(tagUpdatedAt, each.UpdatedAt)
		})
	}
}

func (p *Positions) decode(r *record.Reader) {
	if r.Format < 3 {
		for range r.More {
			p.saved = append(p.saved, Position{Key: r.Text(), Seconds: toSeconds(r.Int())})
		}
		return
	}
	for g := range r.Tagged().Groups(tagPosition) {
		p.saved = append(p.saved, Position{
			Key:             g.Text(tagPositionKey),
			Seconds:         toSeconds(g.Int(tagElapsed)),
			DurationSeconds: toSeconds(g.Int(tagDuration)),
			Finished:        g.Bool(tagFinished),
			UpdatedAt:       g.Int(tagUpdatedAt),
		})
	}
}

func (p *Positions) open() error {
	defer p.Turn.Enter(&p.opening)()
	if p.opened {
		return nil
	}
	err := p.Load(p.decode)
	p.opened = err == nil
	return err
}

func (p *Positions) find(key string) (Position, bool) {
	if i := slices.IndexFunc(p.saved, func(each Position) bool { return each.Key == key }); i >= 0 {
		return p.saved[i], true
	}
	return Position{}, false
}

// Get returns a key's position, if it has one.
func (p *Positions) Get(key string) (Position, bool) {
	_ = p.open() // with storage off there are none
	return p.find(key)
}

// List returns every position, the newest first.
func (p *Positions) List() []Position {
	_ = p.open() // with storage off there are none
	list := slices.Clone(p.saved)
	slices.Reverse(list)
	return list
}

// Set saves a position as the newest, whatever the clock says. One at 0 that is not finished is forgotten.
func (p *Positions) Set(next Position) error {
	if err := p.open(); err != nil {
		return err
	}
	p.put(next, func(Position) bool { return false })
	return p.Flush()
}

// Merge is Set for a position from elsewhere. It takes its place by UpdatedAt, and loses to a newer one for its key.
func (p *Positions) Merge(next Position) error {
	if err := p.open(); err != nil {
		return err
	}
	isNewer := func(other Position) bool { return other.UpdatedAt > next.UpdatedAt }
	if before, _ := p.find(next.Key); !isNewer(before) {
		p.put(next, isNewer)
	}
	return p.Flush()
}

// put replaces the key's position with next, which goes before the first that is newer.
func (p *Positions) put(next Position, isNewer func(Position) bool) {
	before, _ := p.find(next.Key)
	p.drop(func(key string) bool { return key == next.Key })
	if next.Seconds == 0 && !next.Finished {
		return
	}
	next.DurationSeconds = toSeconds(toMilliseconds(cmp.Or(next.DurationSeconds, before.DurationSeconds)))
	next.Seconds = toSeconds(toMilliseconds(cmp.Or(next.Seconds, next.DurationSeconds)))
	if 0 < next.DurationSeconds && next.DurationSeconds <= next.Seconds {
		next.Finished = true
	}
	at := slices.IndexFunc(p.saved, isNewer)
	if at < 0 {
		at = len(p.saved)
	}
	p.saved = slices.Insert(p.saved, at, next)
	p.saved = p.saved[max(0, len(p.saved)-MaxPositions):]
	p.Changed()
}

// Forget removes the chosen positions.
func (p *Positions) Forget(chosen func(key string) bool) error {
	if err := p.open(); err != nil {
		return err
	}
	p.drop(chosen)
	return p.Scrub()
}

func (p *Positions) drop(chosen func(key string) bool) {
	before := len(p.saved)
	p.saved = slices.DeleteFunc(p.saved, func(each Position) bool { return chosen(each.Key) })
	if len(p.saved) < before {
		p.Changed()
	}
}

// Rewrite saves the positions that are in memory again, after the files have been wiped.
func (p *Positions) Rewrite() error {
	if p.opened {
		p.Changed()
	}
	return p.Flush()
}

// Empty reports whether there is known to be no position.
func (p *Positions) Empty() bool { return p.open() == nil && len(p.saved) == 0 }
