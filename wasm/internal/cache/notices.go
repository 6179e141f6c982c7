package cache

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
)

// The methods here tell the core of what goes on outside it.

func ping(c *Cache, p pingParams) (any, error) {
	c.resume()
	return c.downloads.Statuses(p.IDs), nil
}

func played(c *Cache, p playedParams) (any, error) {
	match, taken := c.router.Match(p.URL)
	// A title's manifest is kept by the library, and needs no fill.
	if taken && c.lookup(match.Key, 0) == nil && !c.titles.library.IsTitle(match.Key) {
		c.fills.Played(fill.Target{Match: match, Page: origin.Page{URL: p.URL, Use: origin.Media}}, p.Enough)
	}
	return nil, nil
}

// written follows a page's PUT, POST or the like (RFC 9111 §4.4).
func written(c *Cache, p urlParams) (any, error) {
	if match, taken := c.router.Match(p.URL); taken && c.lookup(match.Key, 0) == nil {
		c.loadSoon()
		c.store.MarkWritten(match.Key)
	}
	return nil, nil
}

// passing counts the origins' responses that are on their way through sw/, which need the worker alive.
func passing(c *Cache, p passingParams) (any, error) {
	c.broadcaster.passing = p.Responses > 0
	return nil, nil
}
