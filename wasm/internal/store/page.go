package store

import (
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
)

// pageRows is the most rows in a page. Tests lower it.
var pageRows = 256

// page is one file of the catalog. A row stays in the page that first had room for it.
type page struct {
	number  int64
	rows    []*row
	phrases phrases
	// dirty is set while the file differs, and shrunk if phrases may hold what only lost rows said.
	dirty, shrunk bool
	// No folded and unpinned row has a lower stamp than coldest, or expires before due.
	coldest, due int64
}

// head is what the first page has beside its rows.
type head struct {
	savedAt, sweptAt int64
	counters         Counters
}

func (p *page) name() string {
	if p.number == 0 {
		return catalogFile
	}
	return catalogFile + "." + strconv.FormatInt(p.number, 10)
}

func parsePageName(name string) (number int64, ok bool) {
	number, _ = httprange.Number(strings.TrimPrefix(name, catalogFile+"."))
	return number, (&page{number: number}).name() == name
}

func (p *page) encode(h head) []byte {
	w := record.NewWriter()
	if p.number == 0 {
		w.Int(h.savedAt, h.sweptAt, h.counters.Hits, h.counters.Misses, h.counters.BytesFromCache, h.counters.BytesFromNetwork)
	}
	w.Len(len(p.phrases.texts))
	w.Text(p.phrases.texts...)
	w.Len(len(p.rows))
	for _, r := range p.rows {
		w.Text(r.text)
	}
	return w.Seal()
}

// savedRow is a row that has been read, and is yet to be believed or doubted.
type savedRow struct {
	*row
	summary
}

// doubt leaves the row out of its page.
func (r savedRow) doubt() *row {
	r.page.dirty, r.page.shrunk = true, true
	return r.row
}

// decode reads a page's file. The rows that it returns are not yet among p's.
func (p *page) decode(data []byte) (h head, rows []savedRow, err error) {
	r, err := record.Open(data)
	if err != nil {
		return head{}, nil, err
	}
	if p.number == 0 {
		h = head{r.Int(), r.Int(), Counters{r.Int(), r.Int(), r.Int(), r.Int()}}
	}
	next := r.Text
	if r.Format == 1 {
		next = func() string {
			if res := decodeFormat1(r); res.Current.HasFiles() {
				return encodeRow(res, &p.phrases)
			}
			return ""
		}
	} else {
		for range r.More {
			p.phrases.texts = append(p.phrases.texts, r.Text())
		}
	}
	for range r.More {
		text := next()
		fields := record.Fields(text)
		rows = append(rows, savedRow{&row{text: text, page: p}, readSummary(fields)})
		r.Require(fields.Err() == nil)
	}
	if err := r.Err(); err != nil {
		return head{}, nil, err
	}
	return h, rows, nil
}
