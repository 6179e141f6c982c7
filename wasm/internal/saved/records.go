package saved

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// A page takes no new item past these, so that a change writes little.
const (
	pageItems = 128
	pageBytes = 256 << 10
)

// Settings are the user's own. MaxBytes is 0 for no limit.
type Settings struct {
	WiFiOnly bool  `json:"wifiOnly"`
	MaxBytes int64 `json:"maxBytes,omitempty"`
}

// head holds what must be known before a request is served. It is written before the pages that it counts.
type head struct {
	Settings
	pages int
	// firstExpiry is no later than any item's, and 0 if none has one.
	firstExpiry int64
}

type page struct {
	slots record.Slots
	items []*item
	// bytes is the size of its record.
	bytes int
}

// records is the items, in memory and on disk. Memory changes only after the disk has.
type records struct {
	turn   *turn.Turn
	store  *store.Store
	router *route.Router
	// changed is told of each item that an edit has changed.
	changed func(id string)

	head      head
	headSlots record.Slots
	pages     []*page
	// byID is nil until the pages have been read.
	byID     map[string]*item
	headRead bool
	// gate is held while a record is read or written.
	gate turn.Gate
}

func (r *records) readHead() error {
	if r.headRead {
		return nil
	}
	defer r.turn.Enter(&r.gate)()
	if r.headRead {
		return nil
	}
	var read head
	r.headSlots = record.Slots{Files: r.store.Records, Name: "saved"}
	if err := r.headSlots.Load(func(fields *record.Reader) { read = decodeHead(fields.Tagged()) }); err != nil {
		return err
	}
	r.useHead(read)
	r.headRead = true
	return nil
}

func (r *records) useHead(next head) {
	before, until := r.head, time.Time{}
	if r.head = next; next.firstExpiry != 0 {
		until = time.UnixMilli(next.firstExpiry)
	}
	if next.MaxBytes != before.MaxBytes {
		r.store.SetUserLimit(next.MaxBytes)
	}
	r.store.LimitTickets(until)
}

// writeHead needs the gate.
func (r *records) writeHead(next head) error {
	if next == r.head {
		return nil
	}
	err := r.headSlots.Save(next.encode)
	if err == nil {
		r.useHead(next)
	}
	return err
}

func (r *records) editHead(change func(*head)) error {
	defer r.turn.Enter(&r.gate)()
	next := r.head
	change(&next)
	return r.writeHead(next)
}

func (r *records) newPage(n int) *page {
	return &page{slots: record.Slots{Files: r.store.Records, Name: "saved-" + strconv.Itoa(n)}}
}

func (r *records) readPages() error {
	if err := r.readHead(); err != nil || r.byID != nil {
		return err
	}
	defer r.turn.Enter(&r.gate)()
	if r.byID != nil {
		return nil
	}
	pages, byID := make([]*page, r.head.pages), map[string]*item{}
	var failure error
	r.turn.Each(len(pages), 8, func(n int) {
		p := r.newPage(n)
		pages[n] = p
		err := p.slots.Load(func(fields *record.Reader) {
			p.bytes = len(fields.Rest())
			for g := range fields.Tagged().Groups(tagItem) {
				it := decodeItem(g, r.router.Key)
				it.page, byID[it.id], p.items = p, it, append(p.items, it)
			}
		})
		failure = cmp.Or(failure, err)
	})
	if failure == nil {
		r.pages, r.byID = pages, byID
	}
	return failure
}

// all returns the items, those that are being removed too.
func (r *records) all() []*item {
	items := make([]*item, 0, len(r.byID))
	for _, p := range r.pages {
		items = append(items, p.items...)
	}
	return items
}

// find returns nil for an item that pages cannot see.
func (r *records) find(id string) *item {
	if it := r.byID[id]; it != nil && it.stage != removing {
		return it
	}
	return nil
}

// edit is the changes to make to the items.
type edit struct {
	put, dropped []*item
	// scrub has the pages' older slots removed, with what they name.
	scrub bool
}

// change returns a copy of it that is going to take its place.
func (e *edit) change(it *item) *item {
	next := *it
	e.put = append(e.put, &next)
	return &next
}

// edit saves what describe asks for. describe has the items to itself, and may block. Each page
// changes as a whole or not at all.
func (r *records) edit(describe func(*edit) error) error {
	defer r.turn.Enter(&r.gate)()
	var e edit
	if err := describe(&e); err != nil {
		return err
	}
	e.put = slices.DeleteFunc(e.put, func(it *item) bool { return r.byID[it.id] != nil && r.byID[it.id].fields() == it.fields() })
	if len(e.put)+len(e.dropped) == 0 {
		return nil
	}
	pages, contents, err := r.lay(e)
	if err != nil {
		return err
	}
	next := r.head
	next.pages = len(pages)
	for _, it := range e.put {
		next.firstExpiry = earlier(next.firstExpiry, it.expiresAt)
	}
	if err := r.writeHead(next); err != nil {
		return err
	}
	r.pages = pages
	for _, p := range pages {
		if items, touched := contents[p]; touched && err == nil {
			err = r.write(p, items, e.scrub)
		}
	}
	return err
}

// earlier takes 0 for never.
func earlier(a, b int64) int64 { return min(cmp.Or(a, b), cmp.Or(b, a)) }

// lay returns the pages as they are to be, and the new items of those that change.
func (r *records) lay(e edit) (pages []*page, contents map[*page][]*item, err error) {
	pages, contents = slices.Clone(r.pages), map[*page][]*item{}
	grown, count := map[*page]int{}, len(r.byID)
	itemsOf := func(p *page) []*item {
		if contents[p] == nil {
			contents[p] = append([]*item{}, p.items...)
		}
		return contents[p]
	}
	for _, it := range e.dropped {
		contents[it.page] = slices.DeleteFunc(itemsOf(it.page), func(other *item) bool { return other.id == it.id })
	}
	roomy := 0
	for _, it := range e.put {
		if old := r.byID[it.id]; old != nil {
			itemsOf(it.page)[slices.Index(itemsOf(it.page), old)] = it
			if it.version != old.version || it.data != old.data || len(it.groups) > len(old.groups) { // an outcome is never refused
				grown[it.page] += len(it.fields()) - len(old.fields())
			}
			continue
		}
		for ; ; roomy++ {
			if roomy == len(pages) {
				pages = append(pages, r.newPage(roomy))
			}
			p := pages[roomy]
			if max(len(p.items), len(contents[p])) < pageItems && p.bytes+grown[p] < pageBytes {
				it.page, contents[p] = p, append(itemsOf(p), it)
				grown[p] += len(it.fields())
				count++
				break
			}
		}
	}
	bytes, growth := 0, 0
	for _, p := range pages {
		bytes, growth = bytes+p.bytes, growth+grown[p]
	}
	if count > MaxItems {
		return nil, nil, invalid("At most %d items can be saved. Unsave some.", MaxItems)
	}
	if growth > 0 && bytes+growth > MaxTextBytes {
		return nil, nil, invalid("The ids, data and URLs of all saved items may have at most %d MiB together. Unsave some, or keep less in `data`.", MaxTextBytes>>20)
	}
	return pages, contents, nil
}

func (r *records) write(p *page, items []*item, scrub bool) error {
	bytes := 0
	err := p.slots.Save(func(w *record.Writer) {
		for _, it := range items {
			w.PutGroup(tagItem, func() { it.encode(w) })
		}
		bytes = len(w.Fields())
	})
	if err != nil {
		return err
	}
	before := map[string]*item{}
	for _, it := range p.items {
		before[it.id] = it
		delete(r.byID, it.id)
	}
	p.items, p.bytes = items, bytes
	for _, it := range items {
		if r.byID[it.id] = it; before[it.id] != it {
			r.changed(it.id)
		}
		delete(before, it.id)
	}
	for id := range before {
		r.changed(id)
	}
	if scrub {
		return p.slots.RemoveOlder()
	}
	return nil
}

// rewrite writes all that is in memory again, after the store has been wiped.
func (r *records) rewrite() (err error) {
	defer r.turn.Enter(&r.gate)()
	if r.headSlots.Count() > 0 {
		err = r.headSlots.Save(r.head.encode)
	}
	for _, p := range r.pages {
		err = errors.Join(err, r.write(p, p.items, false))
	}
	return err
}
