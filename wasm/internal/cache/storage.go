package cache

import (
	"errors"
	"time"
)

const reloadAfter = 5 * time.Second

// load reads the download queue, which tells the store what to keep, and then the store's index.
// After a failure it waits a while before it tries again.
func (c *Cache) load() error {
	if c.store.Loaded() {
		return nil
	}
	defer c.turn.Enter(&c.loading)()
	if c.store.Loaded() || time.Since(c.loadFailedAt) <= reloadAfter {
		return c.loadErr
	}
	if c.loadErr = c.downloads.Open(); c.loadErr != nil {
		c.store.Fail(c.loadErr)
	} else {
		var quota int64
		c.turn.Block(func() { quota = c.host.Quota() })
		c.loadErr = c.store.Load(quota)
	}
	if c.loadErr != nil {
		c.loadFailedAt = time.Now()
	}
	return c.loadErr
}

// loadSoon is for a request that is going to change the store, and need not wait for that.
func (c *Cache) loadSoon() {
	if !c.store.Loaded() {
		c.turn.Go(func() { _ = c.load() }) // whoever waits for the index gets the error
	}
}

// lookup makes the store's Current right for key, with as little I/O as it can.
func (c *Cache) lookup(key string, pos int64) error {
	err := c.store.Lookup(key, pos)
	if !c.store.Loaded() && (c.loadErr != nil || err == nil && c.importsLegacy && c.store.Current(key) == nil) {
		if err = c.load(); err == nil {
			err = c.store.Lookup(key, pos)
		}
	}
	return err
}

// verify loads the index, and puts it right if the store has been wiped beneath us.
func (c *Cache) verify() error {
	if err := c.load(); err != nil {
		return err
	}
	defer c.takeReport()
	return c.store.Verify()
}

// takeReport passes on what has happened in the store.
func (c *Cache) takeReport() {
	report := c.store.TakeReport()
	for _, e := range report.Events {
		c.news.emit(e)
	}
	if report.Lost {
		c.fills.Lost()
	}
	if report.Wiped && c.store.Loaded() {
		c.store.Pins.Changed()
		c.downloads.Rewrite()
		c.turn.Go(func() {
			if err := errors.Join(c.store.Pins.Flush(), c.positions.Rewrite()); err != nil {
				(*wiring)(c).Log("the user's data could not be saved again after a wipe: %v", err)
			}
		})
	}
}
