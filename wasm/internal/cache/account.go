package cache

import (
	"cmp"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
)

// A Cache serves one account for as long as it lives, so nothing in its memory can reach another.
// The router gives that account's keys, and the store shows it only those and the shared ones.

// prefixOf turns an account's key, as sw/account.ts makes it, into the prefix of its resources' keys.
func prefixOf(account string) string {
	if account == "" {
		return ""
	}
	return account + "\n"
}

// JSON is a result or an event as pages get it: keys, in fields and in messages, lose the account's prefix.
func JSON(value any, account string) string {
	text := string(jsontext.Marshal(value))
	if account == "" {
		return text
	}
	return strings.ReplaceAll(text, strings.Trim(string(jsontext.Marshal(prefixOf(account))), `"`), "")
}

// Leave is Close for a switch of accounts. After a failure of storage the account only has less protection from eviction.
func (c *Cache) Leave() {
	c.turn.Do(func() {
		loaded := c.load() == nil
		if c.stop(); loaded {
			c.titles.shelf.Upgrade()
			c.downloads.TakeBack()
			_ = c.store.Leave()
			if hasNothing(c) {
				_ = c.store.RemoveRecords(c.router.Account) // or it would be listed
			}
		}
		c.close()
	})
}

// hasNothing reports whether the account has no bytes, and nothing in its records.
func hasNothing(c *Cache) bool {
	return c.store.Index.Accounts()[c.router.Account].Bytes == 0 && c.downloads.Unfinished() == nil && c.positions.Empty() && c.saved.Empty()
}

// AccountSums is what one account has stored.
type AccountSums struct {
	Account     string `json:"account"`
	UsedBytes   int64  `json:"usedBytes"`
	PinnedBytes int64  `json:"pinnedBytes"`
}

func listAccounts(c *Cache, _ noParams) (any, error) {
	var found []AccountSums
	var holders map[string]bool
	var err error
	if upToDate(c, everyKey) == nil { // with storage off, nobody has anything
		holders, err = c.store.Holders()
	}
	for prefix := range holders {
		if sums := c.store.Index.Accounts()[prefix]; prefix != route.Everybody {
			found = append(found, AccountSums{strings.TrimSuffix(prefix, "\n"), sums.Bytes, sums.PinnedBytes})
		}
	}
	return found, storageFault(err)
}

type accountParams struct {
	Account string `json:"account"`
}

func (p accountParams) check() error {
	if strings.Trim(p.Account, "0123456789abcdef") != "" {
		return fault.New(fault.InvalidArgument, "%.40q is not the key of an account.", p.Account)
	}
	return nil
}

// removeAccount begins with the records, so that after a crash none of them fetches anything again.
func removeAccount(c *Cache, p accountParams) (any, error) {
	prefix := prefixOf(p.Account)
	if prefix == c.router.Account {
		return clearFolder(c, folderParams{})
	}
	return nil, cmp.Or(
		c.store.RemoveRecords(prefix),
		c.titles.library.ForgetAccount(prefix),
		c.titles.shelf.Err(),
		c.store.RemoveAccount(prefix),
	)
}
