package userdata

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
)

// The fields of both records. Only that of the changes has the last two.
const (
	tagOwner record.Tag = iota + 1
	// tagBase is the count of the whole set that the changes follow.
	tagBase
	// tagChanged lists the keys whose owners are those of this record alone.
	tagChanged
)

// The fields of an owner.
const (
	tagKind record.Tag = iota + 1
	tagName
	tagKeys
	// tagAccount is the prefix of the account of a personal owner.
	tagAccount
)

// Open reads the saved pins.
func (p *Pins) Open() error {
	err := p.whole.Load(func(r *record.Reader) {
		if r.Format < 3 {
			edit{p.owners, p.owners}.add(Owner{Kind: Older}, r.Texts())
		} else {
			p.readOwners(r.Tagged())
		}
	})
	if err == nil {
		err = p.changes.Load(p.readChanges)
	}
	p.traces = p.whole.Count() > 0 || p.changes.Count() > 0
	return err
}

func (p *Pins) readOwners(fields *record.Group) {
	for g := range fields.Groups(tagOwner) {
		owner := Owner{Kind: Kind(g.Int(tagKind)), Name: g.Text(tagName)}
		if account := g.Text(tagAccount); owner.Kind.IsPersonal() && account != p.router.Account {
			owner.Kind, owner.kind, owner.account = Others, owner.Kind, account
		}
		edit{p.owners, p.owners}.add(owner, g.Texts(tagKeys))
	}
}

func (p *Pins) readChanges(r *record.Reader) {
	if r.Format >= 3 {
		if fields := r.Tagged(); p.follows(fields.Int(tagBase)) {
			for _, key := range fields.Texts(tagChanged) {
				p.set(key, nil)
			}
			p.readOwners(fields)
		}
	} else if p.follows(r.Int()) {
		for range r.More {
			key := r.Text()
			if p.set(key, nil); r.Bool() {
				p.set(key, []Owner{{Kind: Older}})
			}
		}
	}
}

// follows reports whether changes to the whole set of that count still apply.
func (p *Pins) follows(base int64) bool {
	if base <= p.whole.Count() {
		return base == p.whole.Count()
	}
	// The set that they follow is lost, and the next must not take its count.
	p.whole.Skip(base)
	p.rewrite = true
	return true
}

func (p *Pins) writeOwners(w *record.Writer, keys iter.Seq[string]) {
	byOwner := map[Owner][]string{}
	for key := range keys {
		for _, owner := range p.owners[key] {
			byOwner[owner] = append(byOwner[owner], key)
		}
	}
	for owner, keys := range byOwner {
		w.PutGroup(tagOwner, func() {
			kind := cmp.Or(owner.kind, owner.Kind)
			w.PutInt(tagKind, int64(kind))
			w.PutText(tagName, owner.Name)
			w.PutTexts(tagKeys, keys)
			if kind.IsPersonal() {
				w.PutText(tagAccount, p.accountOf(owner))
			}
		})
	}
}

// save needs the gate.
func (p *Pins) save() (err error) {
	if p.rewrite || len(p.owners) <= max(smallSet, 8*len(p.changed)) {
		p.rewrite = false
		clear(p.changed)
		err = p.whole.Save(func(w *record.Writer) { p.writeOwners(w, maps.Keys(p.owners)) })
	} else {
		err = p.changes.Save(func(w *record.Writer) {
			w.PutInt(tagBase, p.whole.Count())
			w.PutTexts(tagChanged, slices.Collect(maps.Keys(p.changed)))
			p.writeOwners(w, maps.Keys(p.changed))
		})
	}
	p.rewrite = p.rewrite || err != nil
	return err
}

// Rewrite saves the pins again, after their files have been wiped.
func (p *Pins) Rewrite() error {
	defer p.turn.Enter(&p.saving)()
	p.rewrite = true
	return p.save()
}

// Scrub leaves one file, with the whole set, so that no other names a pin that has gone.
func (p *Pins) Scrub() (err error) {
	defer p.turn.Enter(&p.saving)()
	if !p.traces {
		return nil
	}
	if p.rewrite || len(p.changed) > 0 {
		p.rewrite = true
		err = p.save()
	}
	if err == nil {
		err = p.whole.RemoveOlder()
	}
	if err == nil && p.changes.Count() > 0 {
		err = p.changes.Remove()
	}
	p.traces = err != nil
	return err
}
