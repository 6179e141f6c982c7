package record

import "github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"

// Keeper saves some state in Slots. Its methods need the turn.
type Keeper struct {
	Slots
	Turn   *turn.Turn
	Encode func(*Writer)

	saving turn.Gate
	dirty  bool
}

// Changed notes that the state differs from what is saved.
func (k *Keeper) Changed() { k.dirty = true }

// Flush returns once every change so far is on disk. Callers that wait together share one write.
func (k *Keeper) Flush() error {
	defer k.Turn.Enter(&k.saving)()
	if !k.dirty {
		return nil
	}
	k.dirty = false
	err := k.Save(k.Encode)
	if err != nil {
		k.dirty = true
	}
	return err
}

// Scrub is Flush into both slots, so that what was removed is in neither.
func (k *Keeper) Scrub() error {
	if err := k.Flush(); err != nil || k.count == 0 {
		return err
	}
	k.Changed()
	return k.Flush()
}
