// Package record encodes the small files that change: the catalog and the user's data.
//
// A record is "ORC", a format byte, fields, and a CRC-32 (IEEE, little-endian) of all before it.
// A number is a signed varint; a text or a list is its length followed by its content.
package record

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// MaxBytes limits a record.
const MaxBytes = 64 << 20

const magic = "ORC"

// ErrDamaged is a record that is torn or otherwise not what was written.
var ErrDamaged = errors.New("the record is damaged")

// Writer builds a record. Its zero value builds bare fields, to be one text of a record.
type Writer struct{ data []byte }

// NewWriter starts a record in the current format.
func NewWriter() *Writer { return &Writer{append([]byte(magic), footer.Format)} }

// Int appends numbers.
func (w *Writer) Int(values ...int64) {
	for _, value := range values {
		w.data = binary.AppendVarint(w.data, value)
	}
}

// Len appends the length of a list.
func (w *Writer) Len(n int) { w.Int(int64(n)) }

// Bool appends flags, each as 0 or 1.
func (w *Writer) Bool(values ...bool) {
	for _, value := range values {
		if value {
			w.Int(1)
		} else {
			w.Int(0)
		}
	}
}

// Text appends strings.
func (w *Writer) Text(values ...string) {
	for _, value := range values {
		w.Len(len(value))
		w.data = append(w.data, value...)
	}
}

// Texts appends a list of strings. It makes room once, since a list of pins may take megabytes.
func (w *Writer) Texts(values []string) {
	room := binary.MaxVarintLen64
	for _, value := range values {
		room += len(value) + binary.MaxVarintLen16
	}
	w.data = slices.Grow(w.data, room)
	w.Len(len(values))
	w.Text(values...)
}

// Ranges appends a list of starts and lengths.
func (w *Writer) Ranges(ranges []span.Range) {
	w.Len(len(ranges))
	for _, r := range ranges {
		w.Int(r.Start, r.Len())
	}
}

// Fields returns what has been written, for Fields to read.
func (w *Writer) Fields() string { return string(w.data) }

// Seal returns the finished record.
func (w *Writer) Seal() []byte {
	return binary.LittleEndian.AppendUint32(w.data, crc32.ChecksumIEEE(w.data))
}

// Reader takes a record apart. After a failure its methods return zeros, and Err tells.
// The texts that it returns share the memory of the whole.
type Reader struct {
	// Format is that of the version which wrote the record.
	Format int
	data   string
	failed bool
}

// Open checks a record. It fails with ErrDamaged or footer.ErrNewer.
func Open(data []byte) (*Reader, error) {
	end := len(data) - crc32.Size
	if end <= len(magic) || len(data) > MaxBytes || !bytes.HasPrefix(data, []byte(magic)) ||
		binary.LittleEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return nil, ErrDamaged
	}
	if data[len(magic)] > footer.Format {
		return nil, footer.ErrNewer
	}
	return &Reader{Format: int(data[len(magic)]), data: string(data[len(magic)+1 : end])}, nil
}

// Fields reads bare fields of the current format.
func Fields(text string) *Reader { return &Reader{Format: footer.Format, data: text} }

// Require fails the reader unless ok.
func (r *Reader) Require(ok bool) {
	if !ok {
		r.failed, r.data = true, ""
	}
}

// Int reads a number.
func (r *Reader) Int() int64 {
	// Every tag and most lengths take one byte, and a large catalog has millions.
	if r.data != "" && r.data[0] < 0x80 {
		zigzag := int64(r.data[0])
		r.data = r.data[1:]
		return zigzag>>1 ^ -(zigzag & 1)
	}
	value, n := binary.Varint([]byte(r.data[:min(len(r.data), binary.MaxVarintLen64)]))
	r.data = r.data[max(n, 0):]
	r.Require(n > 0)
	return value
}

// Len reads a length, which is never more than the bytes that are left.
func (r *Reader) Len() int {
	n := r.Int()
	if r.Require(0 <= n && n <= int64(len(r.data))); r.failed {
		return 0
	}
	return int(n)
}

// More counts through a list, and stops at a failure: for range r.More { … }.
func (r *Reader) More(yield func() bool) {
	for n := r.Len(); n > 0 && !r.failed && yield(); {
		n--
	}
}

// Bool reads a flag.
func (r *Reader) Bool() bool { return r.Int() != 0 }

// Text reads a string.
func (r *Reader) Text() string {
	n := r.Len()
	text := r.data[:n]
	r.data = r.data[n:]
	return text
}

// Texts reads a list of strings.
func (r *Reader) Texts() (values []string) {
	for range r.More {
		values = append(values, r.Text())
	}
	return values
}

// Ranges reads ranges, which must be in order and apart.
func (r *Reader) Ranges() (ranges []span.Range) {
	var reached int64
	for range r.More {
		start, length := r.Int(), r.Int()
		r.Require(reached <= start && start < span.Endless && 0 <= length && length < span.Endless)
		reached = start + length
		ranges = append(ranges, span.Range{Start: start, End: reached})
	}
	return ranges
}

// Rest returns the fields that have not been read.
func (r *Reader) Rest() string { return r.data }

// Err returns ErrDamaged if any read failed.
func (r *Reader) Err() error {
	if r.failed {
		return ErrDamaged
	}
	return nil
}
