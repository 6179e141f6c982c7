package cache

import (
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// MaxItems limits the URLs in one message.
const MaxItems = 20000

// Params holds the parameters of every method in protocol/messages.ts.
type Params struct {
	URL     string   `json:"url"`
	URLs    []string `json:"urls"`
	Folder  *string  `json:"folder"`
	ID      string   `json:"id"`
	IDs     []string `json:"ids"`
	Action  string   `json:"action"`
	Seconds float64  `json:"seconds"`
	download.Request
}

// Call runs one of the page's methods.
func (c *Cache) Call(method string, params Params) (result any, work Work, err error) {
	c.turn.Do(func() {
		if err = params.check(method); err == nil {
			if !c.resumed || method == "hello" || method == "ping" {
				c.resume()
			}
			result, err = c.call(method, params)
		}
		if errors.Is(err, store.ErrClosed) || c.news.closed {
			err = fault.New(fault.WorkerUnavailable, "Another service worker has taken over the store. Try again.")
		}
		c.takeReport()
		work = c.news.work()
	})
	return result, work, err
}

func (c *Cache) call(method string, p Params) (any, error) {
	switch method {
	case "hello", "ping":
		return c.downloads.Statuses(p.IDs), nil
	case "folders":
		return c.folders(), nil
	case "route":
		return c.route(p.URLs), nil
	case "list":
		return c.list(p.Folder)
	case "get":
		return c.get(p.URL), nil
	case "available":
		return c.available(p.URLs), nil
	case "stats":
		return c.stats(), nil
	case "estimateSize":
		return c.estimateSize(p.URLs), nil
	case "position":
		seconds, _ := c.positions.Get(c.router.Key(p.URL)) // with storage off, playback starts from 0
		return seconds, nil
	case "downloads":
		return c.downloads.Unfinished(), nil
	case "delete", "clear", "pin", "unpin", "savePosition", "download", "control":
		if err := c.verify(); err != nil {
			return nil, storageFault(err)
		}
		result, err := c.change(method, p)
		return result, storageFault(err)
	default:
		return nil, fault.New(fault.InvalidArgument, "This service worker has no method %q. Update it to match the page's client.", method)
	}
}

func (c *Cache) change(method string, p Params) (any, error) {
	switch method {
	case "delete":
		return c.delete(p.URL)
	case "clear":
		return nil, c.clear(p.Folder)
	case "pin", "unpin":
		return nil, c.pin(p.URL, method == "pin")
	case "savePosition":
		return nil, c.positions.Set(c.router.Key(p.URL), p.Seconds)
	case "download":
		return c.downloads.Add(p.Request)
	default:
		return c.downloads.Control(p.ID, p.Action)
	}
}

// storageFault gives a code to an error that has none.
func storageFault(err error) error {
	if !fault.Is(err, fault.Unknown) {
		return err
	}
	return fault.New(fault.Storage, "Storage is not working: %v. Check the free space, and that the window is not a private one.", err)
}

func (p Params) check(method string) error {
	if count := len(p.URLs) + len(p.Items) + len(p.IDs); count > MaxItems {
		return fault.New(fault.InvalidArgument, "A call takes at most %d items, and this one has %d. Split it.", MaxItems, count)
	}
	if p.Seconds < 0 || p.Seconds > 1e9 {
		return fault.New(fault.InvalidArgument, "A position must be from 0 to a billion seconds.")
	}
	urls := slices.Clone(p.URLs)
	for _, item := range p.Items {
		urls = append(urls, item.URL)
	}
	if slices.Contains([]string{"get", "delete", "pin", "unpin", "position", "savePosition"}, method) {
		urls = append(urls, p.URL)
	}
	for _, url := range urls {
		if len(url) > route.MaxURLBytes {
			return fault.New(fault.InvalidArgument, "A URL may have %d characters, and %.60s… has %d.", route.MaxURLBytes, url, len(url))
		}
		if _, ok := route.Split(url); !ok {
			return fault.New(fault.InvalidArgument, "%.200q is not an http or https URL.", url)
		}
	}
	return nil
}
