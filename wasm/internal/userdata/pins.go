// Package userdata keeps what cannot be fetched again: pins and playback positions.
// Every method needs the turn.
package userdata

import (
	"maps"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Kind is a kind of owner. The numbers are stored.
type Kind int

const (
	// Older owns the pins of formats 1 and 2, until AssignOlder has found their owners.
	Older Kind = iota
	// User is pin(), or a download of the plain file.
	User
	// Title is named by the key of its manifest.
	Title
	// Pattern is a folder's `pinned` patterns. Its pins are not saved.
	Pattern
	// Download is any unfinished download that will pin the key when it ends. Its pins are saved only
	// while another account is current.
	Download
	// Saved is a saved item, and is named by its id.
	Saved
)

// Owner is who holds a pin. A key is pinned while it has any.
type Owner struct {
	Kind Kind
	Name string
	// An owner of kind Others has its account and its own kind here.
	account string
	kind    Kind
}

const (
	// A set of up to smallSet pins is written whole. A larger one is once an eighth of it has changed,
	// or maxChanges pins have.
	smallSet   = 256
	maxChanges = 1024
)

// Pins is the saved pins. They are written as the whole set and, apart from that, the changes since.
//
// A method that changes them returns once the change is on disk. It is all or nothing, also in a
// crash: after an error the pins are as they were.
type Pins struct {
	turn   *turn.Turn
	router *route.Router
	// owners is by key. Its slices are shared, and never changed in place.
	owners   map[string][]Owner
	onChange func(key string)
	saving   turn.Gate

	whole, changes record.Slots
	// changed holds the keys that the saved whole may be wrong about.
	changed map[string]bool
	// rewrite is set if only the whole set can put the disk right.
	rewrite bool
	// traces is set while a slot may name a pin that has gone.
	traces bool
}

// NewPins returns an empty set, which calls onChange after a key's owners have changed. Call Open
// before changing it.
func NewPins(t *turn.Turn, files record.Files, router *route.Router, onChange func(key string)) *Pins {
	return &Pins{
		turn: t, router: router, owners: map[string][]Owner{}, changed: map[string]bool{}, onChange: onChange,
		whole: record.Slots{Files: files, Name: "pins"}, changes: record.Slots{Files: files, Name: "pin-changes"},
	}
}

// Owners returns those who pin key, or nil. The caller must not change the slice.
func (p *Pins) Owners(key string) []Owner { return p.owners[key] }

// Keys returns the pinned keys, in no order.
func (p *Pins) Keys() []string { return slices.Collect(maps.Keys(p.owners)) }

// Of returns the keys that owner pins, in no order.
func (p *Pins) Of(owner Owner) (keys []string) {
	for key, owners := range p.owners {
		if slices.Contains(owners, owner) {
			keys = append(keys, key)
		}
	}
	return keys
}

// Add pins the keys for owner.
func (p *Pins) Add(owner Owner, keys ...string) error {
	return p.edit(func(e edit) { e.add(owner, keys) })
}

// Remove lets go of owner's pins of the keys.
func (p *Pins) Remove(owner Owner, keys ...string) error {
	return p.edit(func(e edit) { e.remove(owner, keys) })
}

// Replace makes the keys, which may be none, all that owner pins.
func (p *Pins) Replace(owner Owner, keys []string) error {
	return p.edit(func(e edit) {
		e.remove(owner, p.Of(owner))
		e.add(owner, keys)
	})
}

// Unpin takes away the pins of key, whoever owns them, and those that a title at key owns.
func (p *Pins) Unpin(key string) error {
	return p.edit(func(e edit) { e.forget(func(other string) bool { return other == key }) })
}

// Forget is Unpin for each chosen key, and leaves no trace of them in any file.
func (p *Pins) Forget(chosen func(key string) bool) error {
	// Calls that wait together share the one write of the whole set.
	if err := p.edit(func(e edit) { e.forget(chosen) }); err != nil {
		return err
	}
	return p.Scrub()
}

// HasOlder reports whether any pin is yet to be given an owner.
func (p *Pins) HasOlder() bool { return p.Of(Owner{Kind: Older}) != nil }

// AssignOlder gives each pin of an older format to the owners that list its key, or else to the user.
func (p *Pins) AssignOlder(listed map[Owner][]string) error {
	return p.edit(func(e edit) {
		older, taken := Owner{Kind: Older}, map[string]bool{}
		for owner, keys := range listed {
			for _, key := range keys {
				if slices.Contains(p.owners[key], older) {
					e.add(owner, []string{key})
					taken[key] = true
				}
			}
		}
		keys := p.Of(older)
		e.remove(older, keys)
		e.add(Owner{Kind: User}, slices.DeleteFunc(keys, func(key string) bool { return taken[key] }))
	})
}

// edit is the owners that some keys are to have.
type edit struct{ before, after map[string][]Owner }

func (e edit) owners(key string) []Owner {
	if owners, edited := e.after[key]; edited {
		return owners
	}
	return e.before[key]
}

func (e edit) add(owner Owner, keys []string) {
	alone := []Owner{owner}
	for _, key := range keys {
		if owners := e.owners(key); len(owners) == 0 {
			e.after[key] = alone
		} else if !slices.Contains(owners, owner) {
			e.after[key] = append(slices.Clip(owners), owner)
		}
	}
}

func (e edit) remove(owner Owner, keys []string) {
	for _, key := range keys {
		owners := e.owners(key)
		if at := slices.Index(owners, owner); at >= 0 {
			e.after[key] = slices.Concat(owners[:at], owners[at+1:])
		}
	}
}

func (e edit) forget(chosen func(key string) bool) {
	for key, owners := range e.before {
		if chosen(key) {
			e.after[key] = nil
			continue
		}
		for _, owner := range owners {
			if owner.Kind == Title && chosen(owner.Name) {
				e.remove(owner, []string{key})
			}
		}
	}
}

// edit leaves other accounts' pins as they are.
func (p *Pins) edit(describe func(edit)) error {
	return p.editAny(func(e edit) {
		describe(e)
		p.spareOthers(e)
	})
}

// editAny changes the memory first, so that eviction spares what is being pinned, and can make room
// for the write from what is being unpinned.
func (p *Pins) editAny(describe func(edit)) error {
	defer p.turn.Enter(&p.saving)()
	e := edit{p.owners, map[string][]Owner{}}
	describe(e)
	maps.DeleteFunc(e.after, func(key string, owners []Owner) bool { return slices.Equal(owners, p.owners[key]) })
	if len(e.after) == 0 {
		return nil
	}
	undo := p.apply(e.after)
	err := p.save()
	if err != nil {
		p.apply(undo)
	}
	return err
}

func (p *Pins) apply(after map[string][]Owner) (undo map[string][]Owner) {
	undo = make(map[string][]Owner, len(after))
	for key, owners := range after {
		undo[key] = p.owners[key]
		p.traces = p.traces || undo[key] != nil
		p.set(key, owners)
		p.onChange(key)
	}
	return undo
}

func (p *Pins) set(key string, owners []Owner) {
	if len(owners) == 0 {
		delete(p.owners, key)
	} else {
		p.owners[key] = owners
	}
	if len(p.changed) < maxChanges {
		p.changed[key] = true
	} else {
		p.rewrite = true
	}
}

// Empty reports whether nobody has a saved pin.
func (p *Pins) Empty() bool { return len(p.owners) == 0 }

// Has reports whether key has a saved pin.
func (p *Pins) Has(key string) bool { return p.owners[key] != nil }
