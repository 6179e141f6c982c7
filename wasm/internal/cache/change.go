package cache

import (
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
)

func (c *Cache) updated(key, folder, reason string) {
	c.news.emit(event.Event{Type: event.Updated, URL: key, Folder: folder, Reason: reason, Message: "It was " + reason + " by a page.", LimitBytes: c.store.Limit()})
}

func (c *Cache) pin(url string, pinned bool) error {
	match, taken := c.router.Match(url)
	switch {
	case !taken:
		return fault.New(fault.FolderNotRegistered, "No folder takes %s. Add it to a folder's `include`.", url)
	case match.Pinned && !pinned:
		return fault.New(fault.InvalidArgument, "%s is pinned by the `pinned` patterns of folder %q. Change those, or delete it.", url, match.Folder.Name)
	case !pinned:
		c.downloads.Unpin(match.Key)
	}
	before := c.store.Pins.Has(match.Key)
	c.store.Pin(match.Key, pinned)
	if err := c.store.Pins.Flush(); err != nil {
		c.store.Pin(match.Key, before)
		return err
	}
	if pinned {
		c.updated(match.Key, match.Folder.Name, "pinned")
	} else {
		c.updated(match.Key, match.Folder.Name, "unpinned")
	}
	return nil
}

func (c *Cache) delete(url string) (bool, error) {
	key, folder := c.router.Place(url)
	existed := c.store.Current(key).HasFiles()
	err := c.remove(func(other string) bool { return other == key })
	c.updated(key, folder, "deleted")
	return existed, errors.Join(err, c.store.Pins.Flush())
}

// clear leaves no trace of a folder, or of all: it is what an app calls at sign-out.
func (c *Cache) clear(folder *string) error {
	if err := c.checkFolder(folder); err != nil {
		return err
	}
	name, chosen := "", everyKey
	if folder != nil {
		name = *folder
		chosen = func(key string) bool {
			_, other := c.router.Place(key)
			return other == name
		}
	}
	err := c.remove(chosen)
	c.updated("", name, "cleared")
	return errors.Join(err, c.store.Pins.Scrub(), c.positions.Forget(chosen), c.downloads.Scrub(chosen), c.store.Flush())
}

// remove ends the transfers of the chosen keys, and takes away their bytes and pins.
func (c *Cache) remove(chosen func(key string) bool) error {
	c.downloads.Deleted(chosen)
	c.fills.Forget(chosen)
	for _, v := range slices.Collect(c.store.All()) {
		if chosen(v.Resource.Key) {
			c.store.Drop(v)
		}
	}
	for _, key := range c.store.Pins.Keys() {
		if chosen(key) {
			c.store.Pin(key, false)
		}
	}
	return c.store.Purge()
}
