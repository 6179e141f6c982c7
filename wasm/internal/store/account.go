package store

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"syscall"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/catalog"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// Records is a set of files of the user's data, whose names begin with one prefix.
type Records struct {
	s      *Store
	prefix string
}

// ReadFile reads one of the files.
func (r Records) ReadFile(name string) ([]byte, error) { return r.s.root.ReadFile(r.prefix + name) }

// RemoveFile removes one of the files, if it is there.
func (r Records) RemoveFile(name string) error {
	return r.s.gated(func(writer) error { return r.s.root.Remove(r.prefix + name) })
}

// WriteFile writes one of the files, for which spans give way when the quota is full.
func (r Records) WriteFile(name string, data []byte) error {
	s := r.s
	return s.gated(func(w writer) (err error) {
		for range quotaTries {
			if err = w.verify(); err == nil {
				err = s.root.Write(r.prefix+name, blob.Bytes(data))
			}
			if !errors.Is(err, syscall.ENOSPC) || !s.Loaded() {
				break
			}
			s.editor.QuotaIsNear(s.Used())
			w.shrink("quota")
		}
		return err
	})
}

// The name of an account's record begins with the account's key and this, in place of the line feed.
const recordSeparator = "@"

// nobodysRecords lists how record names begin when no account is set. They have no prefix to find them by.
var nobodysRecords = []string{"downloads.", "positions.", "saved", "opfs-range-cache-"}

// recordsByAccount lists the files of the records that each account has of its own.
func (s *Store) recordsByAccount() (map[string][]string, error) {
	entries, err := s.root.List(".")
	found := map[string][]string{}
	for _, entry := range entries {
		name := entry.Name()
		if key, _, ok := strings.Cut(name, recordSeparator); ok {
			found[key+"\n"] = append(found[key+"\n"], name)
		} else if slices.ContainsFunc(nobodysRecords, func(start string) bool { return strings.HasPrefix(name, start) }) {
			found[""] = append(found[""], name)
		}
	}
	return found, err
}

// Holders returns the accounts that have bytes, pins or records, and perhaps route.Everybody.
func (s *Store) Holders() (map[string]bool, error) {
	records, err := s.recordsByAccount()
	holders := s.Pins.Holders()
	for account := range records {
		holders[account] = true
	}
	for account := range s.Index.Accounts() {
		holders[account] = true
	}
	return holders, err
}

// RemoveRecords removes an account's own records.
func (s *Store) RemoveRecords(account string) error {
	records, err := s.recordsByAccount()
	for _, name := range records[account] {
		err = cmp.Or(err, s.Common.RemoveFile(name))
	}
	return err
}

// RemoveAccount is Remove for all the keys and pins of an account that is not the current one.
func (s *Store) RemoveAccount(account string) error {
	s.rescan()
	s.editor.DropAccount(account)
	return cmp.Or(s.erase(func() error { return s.Pins.ForgetAccount(account) }), s.ConfirmClean(true))
}

var parked = userdata.Owner{Kind: userdata.Download}

// Leave comes before Close at a switch of accounts. The counters start again. What the unfinished
// downloads are going to pin gets saved pins, since their queue is not read while another account is
// current. The account's next Load takes those away.
func (s *Store) Leave() error {
	s.leaving, s.Counters = true, catalog.Counters{}
	return s.Pins.Replace(parked, s.editor.ToBePinned())
}

// placeForNobody is Router.Place for a legacy file, which is older than accounts.
func (s *Store) placeForNobody(url string) (key, folder string) {
	key, folder = s.config.Router.Place(url)
	return route.URLOf(key), folder
}
