// Package catalog saves the index in pages of rows, and writes only the pages that have changed.
// Any page can be rebuilt from the footers, but for recency.
//
// A row is right about its resource's directory, unless that has a marker: a file that is made
// before the directory first changes, and removed once the pages have been written again. So a start
// scans only the directories that are marked or have no row. A bundle never changes, and needs no marker.
//
// Every method needs the turn. Calls to those that do I/O must not overlap.
package catalog

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

const (
	firstPage    = "catalog"
	markerSuffix = ".dirty"
	// readAtOnce lets one page be decoded while the next are on their way.
	readAtOnce = 4
)

// Counters are the figures of use.
type Counters struct{ Hits, Misses, BytesFromCache, BytesFromNetwork int64 }

// Head is what the first page has beside its rows.
type Head struct {
	// SavedAt is in microseconds since the epoch, and SweptAt in seconds.
	SavedAt, SweptAt int64
	Counters
}

// page is one file. A row stays in the page that first had room for it.
type page struct {
	number int64
	keys   []string
	dirty  bool
}

func (p *page) name() string {
	if p.number == 0 {
		return firstPage
	}
	return firstPage + "." + strconv.FormatInt(p.number, 10)
}

// Catalog knows which page has which key. It keeps no row in memory.
type Catalog struct {
	root     disk.Dir
	dirName  func(key string) string
	pageRows int

	// pages starts with page 0.
	pages   []*page
	pageOf  map[string]*page
	changed map[string]bool
	// listed holds the directories that a page on disk may describe, and marked those that a marker names.
	listed, marked map[string]bool
	markers        []string
	// decoded is room for the rows of one page, while Read runs.
	decoded []stored.Resource
}

// New touches no file. dirName names a key's directory, and pageRows is the most rows in a page.
func New(root disk.Dir, dirName func(key string) string, pageRows int) *Catalog {
	return &Catalog{
		root: root, dirName: dirName, pageRows: pageRows, pages: []*page{{}},
		pageOf: map[string]*page{}, changed: map[string]bool{}, listed: map[string]bool{}, marked: map[string]bool{},
	}
}

// Read takes the markers and the pages among the names in the root, and passes each row to found,
// which must not block.
func (c *Catalog) Read(names []string, found func(stored.Resource)) (head Head, err error) {
	var pages []*page
	c.markers = nil
	for _, name := range names {
		number, _ := httprange.Number(strings.TrimPrefix(name, firstPage+"."))
		if p := (&page{number: number}); p.name() == name {
			pages = append(pages, p)
		} else if err := c.readMarker(name); err != nil {
			return head, err
		}
	}
	c.pages, c.pageOf = []*page{{}}, make(map[string]*page, len(pages)*c.pageRows)
	head.SweptAt = time.Now().Unix()
	c.root.Turn.Each(len(pages), readAtOnce, func(i int) {
		if err == nil {
			failure := c.readPage(pages[i], &head, found)
			err = cmp.Or(err, failure)
		}
	})
	c.decoded = nil
	return head, err
}

// readPage removes a page that cannot be read, so that a later start does not trust it.
func (c *Catalog) readPage(p *page, head *Head, found func(stored.Resource)) error {
	var saved Head
	data, err := c.root.ReadFile(p.name())
	if err == nil {
		saved, c.decoded, err = decodePage(data, p.number == 0, c.decoded[:0])
	}
	switch {
	case errors.Is(err, footer.ErrNewer):
		return err
	case err != nil:
		return c.root.Remove(p.name())
	case p.number == 0:
		*head, c.pages[0] = saved, p
	default:
		c.pages = append(c.pages, p)
	}
	p.keys = make([]string, 0, min(len(c.decoded), c.pageRows))
	for _, row := range c.decoded {
		c.take(p, row)
		found(row)
	}
	return nil
}

func (c *Catalog) take(p *page, row stored.Resource) {
	c.list(row)
	// A crash can leave a key in two pages, and format 1 had all in one.
	if c.pageOf[row.Key] != nil || len(p.keys) >= c.pageRows {
		p.dirty, c.changed[row.Key] = true, true
	} else {
		p.keys, c.pageOf[row.Key] = append(p.keys, row.Key), p
	}
}

func (c *Catalog) list(row stored.Resource) {
	if row.Bundle() == 0 {
		c.listed[c.dirName(row.Key)] = true
	}
}

// Changed has the next Write ask for key's row again.
func (c *Catalog) Changed(key string) { c.changed[key] = true }

// Write saves the pages whose rows have changed, and then removes the markers. describe gives a key's
// row, or false if it is to have none. No directory may change meanwhile.
func (c *Catalog) Write(head Head, describe func(key string) (stored.Resource, bool)) error {
	// In order of their keys, the segments of a title share a few pages, as they share bundles.
	changed := order.By(slices.Collect(maps.Keys(c.changed)), strings.Compare)
	c.changed = map[string]bool{}
	var unlisted []string
	for _, key := range changed {
		if p := c.pageOf[key]; p != nil {
			p.dirty = true
		} else if _, ok := describe(key); ok {
			p = c.pageWithRoom()
			p.keys, p.dirty, c.pageOf[key] = append(p.keys, key), true, p
		}
	}
	// The first page goes last, as rows of format 1 move out of it.
	c.pages[0].dirty = true
	for _, p := range slices.Backward(slices.Clone(c.pages)) {
		if !p.dirty {
			continue
		}
		var rows []stored.Resource
		p.keys = slices.DeleteFunc(p.keys, func(key string) bool {
			row, ok := describe(key)
			if ok {
				rows = append(rows, row)
			} else {
				delete(c.pageOf, key)
				unlisted = append(unlisted, key)
			}
			return !ok
		})
		if err := c.writePage(p, head, rows); err != nil {
			return err
		}
	}
	for _, key := range unlisted {
		delete(c.listed, c.dirName(key))
	}
	return c.removeMarkers()
}

func (c *Catalog) pageWithRoom() *page {
	var highest int64
	for _, p := range c.pages {
		if len(p.keys) < c.pageRows {
			return p
		}
		highest = max(highest, p.number)
	}
	c.pages = append(c.pages, &page{number: highest + 1})
	return c.pages[len(c.pages)-1]
}

func (c *Catalog) writePage(p *page, head Head, rows []stored.Resource) (err error) {
	for _, row := range rows {
		c.list(row)
	}
	if p.number > 0 {
		head = Head{}
	}
	if p.number == 0 || rows != nil {
		err = c.root.Write(p.name(), blob.Bytes(encodePage(head, rows)))
	} else if err = c.root.Remove(p.name()); err == nil {
		c.pages = slices.DeleteFunc(c.pages, func(other *page) bool { return other == p })
	}
	p.dirty = err != nil
	return err
}

// Drop removes every page. The next Write makes them again.
func (c *Catalog) Drop() error {
	clear(c.marked)
	for _, p := range c.pages {
		p.dirty = true
		if err := c.root.Remove(p.name()); err != nil {
			return err
		}
	}
	clear(c.listed)
	return nil
}

// Marked reports whether a directory may have changed since its row was written.
func (c *Catalog) Marked(dir string) bool { return c.marked[dir] }

// HasMarkers reports whether a Write would have any to remove.
func (c *Catalog) HasMarkers() bool { return len(c.markers) > 0 }

// Mark must come before a change to the directories. One marker stands for all that need it: it has
// the name of the first, and lists the others.
func (c *Catalog) Mark(dirs ...string) error {
	dirs = slices.DeleteFunc(slices.Clone(dirs), func(dir string) bool { return c.marked[dir] || !c.listed[dir] })
	if len(dirs) == 0 {
		return nil
	}
	var others []blob.Blob
	if len(dirs) > 1 {
		others = append(others, blob.Bytes(strings.Join(dirs[1:], "\n")))
	}
	c.markers = append(c.markers, dirs[0]+markerSuffix)
	if c.root.Write(dirs[0]+markerSuffix, others...) != nil {
		// With the quota full there may be no room for a marker. Remove the catalog instead, so that files can still be
		// deleted.
		return c.Drop()
	}
	for _, dir := range dirs {
		c.marked[dir] = true
	}
	return nil
}

func (c *Catalog) readMarker(name string) error {
	dir, isMarker := strings.CutSuffix(name, markerSuffix)
	if !isMarker {
		return nil
	}
	others, err := c.root.ReadFile(name)
	c.markers, c.marked[dir] = append(c.markers, name), true
	for other := range strings.SplitSeq(string(others), "\n") {
		c.marked[other] = true
	}
	return err
}

func (c *Catalog) removeMarkers() error {
	clear(c.marked)
	for ; len(c.markers) > 0; c.markers = c.markers[1:] {
		if err := c.root.Remove(c.markers[0]); err != nil {
			return err
		}
	}
	return nil
}
