package cache

import (
	"errors"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// Decode fills target, which is a method's own type of parameters, from the message.
type Decode func(target any) error

// method is one entry of Methods in protocol/messages.ts. It has the turn.
type method func(c *Cache, decode Decode) (any, error)

var methods = map[string]method{
	"hello":         asks(ping),
	"ping":          asks(ping),
	"folders":       asks(folders),
	"route":         asks(routes),
	"list":          asks(list),
	"get":           asks(get),
	"available":     asks(available),
	"stats":         asks(stats),
	"estimateSize":  asks(estimateSize),
	"explain":       asks(explain),
	"times":         asks(times),
	"position":      asks(resumeAt),
	"getPosition":   asks(getPosition),
	"listPositions": asks(listPositions),
	"downloads":     asks(func(c *Cache, _ noParams) (any, error) { return c.downloads.Unfinished(), nil }),
	"waits":         asks(func(c *Cache, _ noParams) (any, error) { return c.fills.Waits(), nil }),
	"inspect":       asks(inspect),
	"titles":        asks(listTitles),
	"played":        asks(played),
	"getSaved":      asks(getSaved),
	"listSaved":     asks(listSaved),

	"delete":       changes(deleteURL),
	"clear":        changes(clearFolder),
	"pin":          changes(func(c *Cache, p urlParams) (any, error) { return nil, pin(c, p.URL, true) }),
	"unpin":        changes(func(c *Cache, p urlParams) (any, error) { return nil, pin(c, p.URL, false) }),
	"savePosition": changes(savePosition),
	"download":     changes(func(c *Cache, p downloadParams) (any, error) { return c.downloads.Add(download.Request(p)) }),
	"control":      changes(func(c *Cache, p controlParams) (any, error) { return c.downloads.Control(p.ID, p.Action) }),
	"save":         changes(save),
	"unsave":       changes(unsave),
	"keepSaved":    changes(keepSaved),
	"controlSaved": changes(controlSaved),
	"configure":    changes(configure),

	// These come from sw/, and not from pages.
	"accounts":      asks(listAccounts),
	"removeAccount": changes(removeAccount),
	"written":       takes(written),
	"passing":       takes(passing),
}

// takes makes a method of a function, with its parameters decoded and checked.
func takes[P params](run func(*Cache, P) (any, error)) method {
	return func(c *Cache, decode Decode) (any, error) {
		var p P
		if err := decode(&p); err != nil {
			return nil, err
		}
		if err := p.check(); err != nil {
			return nil, err
		}
		return run(c, p)
	}
}

// asks is like takes, but first resumes unfinished work and removes the saved items that have expired.
func asks[P params](run func(*Cache, P) (any, error)) method {
	return takes(func(c *Cache, p P) (any, error) {
		if !c.resumed {
			c.resume()
		}
		c.saved.Expire()
		return run(c, p)
	})
}

// changes is like asks, but fails if storage does not work.
func changes[P params](run func(*Cache, P) (any, error)) method {
	return asks(func(c *Cache, p P) (any, error) {
		// The check waits for the disk. Without the gate, a later call could overtake an earlier one there.
		leave := c.turn.Enter(&c.changing)
		err := c.verify()
		leave()
		if err != nil {
			return nil, storageFault(err)
		}
		result, err := run(c, p)
		return result, storageFault(err)
	})
}

func call(c *Cache, name string, decode Decode) (result any, err error) {
	if methods[name] == nil {
		return nil, fault.New(fault.InvalidArgument, "This service worker has no method %q. Update it to match the page's client.", name)
	}
	if result, err = methods[name](c, decode); errors.Is(err, store.ErrClosed) || c.broadcaster.closed {
		err = fault.New(fault.WorkerUnavailable, "Another service worker has taken over the store. Try again.")
	}
	return result, err
}

// storageFault gives a code to an error that has none.
func storageFault(err error) error {
	if !fault.Is(err, fault.Unknown) {
		return err
	}
	return fault.New(fault.Storage, "Storage is not working: %v. Check the free space, and that the window is not a private one.", err)
}
