package store

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
)

// catalog is the index as it is written, in pages, of which only those that have changed are written
// again. Any page can be rebuilt from the footers, but for recency.
//
// It is right about every folder that it lists, unless that folder has a marker: a file that is made
// before the folder first changes, and removed once the catalog has been written again. So a start
// scans only the folders that are marked or not listed. A bundle never changes, and needs no marker.
type catalog struct {
	rows map[string]*row
	// pages starts with page 0.
	pages []*page
	// onDisk is set while any page may have a file.
	onDisk  bool
	marked  map[string]bool
	markers []string
}

func newCatalog() catalog {
	return catalog{rows: map[string]*row{}, pages: []*page{{}}, marked: map[string]bool{}}
}

// pageWithRoom makes a page if all are full.
func (c *catalog) pageWithRoom() *page {
	var highest int64
	for _, p := range c.pages {
		if highest = max(highest, p.number); len(p.rows) < pageRows {
			return p
		}
	}
	c.pages = append(c.pages, &page{number: highest + 1})
	return c.pages[len(c.pages)-1]
}

// list makes res's row say what res does.
func (c *catalog) list(res *Resource) {
	r := c.rows[res.Key]
	if r != nil && len(r.page.rows) > pageRows { // format 1 had one page
		c.unlist(res.Key)
		r = nil
	}
	if r == nil {
		r = &row{page: c.pageWithRoom()}
		r.page.rows = append(r.page.rows, r)
	}
	r.bundle, res.fresh = res.Current.files[0].bundle, false
	c.rewrite(r, encodeRow(res, &r.page.phrases))
}

func (c *catalog) rewrite(r *row, text string) {
	if text != r.text {
		// The table's key is a part of the text, and would keep the old one in memory.
		r.text, r.page.dirty = text, true
		delete(c.rows, r.key())
		c.rows[r.key()] = r
	}
}

func (c *catalog) unlist(key string) {
	if r := c.rows[key]; r != nil {
		delete(c.rows, key)
		p := r.page
		at := slices.Index(p.rows, r)
		p.rows, p.dirty, p.shrunk = slices.Delete(p.rows, at, at+1), true, true
	}
}

// rephrase gives p a table of only what its rows still say, so that what was removed leaves no trace.
func (c *catalog) rephrase(p *page) {
	var fresh phrases
	for _, r := range p.rows {
		if res := r.decode(); res != nil {
			c.rewrite(r, encodeRow(res, &fresh))
		}
	}
	p.phrases, p.shrunk = fresh, false
}

// savedCatalog is what a start has read.
type savedCatalog struct {
	head
	pages []*page
	rows  []savedRow
}

// readCatalog reads the pages one by one, so that requests are served in between.
func (s *Store) readCatalog(numbers []int64) (saved savedCatalog, err error) {
	saved.pages, saved.sweptAt = []*page{{}}, time.Now().Unix()
	for _, number := range numbers {
		p := &page{number: number}
		var h head
		var rows []savedRow
		data, err := s.dir.ReadFile(p.name())
		if err == nil {
			if h, rows, err = p.decode(data); errors.Is(err, footer.ErrNewer) {
				return saved, err
			}
		}
		if err != nil {
			// One that merely could not be read must not be believed by a later start.
			if err := s.dir.Remove(p.name()); err != nil {
				return saved, err
			}
			continue
		}
		if number == 0 {
			saved.head, saved.pages[0] = h, p
		} else {
			saved.pages = append(saved.pages, p)
		}
		for _, r := range rows {
			s.prepareFold(r.row, r.summary)
		}
		saved.rows, s.catalog.onDisk = append(saved.rows, rows...), true
	}
	return saved, nil
}

// believe indexes a resource as its row has it, unless its key is taken. Those of the first page,
// which is all that a small store has, are not folded.
func (s *Store) believe(r savedRow) bool {
	key := r.summary.key
	if s.resources[key] != nil || s.catalog.rows[key] != nil {
		return false
	}
	if r.plain && r.page.number > 0 {
		s.count(r.bundle, key, r.row.size)
		s.markFolded(r.row)
	} else if res := r.decode(); res != nil {
		s.register(res)
	} else {
		return false
	}
	s.catalog.rows[key], r.page.rows = r.row, append(r.page.rows, r.row)
	return true
}

// Changed has the catalog written soon: in one second in a small store, and in at most four.
func (s *Store) Changed() {
	if !s.closed && !s.flushAlarm.IsSet() {
		s.flushAlarm.Within(min(time.Second+time.Duration(len(s.resources))*2*time.Millisecond, 4*time.Second))
	}
}

// Flush empties the trash and writes the catalog, the directory and the tickets.
func (s *Store) Flush() error {
	return s.change(func() error {
		if err := s.verify(); err != nil {
			return err
		}
		s.Expire()
		s.shrink("budget")
		s.flushAlarm.Stop()
		if s.used > max(s.Limit(), s.pinnedBytes) {
			s.flushAlarm.Within(shrinkAgainAfter)
		}
		for _, b := range s.trash {
			if slices.ContainsFunc(b.files, func(d discard) bool { return time.Since(d.graceEnds) < grace }) {
				s.Changed()
			}
		}

		// Nothing blocks from here to the first write, so that tickets and rows tell of one moment.
		tickets, ticketed := s.issueTickets()
		s.updateRows()
		s.foldIdle()
		err := s.writeTickets(tickets, ticketed)
		return cmp.Or(s.writePages(), s.writeDirectory(), err)
	})
}

// updateRows leaves out a resource whose folder holds more than its row could tell.
func (s *Store) updateRows() {
	for key, res := range s.resources {
		if res.Current.HasFiles() && res.Current.Size >= 0 && (!res.Next.HasFiles() || res.Next.Size >= 0) && s.trash[res.dir] == nil {
			s.catalog.list(res)
		} else {
			s.catalog.unlist(key)
		}
	}
	for _, p := range s.catalog.pages {
		if p.shrunk {
			s.catalog.rephrase(p)
		}
	}
}

// writePages writes the first page last, as rows of format 1 move out of it.
func (s *Store) writePages() error {
	c := &s.catalog
	c.pages[0].dirty, c.onDisk = true, true
	for i, p := range slices.Backward(slices.Clone(c.pages)) {
		var err error
		switch {
		case !p.dirty:
		case len(p.rows) == 0 && i > 0:
			if err = s.dir.Remove(p.name()); err == nil {
				c.pages = slices.Delete(c.pages, i, i+1)
			}
		default:
			p.dirty = false
			if err = s.dir.Write(p.name(), blob.Bytes(p.encode(head{s.stamps.Next(), s.sweptAt, s.Counters}))); err != nil {
				p.dirty = true
			}
		}
		if err != nil {
			return err
		}
	}
	clear(c.marked)
	for ; len(c.markers) > 0; c.markers = c.markers[1:] {
		if err := s.dir.Remove(c.markers[0]); err != nil {
			return err
		}
	}
	return nil
}

// markFolder must come before any change to a resource's folder. It needs the gate.
func (s *Store) markFolder(res *Resource) error {
	if res.fresh {
		return nil
	}
	return s.mark(res.dir)
}

// mark writes one marker for all the folders: it has the name of the first, and lists the others.
func (s *Store) mark(dirs ...string) error {
	c := &s.catalog
	dirs = slices.DeleteFunc(dirs, func(dir string) bool { return c.marked[dir] })
	if !c.onDisk || len(dirs) == 0 {
		return nil
	}
	var others []blob.Blob
	if len(dirs) > 1 {
		others = append(others, blob.Bytes(strings.Join(dirs[1:], "\n")))
	}
	c.markers = append(c.markers, dirs[0]+markerSuffix)
	if s.dir.Write(dirs[0]+markerSuffix, others...) != nil {
		// With the quota full there may be no room for a marker, and yet files must be able to go.
		return s.dropCatalog()
	}
	for _, dir := range dirs {
		c.marked[dir] = true
	}
	return nil
}

func (s *Store) readMarker(dir string) error {
	others, err := s.dir.ReadFile(dir + markerSuffix)
	s.catalog.markers, s.catalog.marked[dir] = append(s.catalog.markers, dir+markerSuffix), true
	for other := range strings.SplitSeq(string(others), "\n") {
		s.catalog.marked[other] = true
	}
	return err
}

func (s *Store) dropCatalog() error {
	for _, p := range s.catalog.pages {
		p.dirty = true
		if err := s.dir.Remove(p.name()); err != nil {
			return err
		}
	}
	s.catalog.onDisk = false
	s.Changed()
	return nil
}
