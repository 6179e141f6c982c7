package cache

import (
	"context"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// Entry is what is stored of one resource.
type Entry struct {
	URL          string   `json:"url"`
	Folder       string   `json:"folder"`
	Size         int64    `json:"size"`
	CachedBytes  int64    `json:"cachedBytes"`
	Ranges       span.Set `json:"ranges"`
	Complete     bool     `json:"complete"`
	Pinned       bool     `json:"pinned"`
	Type         string   `json:"type"`
	ETag         string   `json:"etag"`
	LastModified string   `json:"lastModified"`
	LastAccessed int64    `json:"lastAccessed"`
}

// FolderInfo is a folder's name and filters.
type FolderInfo struct {
	Name    string   `json:"name"`
	Include []string `json:"include"`
	Exclude []string `json:"exclude"`
	Pinned  []string `json:"pinned"`
}

// Stats is the budget and the counters.
type Stats struct {
	UsedBytes        int64  `json:"usedBytes"`
	LimitBytes       int64  `json:"limitBytes"`
	PinnedBytes      int64  `json:"pinnedBytes"`
	Entries          int    `json:"entries"`
	Hits             int64  `json:"hits"`
	Misses           int64  `json:"misses"`
	BytesFromCache   int64  `json:"bytesFromCache"`
	BytesFromNetwork int64  `json:"bytesFromNetwork"`
	StorageOff       string `json:"storageOff,omitempty"`
}

// upToDate readies the index for a question about the chosen keys: a page that has just read a
// file to its end expects to find it stored.
func upToDate(c *Cache, chosen func(key string) bool) error {
	if err := c.verify(); err != nil {
		return err
	}
	c.fills.AwaitWrites(chosen)
	c.store.Expire()
	return nil
}

// storedVersion is nil if nothing of key is stored, or storage is off.
func storedVersion(c *Cache, key string) *store.Version {
	if upToDate(c, func(other string) bool { return other == key }) == nil && c.store.Current(key).HasFiles() {
		return c.store.Current(key)
	}
	return nil
}

func everyKey(string) bool { return true }

func complete(c *Cache, v *store.Version) bool {
	return v.Complete() && !c.downloads.Unverified(v.Resource.Key)
}

func entry(c *Cache, v *store.Version) Entry {
	res := v.Resource
	return Entry{
		URL: res.Key, Folder: res.Folder, Size: max(v.Size, 0), CachedBytes: v.Stored.Len(), Ranges: slices.Clone(v.Stored),
		Complete: complete(c, v), Pinned: c.store.PinnedBy(res.Key) != nil,
		Type: v.Type, ETag: v.ETag, LastModified: v.LastModified, LastAccessed: res.Accessed.UnixMilli(),
	}
}

func folders(c *Cache, _ noParams) (any, error) {
	var found []FolderInfo
	for _, f := range c.router.Folders {
		found = append(found, FolderInfo{f.Name, f.Include, f.Exclude, f.Pinned})
	}
	return found, nil
}

// Route is the folder that takes a URL, which is empty if none does, and the URL's key.
type Route struct {
	Folder string `json:"folder"`
	Key    string `json:"key"`
}

func routes(c *Cache, p urlsParams) (any, error) {
	var found []Route
	for _, url := range p.URLs {
		key, folder := c.router.Place(url)
		found = append(found, Route{folder, key})
	}
	return found, nil
}

// keysIn chooses the keys of a folder, or all of them. A folder that the worker no longer has is
// known for as long as anything is stored under its name.
func keysIn(c *Cache, name *string) (chosen func(key string) bool, err error) {
	if name == nil {
		return everyKey, nil
	}
	left := map[string]bool{}
	if c.verify() == nil {
		for key := range c.store.Index.Keys() {
			if _, folder := c.router.Place(key); folder == "" {
				if v := c.store.Current(key); v.HasFiles() && v.Resource.Folder == *name {
					left[key] = true
				}
			}
		}
	}
	if len(left) == 0 && c.router.Folder(*name) == nil {
		return nil, fault.New(fault.FolderNotRegistered, "There is no folder %.200q. Add it to `folders` in the service worker.", *name)
	}
	return func(key string) bool {
		_, folder := c.router.Place(key)
		return folder == *name && c.router.Sees(key) || left[key]
	}, nil
}

// With storage off, the questions below are answered as for an empty cache, and stats tells why.

func list(c *Cache, p folderParams) (any, error) {
	var entries []Entry
	chosen, err := keysIn(c, p.Folder)
	if err != nil || upToDate(c, everyKey) != nil {
		return entries, err
	}
	for v := range c.store.Index.All() {
		if chosen(v.Resource.Key) {
			entries = append(entries, entry(c, v))
		}
	}
	order.By(entries, func(a, b Entry) int { return strings.Compare(route.URLOf(a.URL), route.URLOf(b.URL)) })
	return entries, nil
}

func get(c *Cache, p urlParams) (any, error) {
	v := storedVersion(c, c.router.Key(p.URL))
	if state, isTitle := titleState(c, p.URL); isTitle {
		return titleEntry(c, state), nil
	}
	if v != nil {
		return new(entry(c, v)), nil
	}
	return (*Entry)(nil), nil
}

func available(c *Cache, p urlsParams) (any, error) {
	urls := p.URLs
	keys, asked := make([]string, len(urls)), map[string]bool{}
	for i, url := range urls {
		match, _ := c.router.Match(url)
		keys[i], asked[match.Key] = match.Key, true
	}
	answers := make([]bool, len(urls))
	if storageWorks := upToDate(c, func(key string) bool { return asked[key] }) == nil; !storageWorks {
		return answers, nil
	}
	titles := c.titles.library
	if slices.ContainsFunc(keys, titles.IsTitle) {
		c.fills.AwaitWrites(everyKey)
	}
	for i, key := range keys {
		if titles.IsTitle(key) {
			answers[i] = titles.State(urls[i]).Complete
		} else {
			answers[i] = complete(c, c.store.Current(key))
		}
	}
	return answers, nil
}

func stats(c *Cache, _ noParams) (any, error) {
	var stats Stats
	if err := upToDate(c, everyKey); err != nil {
		stats.StorageOff = "Nothing is stored: " + err.Error()
	} else {
		others := c.store.Index.OfOthers()
		stats.UsedBytes, stats.PinnedBytes = c.store.Used()-others.Bytes, c.store.Index.PinnedBytes()-others.PinnedBytes
		stats.Entries, stats.LimitBytes = c.store.Index.Count()-others.Resources, min(c.store.Index.Limit(), httprange.MaxSize)
	}
	counters := c.store.Counters
	stats.Hits, stats.Misses = counters.Hits, counters.Misses
	stats.BytesFromCache, stats.BytesFromNetwork = counters.BytesFromCache, counters.BytesFromNetwork
	return stats, nil
}

const estimateAtOnce = 4

func estimateSize(c *Cache, p urlsParams) (any, error) {
	urls := p.URLs
	_ = c.load() // without it, the origin is asked for every size
	sizes := make([]int64, len(urls))
	c.turn.Each(len(urls), estimateAtOnce, func(i int) {
		size, isTitle := titleSize(c, urls[i])
		if !isTitle {
			size = fileSize(c, urls[i])
		}
		sizes[i] = size
	})
	return sizes, nil
}

func fileSize(c *Cache, url string) int64 {
	match, taken := c.router.Match(url)
	if !taken {
		match = route.Match{Folder: &route.Folder{}, Key: c.router.Key(url)}
	}
	return c.checker.Size(context.Background(), fill.Target{Match: match, Page: origin.Page{URL: url}})
}
