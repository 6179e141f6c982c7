package cache

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/skip"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

func updated(c *Cache, key, folder, reason string) {
	c.broadcaster.emit(event.Event{Type: event.Updated, URL: key, Folder: folder, Reason: reason, Message: "It was " + reason + " by a page.", LimitBytes: c.store.Index.Limit()})
}

func pin(c *Cache, url string, pinned bool) error {
	match, err := c.router.Take(url)
	switch {
	case err != nil:
		return err
	case match.Pinned && !pinned:
		return fault.New(fault.InvalidArgument, "%s is pinned by the `pinned` patterns of folder %q. Change those patterns, or delete the file.", url, match.Folder.Name)
	case !pinned:
		c.downloads.Unpin(match.Key)
	}
	isTitle, err := c.titles.library.Pin(match.Key, pinned)
	if err == nil && !pinned {
		err = c.store.Pins.Unpin(match.Key)
		c.saved.Lost(0)
	} else if err == nil && !isTitle {
		err = c.store.Pins.Add(userdata.Owner{Kind: userdata.User}, match.Key)
	}
	if err != nil {
		return err
	}
	if pinned {
		updated(c, match.Key, match.Folder.Name, "pinned")
	} else {
		updated(c, match.Key, match.Folder.Name, "unpinned")
	}
	return nil
}

func deleteURL(c *Cache, p urlParams) (any, error) {
	key, folder := c.router.Place(p.URL)
	var titles []string
	if c.titles.library.IsTitle(key) {
		titles = []string{p.URL}
	}
	// The file may have been stored under its full URL, before its folder had ignoreSearch.
	older := c.router.Account + p.URL
	existed := c.store.Current(key).HasFiles() || c.store.Current(older).HasFiles() || titles != nil
	err := errors.Join(c.saved.Ready(), remove(c, func(other string) bool { return other == key || other == older }, titles))
	err = errors.Join(err, c.store.ConfirmGone(slices.Values([]string{key, older})))
	c.saved.Lost(0)
	updated(c, key, folder, "deleted")
	return existed, err
}

// clearFolder leaves no trace of a folder, or of all that is the account's own.
func clearFolder(c *Cache, p folderParams) (any, error) {
	chosen, err := keysIn(c, p.Folder)
	if err != nil {
		return nil, err
	}
	var titles []string
	if p.Folder != nil {
		titles = c.titles.library.Touching(chosen)
	}
	named := func(key string) bool { return chosen(key) || slices.Contains(titles, key) }
	err = c.saved.Clear(p.Folder == nil, named, func() error {
		if p.Folder != nil {
			return cmp.Or(remove(c, chosen, titles), c.store.ConfirmClean(false))
		}
		c.downloads.Deleted(everyKey) // also those of shared files
		own := func(key string) bool { return c.router.AccountOf(key) == c.router.Account }
		return cmp.Or(remove(c, own, nil), c.store.ConfirmClean(true))
	})
	updated(c, "", *cmp.Or(p.Folder, new(string)), "cleared")
	return nil, errors.Join(err, c.titles.shelf.Err(), c.positions.Forget(chosen))
}

// remove ends the transfers of the chosen keys, and takes away their bytes and pins. The titles at
// the given URLs go too, with those of their files that nobody else pins or is downloading.
func remove(c *Cache, chosen func(key string) bool, titles []string) error {
	contents, manifests := c.titles.library.Contents(titles), map[string]bool{}
	for _, url := range titles {
		manifests[c.router.Key(url)] = true
	}
	named := func(key string) bool { return manifests[key] || chosen(key) }
	c.downloads.Deleted(named)
	stays := func(o userdata.Owner) bool {
		return (o.Kind != userdata.Title || !named(o.Name)) && !c.saved.NamesTitle(o, named)
	}
	maps.DeleteFunc(contents, func(key string, _ bool) bool {
		return c.downloads.Holds(key) || slices.ContainsFunc(c.store.Pins.Owners(key), stays)
	})
	gone := func(key string) bool { return contents[key] || named(key) }
	c.downloads.Deleted(gone) // the finished ones still name them
	c.fills.Forget(gone)
	maps.DeleteFunc(c.broadcaster.skipped, func(key string, _ skip.Entry) bool { return gone(key) })
	return errors.Join(c.store.Remove(gone), c.store.ConfirmGone(maps.Keys(contents)), c.titles.forget(gone), c.downloads.Scrub())
}
