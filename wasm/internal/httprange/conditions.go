package httprange

import (
	"strings"
	"time"
)

// Conditions are a request's conditional headers (§13.1).
type Conditions struct {
	IfMatch, IfNoneMatch, IfModifiedSince, IfUnmodifiedSince, IfRange string
}

// status returns 412 or 304 if a precondition ends the request, and otherwise 0 (§13.2.2).
func (c Conditions) status(rep Representation) int {
	if c.IfMatch != "" {
		if !listMatches(c.IfMatch, rep.ETag, strongMatch) {
			return 412
		}
	} else if order, ok := compareDates(rep.LastModified, c.IfUnmodifiedSince); ok && order > 0 {
		return 412
	}
	if c.IfNoneMatch != "" {
		if listMatches(c.IfNoneMatch, rep.ETag, weakMatch) {
			return 304
		}
	} else if order, ok := compareDates(rep.LastModified, c.IfModifiedSince); ok && order <= 0 {
		return 304
	}
	return 0
}

// allowsRange evaluates If-Range (§13.1.5).
func (c Conditions) allowsRange(rep Representation) bool {
	if c.IfRange == "" || strongMatch(trim(c.IfRange), rep.ETag) {
		return true
	}
	order, ok := compareDates(rep.LastModified, c.IfRange)
	return ok && order == 0
}

// IsStrong reports whether etag promises identical bytes (§8.8.1).
func IsStrong(etag string) bool { return etag != "" && !strings.HasPrefix(etag, "W/") }

// CanJoin reports whether another response could be shown to be of this version.
func (rep Representation) CanJoin() bool { return IsStrong(rep.ETag) || rep.LastModified != "" }

func strongMatch(a, b string) bool { return a == b && IsStrong(a) }

func weakMatch(a, b string) bool {
	return b != "" && strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/")
}

// listMatches splits at the commas outside quotes, as a tag may hold one.
func listMatches(list, etag string, match func(a, b string) bool) bool {
	quoted, from := false, 0
	for i, c := range []byte(list + ",") {
		if c == '"' {
			quoted = !quoted
		}
		if c == ',' && !quoted {
			if tag := trim(list[from:i]); tag == "*" || match(tag, etag) {
				return true
			}
			from = i + 1
		}
	}
	return false
}

func compareDates(a, b string) (order int, ok bool) {
	if a == "" || b == "" {
		return 0, false
	}
	first, firstOK := ParseDate(a)
	second, secondOK := ParseDate(b)
	return first.Compare(second), firstOK && secondOK
}

// ParseDate reads the three forms of an HTTP date (§5.6.7).
func ParseDate(text string) (time.Time, bool) {
	for _, layout := range []string{"Mon, 02 Jan 2006 15:04:05 GMT", "Monday, 02-Jan-06 15:04:05 GMT", time.ANSIC} {
		if date, err := time.Parse(layout, trim(text)); err == nil {
			return date, true
		}
	}
	return time.Time{}, false
}
