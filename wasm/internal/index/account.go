package index

import "github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"

// inUse reports whether an account's resources are shown, and are evicted after those of all others.
func (x *Index) inUse(account string) bool {
	return account == x.config.Router.Account || account == route.Everybody
}

// Accounts returns the sums of each account that has anything, by Router.AccountOf. It is for reading.
func (x *Index) Accounts() map[string]Sums { return x.accounts }

// OfOthers adds up the accounts that are not in use.
func (x *Index) OfOthers() (others Sums) {
	for account, sums := range x.accounts {
		if !x.inUse(account) {
			others.replace(Sums{}, sums)
		}
	}
	return others
}

// EveryKey is Keys for all accounts.
func (e Editor) EveryKey() (keys []string) {
	for key, res := range e.x.resources {
		if res.Current.HasFiles() {
			keys = append(keys, key)
		}
	}
	return keys
}

// DropAccount drops all of an account's resources.
func (e Editor) DropAccount(account string) {
	for _, res := range e.x.resources {
		if res.account == account {
			e.x.Drop(res.Current)
		}
	}
}

// ToBePinned returns the keys that are NeededAndPinned.
func (e Editor) ToBePinned() (keys []string) {
	for key, need := range e.x.needs {
		if need == NeededAndPinned {
			keys = append(keys, key)
		}
	}
	return keys
}
