package userdata

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
)

// All accounts' pins are in one set, since eviction has to know them all. A pin is an account's if its
// key is, or its owner: the keys of shared folders may have owners of several accounts.

// Others is the kind that another account's download or saved item has here. It is not stored.
const Others Kind = -1

// IsPersonal reports whether owners of the kind belong to an account whatever they pin.
func (k Kind) IsPersonal() bool { return k == Download || k == Saved || k == Others }

// accountOf returns the account that an owner belongs to, or route.Everybody.
func (p *Pins) accountOf(o Owner) string {
	switch {
	case o.Kind == Others:
		return o.account
	case o.Kind.IsPersonal():
		return p.router.Account
	case o.Kind == Title:
		return p.router.AccountOf(o.Name)
	}
	return route.Everybody
}

// spareOthers takes out of an edit what it would do to the pins of other accounts.
func (p *Pins) spareOthers(e edit) {
	for key := range e.after {
		if !p.router.Sees(key) {
			delete(e.after, key)
		} else if p.router.AccountOf(key) == route.Everybody {
			for _, o := range e.before[key] {
				if account := p.accountOf(o); account != p.router.Account && account != route.Everybody {
					e.add(o, []string{key})
				}
			}
		}
	}
}

// Holders returns the accounts that have pins, and perhaps route.Everybody.
func (p *Pins) Holders() map[string]bool {
	holders := map[string]bool{}
	for key := range p.owners {
		holders[p.router.AccountOf(key)] = true
	}
	return holders
}

// ForgetAccount takes away all of an account's pins, and leaves no trace of them in any file.
func (p *Pins) ForgetAccount(account string) error {
	err := p.editAny(func(e edit) {
		for key, owners := range e.before {
			if p.router.AccountOf(key) == account {
				e.after[key] = nil
			} else {
				e.after[key] = slices.DeleteFunc(slices.Clone(owners), func(o Owner) bool { return p.accountOf(o) == account })
			}
		}
		p.rewrite = true
	})
	if err != nil {
		return err
	}
	return p.Scrub()
}
