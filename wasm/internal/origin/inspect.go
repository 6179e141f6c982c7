package origin

import (
	"errors"
	"path"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// Answer is what a usable response carries.
type Answer struct {
	httprange.Representation
	// Range is where the body belongs. It ends at span.Endless when the size is unknown.
	Range span.Range
	// Partial is whether the origin honoured Range.
	Partial bool
}

// The ways in which a response may be no error, and yet not usable.
var (
	ErrUnsatisfiable = errors.New("the range is past the end")
	ErrRangeHidden   = errors.New("the Content-Range header is missing or not exposed")
	ErrRangeUnusable = errors.New("the partial response is compressed, or its headers disagree")
)

// Refusal is a response that is not the file.
type Refusal struct {
	Status     int
	RetryAfter time.Duration
	// Impostor marks a page that was sent, with a good status, in place of the file.
	Impostor bool
	cause    *fault.Error
}

func (r *Refusal) Error() string { return r.cause.Message }

func (r *Refusal) Unwrap() error { return r.cause }

// Passing reports whether the same request may do better later.
func (r *Refusal) Passing() bool {
	return r.Impostor || r.Status >= 500 || r.Status == 408 || r.Status == 429
}

// Inspect checks a response's head. knownType is the Content-Type of the stored copy, if any.
func Inspect(head Head, key, knownType string) (Answer, error) {
	answer := Answer{Representation: httprange.Representation{
		Size: -1, Type: head.ContentType, ETag: head.ETag, LastModified: head.LastModified,
	}}
	length, hasLength := httprange.Number(head.ContentLength)
	encoded := head.ContentEncoding != "" && !strings.EqualFold(head.ContentEncoding, "identity")
	switch {
	case head.Status == 416:
		return answer, ErrUnsatisfiable
	case head.Status != 200 && head.Status != 206:
		return answer, refuse(head, key)
	case isImpostor(head, key, knownType):
		return answer, &Refusal{Status: head.Status, Impostor: true, cause: fault.New(fault.HTTP,
			"The origin sent a page of type %s in place of %s. Check the URL, the sign-in and the network.", mediaType(head.ContentType), key)}
	case head.Status == 200:
		// Under a content coding the length is the coded size, and CORS may hide the coding.
		answer.Range.End = span.Endless
		if hasLength && length <= httprange.MaxSize && !encoded && (!head.CrossOrigin || IsMedia(head.ContentType)) {
			answer.Size, answer.Range.End = length, length
		}
		return answer, nil
	case head.ContentRange == "":
		return answer, ErrRangeHidden
	}
	r, size, ok := httprange.ParseContentRange(head.ContentRange)
	if !ok || encoded || hasLength && length != r.Len() {
		return answer, ErrRangeUnusable
	}
	answer.Range, answer.Size, answer.Partial = r, size, true
	return answer, nil
}

func refuse(head Head, key string) *Refusal {
	refusal := &Refusal{Status: head.Status}
	if seconds, ok := httprange.Number(head.RetryAfter); ok {
		refusal.RetryAfter = time.Duration(min(seconds, 3600)) * time.Second
	} else if date, ok := httprange.ParseDate(head.RetryAfter); ok {
		refusal.RetryAfter = min(time.Until(date), time.Hour)
	}
	if head.Status == 404 || head.Status == 410 {
		refusal.cause = fault.New(fault.NotFound, "The origin has no %s (HTTP %d). Check the URL.", key, head.Status)
	} else {
		refusal.cause = fault.New(fault.HTTP, "The origin answered HTTP %d for %s. Check its log and your credentials.", head.Status, key)
	}
	return refusal
}

// isImpostor spots sign-in pages, captive portals and the index.html that answers every path.
func isImpostor(head Head, key, knownType string) bool {
	got := mediaType(head.ContentType)
	isPage := got == "text/html" || got == "application/xhtml+xml"
	if knownType == "" {
		name, _, _ := strings.Cut(key, "?")
		return isPage && !strings.Contains(strings.ToLower(path.Ext(name)), "htm")
	}
	isMessage := head.Status == 200 && (got == "text/plain" || strings.HasSuffix(got, "json") || strings.HasSuffix(got, "xml"))
	return got != mediaType(knownType) && (isPage || isMessage)
}

// IsMedia reports whether the type is sound or video, which servers do not compress and which
// cannot run script.
func IsMedia(contentType string) bool {
	kind, _, _ := strings.Cut(mediaType(contentType), "/")
	return kind == "video" || kind == "audio"
}

// IsInert reports whether a document of this type cannot run script on our origin.
func IsInert(contentType string) bool {
	kind := mediaType(contentType)
	return !strings.Contains(kind, "xml") && !strings.Contains(contentType, ",") &&
		(IsMedia(kind) || kind == "application/pdf" || strings.HasPrefix(kind, "image/"))
}

func mediaType(contentType string) string {
	kind, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(kind))
}
