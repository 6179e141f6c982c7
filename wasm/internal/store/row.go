package store

import (
	"slices"
	"strings"
	"time"
	"weak"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
)

// row is one resource in the catalog. Its text starts with a summary, which is all that a start
// reads of a plain resource: one that is complete, in one file, and has nothing else to tell.
type row struct {
	text   string
	page   *page
	bundle *bundle

	// While folded is set the row stands for the resource, which is in no other table.
	folded, pinned       bool
	size, stamp, expires int64
	// sleeper is the folded resource, for as long as anyone still points to it.
	sleeper weak.Pointer[Resource]
}

type summary struct {
	key                             string
	plain                           bool
	size, stamp, accessed, bundleID int64
}

func summarise(res *Resource) summary {
	v := res.Current
	f := v.files[0]
	sum := summary{key: res.Key, size: f.size(), stamp: f.stamp, accessed: res.Accessed.UnixMilli()}
	sum.plain = len(v.files) == 1 && v.Complete() && res.Next == nil && res.Written.IsZero() && !f.leasedUntil.After(time.Now())
	if f.bundle != nil {
		sum.bundleID = f.bundle.id
	}
	return sum
}

func (sum summary) write(w *record.Writer) {
	w.Text(sum.key)
	w.Bool(sum.plain)
	w.Int(sum.size, sum.stamp, sum.accessed, sum.bundleID)
}

func readSummary(r *record.Reader) summary {
	sum := summary{r.Text(), r.Bool(), r.Int(), r.Int(), r.Int(), r.Int()}
	r.Require(sum.size > 0)
	return sum
}

func (r *row) key() string { return record.Fields(r.text).Text() }

// encodeRow needs a resource whose Current has files.
func encodeRow(res *Resource, shared *phrases) string {
	var w record.Writer
	summarise(res).write(&w)
	w.Int(res.Checked.UnixMilli())
	shared.write(&w, "folder", res.Folder)
	w.Bool(res.Settled, res.Played, !res.Written.IsZero(), res.Next.HasFiles())
	for v := range res.versions {
		if v.HasFiles() {
			encodeVersion(&w, v, shared)
		}
	}
	return w.Fields()
}

func encodeVersion(w *record.Writer, v *Version, shared *phrases) {
	w.Int(v.id, v.Size, int64(v.Source), int64(v.Reuse))
	w.Bool(v.Manifest)
	w.Text(v.ETag, v.FinalURL)
	shared.write(w, "type", v.Type)
	shared.write(w, "modified", v.LastModified)
	w.Len((strings.Count(v.Headers, "\n") + 1) / 2)
	for rest := v.Headers; strings.Contains(rest, "\n"); {
		name, after, _ := strings.Cut(rest, "\n")
		value, next, _ := strings.Cut(after, "\n")
		shared.write(w, name, rest[:len(name)+1+len(value)])
		rest = next
	}
	w.Len(len(v.files))
	for _, f := range v.files {
		w.Ranges(f.extents)
		var leasedUntil int64
		if f.leasedUntil.After(time.Now()) {
			leasedUntil = f.leasedUntil.Unix()
		}
		w.Int(f.footerLen, f.stamp, leasedUntil)
		w.Bool(f.pack, f.read, f.essential)
		w.Int(f.format, f.at, f.footerAt)
	}
}

// decode returns the resource that r describes. It is nil if r is, or makes no sense.
func (r *row) decode() *Resource {
	if r == nil {
		return nil
	}
	in, shared := record.Fields(r.text), &r.page.phrases
	sum := readSummary(in)
	res := &Resource{Key: sum.key, dir: dirName(sum.key), onDisk: sum.bundleID == 0, Accessed: time.UnixMilli(sum.accessed)}
	res.Checked, res.Folder, res.Settled, res.Played = time.UnixMilli(in.Int()), shared.read(in), in.Bool(), in.Bool()
	if in.Bool() {
		res.Written = time.Now()
	}
	hasNext := in.Bool()
	if res.Current = decodeVersion(in, res, shared); hasNext {
		res.Next = decodeVersion(in, res, shared)
	}
	if in.Err() != nil || !res.Current.HasFiles() {
		return nil
	}
	f := res.Current.files[0]
	f.stamp = max(f.stamp, sum.stamp)
	alone := len(res.Current.files) == 1 && !hasNext && f.size() == sum.size
	if f.bundle = r.bundle; (sum.plain || sum.bundleID != 0) && !alone || f.bundle != nil && !f.bundle.encloses(f) {
		return nil
	}
	return res
}

func decodeVersion(r *record.Reader, res *Resource, shared *phrases) *Version {
	v := &Version{Resource: res, id: r.Int()}
	v.Size, v.Source, v.Reuse, v.Manifest = r.Int(), httprange.Source(r.Int()), httprange.Reuse(r.Int()), r.Bool()
	v.ETag, v.FinalURL, v.Type, v.LastModified = r.Text(), r.Text(), shared.read(r), shared.read(r)
	var headers []string
	for range r.More {
		headers = append(headers, shared.read(r))
	}
	v.Headers = strings.Join(headers, "\n")
	r.Require(v.Size >= 0 && v.Valid())
	for range r.More {
		f := decodeFile(r)
		f.essential, f.format, f.at, f.footerAt = r.Bool(), r.Int(), r.Int(), r.Int()
		r.Require((f.at == 0 || !res.onDisk) && addDecoded(v, f))
	}
	return v
}

// decodeFile reads the fields that a file has had since format 1.
func decodeFile(r *record.Reader) *file {
	f := &file{format: 1, extents: r.Ranges(), footerLen: r.Int(), stamp: r.Int()}
	if until := time.Unix(r.Int(), 0); until.After(time.Now()) {
		f.leasedUntil = until
	}
	f.pack, f.read = r.Bool(), r.Bool()
	return f
}

func addDecoded(v *Version, f *file) bool {
	return len(f.extents) > 0 && f.extents[len(f.extents)-1].End <= v.Size &&
		0 < f.format && f.format <= footer.Format && 0 < f.footerLen && f.footerLen <= footer.MaxBytes && v.add(f)
}

// decodeFormat1 reads one resource of a catalog of format 1, which had no rows.
func decodeFormat1(r *record.Reader) *Resource {
	res := &Resource{Key: r.Text(), Folder: r.Text(), Accessed: time.UnixMilli(r.Int()), Checked: time.UnixMilli(r.Int()), Settled: r.Bool()}
	version := func() *Version {
		v := &Version{Resource: res, id: r.Int()}
		v.Size, v.Type, v.ETag, v.LastModified = r.Int(), r.Text(), r.Text(), r.Text()
		for range r.More {
			r.Require(addDecoded(v, decodeFile(r)))
		}
		return v
	}
	hasNext := r.Bool()
	if res.Current = version(); hasNext {
		res.Next = version()
	}
	return res
}

const (
	maxPhrases = 255
	// maxOfAKind keeps a header that differs in every file from filling the table.
	maxOfAKind = 4
)

// phrases is a page's table of the texts that its rows tend to repeat, such as whole headers.
type phrases struct {
	texts []string
	kinds map[string]int
}

// write appends a text's place in the table, counted from 1, or else 0 and the text.
func (p *phrases) write(w *record.Writer, kind, text string) {
	at := slices.Index(p.texts, text)
	if at < 0 && len(p.texts) < maxPhrases && p.kinds[kind] < maxOfAKind {
		if p.kinds == nil {
			p.kinds = map[string]int{}
		}
		p.kinds[strings.Clone(kind)]++
		at, p.texts = len(p.texts), append(p.texts, strings.Clone(text))
	}
	if w.Len(at + 1); at < 0 {
		w.Text(text)
	}
}

func (p *phrases) read(r *record.Reader) string {
	at := r.Int()
	if 0 < at && at <= int64(len(p.texts)) {
		return p.texts[at-1]
	}
	r.Require(at == 0)
	return r.Text()
}
