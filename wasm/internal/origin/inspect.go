package origin

import (
	"context"
	"errors"
	"strings"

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

// Entire reports whether the body is all of the resource.
func (a Answer) Entire() bool { return a.Range.Start == 0 && (a.Size < 0 || a.Range.End == a.Size) }

// The ways in which a response may be no error, and yet not usable.
var (
	ErrUnsatisfiable = errors.New("the range is past the end")
	ErrRangeHidden   = errors.New("the Content-Range header is missing or not exposed")
	ErrRangeUnusable = errors.New("the partial response is compressed, or its headers disagree")
)

// BodyError is a body that failed while its first bytes were being looked at.
type BodyError struct{ Err error }

func (e *BodyError) Error() string { return e.Err.Error() }

// keyBytes is the size of an AES-128 key, which scripts send under any type.
const keyBytes = 16

// messageBytes is the size up to which a body may be an error, whatever type it claims.
const messageBytes = 16 << 10

// Expected is what a response should be.
type Expected struct {
	Key string
	Use Use
	// Ranged is whether the request had a Range header, and Bodiless whether its body is of no use.
	Ranged, Bodiless bool
	// Known is the version that is stored, or nil.
	Known *httprange.Representation
}

// Inspect checks a response's head, and its first bytes too if the head does not show that it is the file. It
// fails with a *Refusal, one of the errors above, or a *BodyError.
func Inspect(ctx context.Context, resp Response, want Expected) (Answer, error) {
	head := resp.Head()
	answer, err := place(head, want)
	if err != nil {
		return answer, err
	}
	var start []byte
	needsSniffing := !IsMedia(answer.Type) || NamesManifest(want.Key, answer.Type) || answer.Size <= messageBytes
	seen := needsSniffing && answer.Range.Start == 0 && !want.Bodiless
	if seen {
		if start, err = resp.Peek(ctx, SniffBytes, SniffAtMost); err != nil {
			return answer, &BodyError{err}
		}
	}
	named := NamesManifest(want.Key, answer.Type)
	if named && seen && answer.Entire() || IsManifest(start) {
		if answer.Manifest, err = judgeManifest(ctx, resp, answer, want); answer.Manifest || err != nil {
			return answer, err
		}
	}
	if what := impostor(answer, want, start, seen); what != "" {
		return answer, refuseImpostor(head, want.Key, what)
	}
	if named && !answer.Entire() && want.Known == nil && !want.Bodiless {
		return answer, refusePartOfManifest(head, want)
	}
	return answer, nil
}

// place reads from the head which bytes of which version the body is.
func place(head Head, want Expected) (answer Answer, err error) {
	rep, fits := describe(head)
	answer.Representation = rep
	length, hasLength := httprange.Number(head.ContentLength)
	encoded := head.ContentEncoding != "" && !strings.EqualFold(head.ContentEncoding, "identity")
	switch {
	case head.Status == 416 && want.Ranged:
		return answer, ErrUnsatisfiable
	case head.Status != 200 && head.Status != 206:
		return answer, refuseStatus(head, want.Key)
	case head.Status == 206 && !want.Ranged:
		return answer, refuseUnfit(head, want.Key, "the origin answers 206 to a request that has no Range header.")
	case !fits:
		return answer, refuseUnfit(head, want.Key, "its security headers are longer than 8 KiB.")
	case isRadio(head):
		return answer, refuseLive(head, want.Key)
	case head.Status == 200:
		// Under a content coding the length is the coded size, and CORS may hide the coding.
		answer.Range.End = span.Endless
		if hasLength && length <= httprange.MaxSize && !encoded && (!head.CrossOrigin || IsMedia(head.ContentType) && !NamesManifest(want.Key, head.ContentType)) {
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

func refusePartOfManifest(head Head, want Expected) *Refusal {
	return refuseUnfit(head, want.Key, "only part of this manifest was received, so it may be live. Request it with no Range header.")
}

// judgeManifest reads all of what may be a manifest, and refuses a live one.
func judgeManifest(ctx context.Context, resp Response, answer Answer, want Expected) (isManifest bool, err error) {
	if !answer.Entire() {
		if want.Known == nil {
			return true, refusePartOfManifest(resp.Head(), want)
		}
		return true, nil
	}
	text, err := resp.Peek(ctx, ManifestBytes+1, ManifestBytes+1)
	switch {
	case err != nil:
		return false, &BodyError{err}
	case !IsManifest(text):
		return false, nil
	case len(text) > ManifestBytes:
		return true, refuseUnfit(resp.Head(), want.Key, "a manifest may have at most 16 MiB.")
	case IsLive(text):
		return true, refuseLive(resp.Head(), want.Key)
	}
	return true, nil
}

// impostor names what was sent in place of the file: a sign-in page, a captive portal, the
// index.html that answers every path, or an error with a good status. start counts if it was seen.
func impostor(answer Answer, want Expected, start []byte, seen bool) string {
	known := want.Known
	if isContainer(start) || known != nil && Compare(*known, answer.Representation) == Same {
		return ""
	}
	otherType := known != nil && mediaType(known.Type) != mediaType(answer.Type)
	whole := seen && answer.Entire() && len(start) < SniffBytes
	switch {
	case seen && answer.Entire() && len(start) == keyBytes && answer.Size <= keyBytes && start[0] != '<' && !namesMedia(want.Key):
	case IsPage(answer.Type) && (otherType || !namesPage(want.Key)):
		return "a web page"
	case isMessage(answer.Type) && otherType && !answer.Partial:
		return "a message"
	case !seen || want.Use != Media && !namesMedia(want.Key):
	case whole && len(start) == 0:
		return "an empty body"
	case (whole || len(start) >= SniffBytes) && isText(start):
		if text := trimStart(start); isMessage(answer.Type) || len(text) == 0 || strings.IndexByte("<{[", text[0]) >= 0 {
			return "a message"
		}
	}
	return ""
}
