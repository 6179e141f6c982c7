package catalog

import (
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

// decodeOlderPage reads formats 1 and 2, whose fields have no tags.
func decodeOlderPage(r *record.Reader, first bool) (head Head, rows []stored.Resource) {
	if first {
		head = Head{r.Int(), r.Int(), Counters{r.Int(), r.Int(), r.Int(), r.Int()}}
	}
	if r.Format == 1 {
		for range r.More {
			rows = append(rows, decodeRow1(r))
		}
		return head, rows
	}
	phrases := r.Texts()
	for range r.More {
		fields := row2{record.Fields(r.Text()), phrases}
		rows = append(rows, fields.resource())
		r.Require(fields.Err() == nil)
	}
	return head, rows
}

func decodeRow1(r *record.Reader) (row stored.Resource) {
	row.Key, row.Folder, row.Accessed, row.Checked = r.Text(), r.Text(), time.UnixMilli(r.Int()), time.UnixMilli(r.Int())
	row.Stopped = r.Bool()
	for range versionCount(r) {
		v := stored.Version{ID: r.Int()}
		v.Size, v.Type, v.ETag, v.LastModified = r.Int(), r.Text(), r.Text(), r.Text()
		for range r.More {
			v.Files = append(v.Files, decodeFile1(r, v.ID))
		}
		row.Versions = append(row.Versions, v)
	}
	return row
}

func versionCount(r *record.Reader) int {
	if hasReplacement := r.Bool(); hasReplacement {
		return 2
	}
	return 1
}

func decodeFile1(r *record.Reader, version int64) stored.File {
	f := stored.File{Span: stored.Span{VersionID: version, Format: 1, Extents: r.Ranges(), FooterLen: r.Int()}}
	f.Stamp, f.LeasedUntil, f.Pack, f.Read = r.Int(), r.Int()*1000, r.Bool(), r.Bool()
	return f
}

// row2 is a row of format 2, with the texts that the rows of its page share.
type row2 struct {
	*record.Reader
	phrases []string
}

// phrase reads a text's place among the phrases, counted from 1, or else 0 and the text.
func (r row2) phrase() string {
	at := r.Int()
	if 0 < at && at <= int64(len(r.phrases)) {
		return r.phrases[at-1]
	}
	r.Require(at == 0)
	return r.Text()
}

func (r row2) resource() (row stored.Resource) {
	row.Key = r.Text()
	_, _ = r.Bool(), r.Int() // whether it is one whole file, and its size
	stamp, accessed, bundle := r.Int(), r.Int(), r.Int()
	row.Accessed, row.Checked, row.Folder = time.UnixMilli(accessed), time.UnixMilli(r.Int()), r.phrase()
	row.Stopped, row.Played, row.Written = r.Bool(), r.Bool(), writtenAt(r.Bool())
	for range versionCount(r.Reader) {
		row.Versions = append(row.Versions, r.version())
	}
	if files := row.Versions[0].Files; files != nil {
		files[0].Stamp, files[0].Bundle = max(files[0].Stamp, stamp), bundle
	}
	return row
}

func (r row2) version() stored.Version {
	v := stored.Version{ID: r.Int()}
	v.Size, v.Source, v.Reuse, v.Manifest = r.Int(), httprange.Source(r.Int()), httprange.Reuse(r.Int()), r.Bool()
	v.ETag, v.FinalURL, v.Type, v.LastModified = r.Text(), r.Text(), r.phrase(), r.phrase()
	var headers []string
	for range r.More {
		headers = append(headers, r.phrase())
	}
	v.Headers = strings.Join(headers, "\n")
	for range r.More {
		f := decodeFile1(r.Reader, v.ID)
		f.Essential, f.Format, f.At, f.FooterAt = r.Bool(), r.Int(), r.Int(), r.Int()
		v.Files = append(v.Files, f)
	}
	return v
}
