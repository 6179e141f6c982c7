// Package footer encodes the end of a span file: [body][JSON metadata][JSON length, uint32 LE].
//
// It uses jsonparser because encoding/json adds 120 KiB to the compressed WASM file.
package footer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/buger/jsonparser"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// Format is the version of the stored format.
	Format = 3
	// TrailerBytes is the size of the JSON length.
	TrailerBytes = 4
	// MaxBytes limits a footer, with its trailer.
	MaxBytes = 128 << 10
)

// The ways in which Decode fails.
var (
	ErrDamaged = errors.New("the footer is damaged")
	ErrNewer   = errors.New("it was stored by a newer version of opfs-range-cache")
)

// Footer describes one span file.
type Footer struct {
	URL, Folder string
	// Scope is that of the worker whose folder it is. Formats 1 and 2 have none.
	Scope string
	// Version tells the spans of one version of a resource from those of another.
	Version int64
	httprange.Representation
	// Extents are the parts of the resource that the body holds, in order. There is at least one.
	Extents []span.Range

	// Legacy marks a whole file from @budarin/psw-plugin-opfs-serve-range, which has no Version,
	// and alone has the two fields below.
	Legacy       bool
	Pinned       bool
	LastAccessed int64
}

// BodyLen is the length of the body.
func (f Footer) BodyLen() int64 { return span.Set(f.Extents).Len() }

// Encode returns the JSON and its trailer.
func (f Footer) Encode() []byte {
	out := []byte(`{"format":` + strconv.Itoa(Format))
	text := func(name, value string) {
		out = jsontext.AppendString(append(out, `,"`+name+`":`...), value)
	}
	number := func(name string, value int64) {
		out = strconv.AppendInt(append(out, `,"`+name+`":`...), value, 10)
	}
	text("url", f.URL)
	text("folderName", f.Folder)
	if f.Scope != "" {
		text("scope", f.Scope)
	}
	number("version", f.Version)
	number("size", f.BodyLen())
	number("offset", f.Extents[0].Start)
	number("totalSize", f.Size)
	text("type", f.Type)
	text("etag", f.ETag)
	text("lastModified", f.LastModified)
	number("source", int64(f.Source))
	if f.Reuse != httprange.Freely {
		number("reuse", int64(f.Reuse))
	}
	if f.Headers != "" {
		text("headers", f.Headers)
	}
	if f.FinalURL != "" {
		text("finalUrl", f.FinalURL)
	}
	if f.Manifest {
		out = append(out, `,"manifest":true`...)
	}
	if len(f.Extents) > 1 {
		out = append(out, `,"extents":[`...)
		for _, extent := range f.Extents {
			out = append(strconv.AppendInt(out, extent.Start, 10), ',')
			out = append(strconv.AppendInt(out, extent.End, 10), ',')
		}
		out[len(out)-1] = ']'
	}
	out = append(out, '}')
	return binary.LittleEndian.AppendUint32(out, uint32(len(out)))
}

// Len returns the length of the whole footer, given a file's last TrailerBytes.
func Len(trailer []byte) int64 { return int64(binary.LittleEndian.Uint32(trailer)) + TrailerBytes }

// Decode reads the JSON and its trailer, and checks that the fields agree with each other.
func Decode(data []byte) (Footer, error) {
	text := len(data) - TrailerBytes
	if text < 0 || len(data) > MaxBytes || Len(data[text:]) != int64(len(data)) {
		return Footer{}, ErrDamaged
	}
	if format, _ := jsonparser.GetInt(data[:text], "format"); format > Format {
		return Footer{}, ErrNewer
	}
	read := fields{Footer: Footer{Legacy: true}, size: -1}
	if err := jsonparser.ObjectEach(data[:text], read.set); err != nil {
		return Footer{}, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if read.Legacy {
		read.offset, read.Size, read.bounds = 0, read.size, nil
	}
	if read.bounds == nil {
		read.bounds = []int64{read.offset, read.offset + read.size}
	}
	if !read.takeExtents() || !read.Valid() {
		return Footer{}, ErrDamaged
	}
	return read.Footer, nil
}

type fields struct {
	Footer
	size, offset int64
	bounds       []int64
}

func (f *fields) set(name, value []byte, kind jsonparser.ValueType, _ int) (err error) {
	if kind == jsonparser.Null {
		return nil
	}
	switch string(name) {
	case "format":
		f.Legacy = false
	case "url":
		f.URL, err = jsonparser.ParseString(value)
	case "folderName":
		f.Folder, err = jsonparser.ParseString(value)
	case "scope":
		f.Scope, err = jsonparser.ParseString(value)
	case "type":
		f.Type, err = headerValue(value)
	case "etag":
		f.ETag, err = headerValue(value)
	case "lastModified":
		f.LastModified, err = headerValue(value)
	case "headers":
		f.Headers, err = jsonparser.ParseString(value)
	case "finalUrl":
		f.FinalURL, err = headerValue(value)
	case "manifest":
		f.Manifest = string(value) == "true"
	case "source":
		source, _ := httprange.Number(string(value))
		f.Source = httprange.Source(source)
	case "reuse":
		reuse, _ := httprange.Number(string(value))
		f.Reuse = httprange.Reuse(reuse)
	case "version":
		f.Version, err = jsonparser.ParseInt(value)
	case "size":
		f.size, err = jsonparser.ParseInt(value)
	case "offset":
		f.offset, err = jsonparser.ParseInt(value)
	case "totalSize":
		f.Size, err = jsonparser.ParseInt(value)
	case "extents":
		for item := range strings.SplitSeq(strings.Trim(string(value), "[]"), ",") {
			bound, ok := httprange.Number(item)
			if !ok {
				return errors.New("an extent is not a number")
			}
			f.bounds = append(f.bounds, bound)
		}
	case "evictable":
		f.Pinned = string(value) == "false"
	case "lastAccessed":
		f.LastAccessed, _ = jsonparser.ParseInt(value) // a hint, not worth losing a file for
	}
	return err
}

func (f *fields) takeExtents() bool {
	limit := f.Size
	if limit < 0 {
		limit = httprange.MaxSize
	}
	var reached int64
	for i := 0; i+1 < len(f.bounds); i += 2 {
		extent := span.Range{Start: f.bounds[i], End: f.bounds[i+1]}
		if extent.Start < reached || extent.End < extent.Start || extent.End > limit {
			return false
		}
		f.Extents, reached = append(f.Extents, extent), extent.End
	}
	return f.URL != "" && len(f.bounds)%2 == 0 && limit <= httprange.MaxSize &&
		f.bounds[0] == f.offset && f.BodyLen() == f.size
}

// headerValue drops a value that could not stand in a header.
func headerValue(raw []byte) (string, error) {
	value, err := jsonparser.ParseString(raw)
	if strings.ContainsFunc(value, func(c rune) bool { return c < ' ' && c != '\t' || c > 0xff }) {
		return "", err
	}
	return value, err
}
