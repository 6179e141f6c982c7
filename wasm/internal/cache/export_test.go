package cache

// Pinned also tells of a pin whose resource has no bytes, and so no entry.
func (c *Cache) Pinned(key string) (pinned bool) {
	c.turn.Do(func() { pinned = c.store.Pins.Has(key) })
	return pinned
}
