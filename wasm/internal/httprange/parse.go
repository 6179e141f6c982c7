// Package httprange reads Range and conditional headers and lays out the answer, as in RFC 9110.
package httprange

import (
	"errors"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// Limits on one Range header.
const (
	MaxRanges      = 256
	MaxHeaderBytes = 16 << 10
)

// ErrTooMany is a Range header past the limits.
var ErrTooMany = errors.New("the Range header is too long: ask for at most 256 ranges, in at most 16384 characters")

// Spec is one range as it was asked for, before the size is known.
type Spec struct {
	// Range ends at span.Endless when it is open. It is empty for a suffix.
	span.Range
	// Suffix is the N of "-N".
	Suffix int64
}

// Resolve returns the bytes that s selects in a body of the given size, which may be none.
func (s Spec) Resolve(size int64) span.Range {
	if s.Suffix > 0 {
		return span.Range{Start: max(0, size-s.Suffix), End: size}
	}
	return s.Intersect(span.Range{End: size})
}

// Header is the Range header that asks for s.
func (s Spec) Header() string {
	switch {
	case s.Suffix > 0:
		return "bytes=-" + itoa(s.Suffix)
	case s.End >= span.Endless:
		return "bytes=" + itoa(s.Start) + "-"
	default:
		return "bytes=" + itoa(s.Start) + "-" + itoa(s.End-1)
	}
}

// Parse reads a Range header (§14.1.2). One that is absent, malformed or in another unit gives no
// specs, as it is to be ignored. White space may stand wherever the Fetch standard allows it.
func Parse(header string) ([]Spec, error) {
	if len(header) > MaxHeaderBytes {
		return nil, ErrTooMany
	}
	unit, list, _ := strings.Cut(header, "=")
	if !strings.EqualFold(trim(unit), "bytes") {
		return nil, nil
	}
	var specs []Spec
	for item := range strings.SplitSeq(list, ",") {
		if trim(item) == "" {
			continue
		}
		spec, ok := parseSpec(item)
		if !ok {
			return nil, nil
		}
		specs = append(specs, spec)
	}
	if len(specs) > MaxRanges {
		return nil, ErrTooMany
	}
	return specs, nil
}

func parseSpec(item string) (Spec, bool) {
	before, after, dashed := strings.Cut(item, "-")
	first, hasFirst := Number(before)
	last, hasLast := Number(after)
	switch {
	case !dashed:
		return Spec{}, false
	case trim(before) == "":
		return Spec{Suffix: last}, hasLast
	case trim(after) == "":
		return Spec{Range: span.Range{Start: first, End: span.Endless}}, hasFirst
	default:
		return Spec{Range: span.Range{Start: first, End: last + 1}}, hasFirst && hasLast && first <= last
	}
}

// ParseContentRange reads "bytes first-last/size" (§14.4). An unknown size is not accepted.
func ParseContentRange(header string) (r span.Range, size int64, ok bool) {
	unit, rest, _ := strings.Cut(trim(header), " ")
	bounds, total, _ := strings.Cut(rest, "/")
	spec, valid := parseSpec(bounds)
	size, sized := Number(total)
	ok = strings.EqualFold(unit, "bytes") && valid && sized && !spec.Empty() && spec.End <= size && size <= MaxSize
	return spec.Range, size, ok
}

// ContentRange is the header that describes r. A negative size is unknown.
func ContentRange(r span.Range, size int64) string {
	total := "*"
	if size >= 0 {
		total = itoa(size)
	}
	return "bytes " + itoa(r.Start) + "-" + itoa(r.End-1) + "/" + total
}

// MaxSize is the largest size that JavaScript's numbers hold exactly.
const MaxSize = 1<<53 - 1

// Number reads decimal digits. Numbers past any real size are all read as MaxSize+1.
func Number(text string) (n int64, ok bool) {
	text = trim(text)
	for _, digit := range []byte(text) {
		if digit < '0' || digit > '9' {
			return 0, false
		}
		n = min(n*10+int64(digit-'0'), MaxSize+1)
	}
	return n, text != ""
}

func trim(text string) string { return strings.Trim(text, " \t") }

func itoa(n int64) string { return strconv.FormatInt(n, 10) }
