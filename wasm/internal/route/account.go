package route

import "strings"

// Everybody stands in place of an account for the keys of shared folders. Those have no prefix, so
// a folder keeps what it has stored for nobody when it becomes shared.
const Everybody = "*"

// prefix is what the folder's keys begin with for an account.
func (f *Folder) prefix(account string) string {
	if f.Shared {
		return ""
	}
	return account
}

// AccountOf returns the prefix of the account that key belongs to, or Everybody.
func (r *Router) AccountOf(key string) string {
	account := prefixOf(key)
	if account == "" && r.shares {
		if match, reached := r.MatchKey(key); reached && match.Folder.Shared {
			return Everybody
		}
	}
	return account
}

// Sees reports whether key is the current account's or everybody's.
func (r *Router) Sees(key string) bool {
	return prefixOf(key) == r.Account || r.AccountOf(key) == Everybody
}

// prefixOf returns all of a key up to and with its last line feed, which no URL has.
func prefixOf(key string) string { return key[:strings.LastIndexByte(key, '\n')+1] }

// URLOf returns a key without its account's prefix.
func URLOf(key string) string { return key[len(prefixOf(key)):] }
