package cache

import (
	"cmp"
	"errors"
	"maps"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/skip"
)

func updated(c *Cache, key, folder, reason string) {
	c.broadcaster.emit(event.Event{Type: event.Updated, URL: key, Folder: folder, Reason: reason, Message: "It was " + reason + " by a page.", LimitBytes: c.store.Limit()})
}

func pin(c *Cache, url string, pinned bool) error {
	match, taken := c.router.Match(url)
	switch {
	case !taken:
		return fault.New(fault.FolderNotRegistered, "No folder takes %s. Add it to a folder's `include`.", url)
	case match.Pinned && !pinned:
		return fault.New(fault.InvalidArgument, "%s is pinned by the `pinned` patterns of folder %q. Change those, or delete it.", url, match.Folder.Name)
	case !pinned:
		c.downloads.Unpin(match.Key)
	}
	if err := c.titles.library.Pin(match.Key, pinned); err != nil {
		return err
	}
	before := c.store.Pins.Has(match.Key)
	c.store.Pin(match.Key, pinned)
	if err := c.store.Pins.Flush(); err != nil {
		c.store.Pin(match.Key, before)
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
	ofTitle := c.titles.library.Own(key)
	// The URL itself may be a key from before its folder had ignoreSearch.
	existed := c.store.Current(key).HasFiles() || c.store.Current(p.URL).HasFiles() || ofTitle != nil
	chosen := func(other string) bool { return other == key || other == p.URL || ofTitle[other] }
	err := remove(c, chosen)
	updated(c, key, folder, "deleted")
	return existed, errors.Join(err, c.store.Pins.Flush(), c.downloads.Scrub(chosen))
}

// clearFolder leaves no trace of a folder, or of all: it is what an app calls at sign-out.
func clearFolder(c *Cache, p folderParams) (any, error) {
	chosen, err := keysIn(c, p.Folder)
	if err != nil {
		return nil, err
	}
	err = remove(c, chosen)
	updated(c, "", *cmp.Or(p.Folder, new(string)), "cleared")
	return nil, errors.Join(err, c.store.Pins.Scrub(), c.positions.Forget(chosen), c.downloads.Scrub(chosen), c.store.Flush())
}

// remove ends the transfers of the chosen keys, and takes away their bytes and pins.
func remove(c *Cache, chosen func(key string) bool) error {
	c.downloads.Deleted(chosen)
	c.fills.Forget(chosen)
	maps.DeleteFunc(c.broadcaster.skipped, func(key string, _ skip.Entry) bool { return chosen(key) })
	for key := range c.store.Keys() {
		if chosen(key) {
			c.store.Drop(c.store.Current(key))
		}
	}
	for _, key := range c.store.Pins.Keys() {
		if chosen(key) {
			c.store.Pin(key, false)
		}
	}
	return errors.Join(c.store.Purge(), c.titles.forget(chosen))
}

func savePosition(c *Cache, p positionParams) (any, error) {
	return nil, c.positions.Set(c.router.Key(p.URL), p.Seconds)
}
