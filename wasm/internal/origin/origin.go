// Package origin is the core's view of the network, and its judge of what comes back.
package origin

import (
	"context"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
)

// Mode says how much of the page's request goes to the origin.
type Mode string

const (
	// Own is a request of ours: the page's headers and credentials with our Range, following redirects.
	Own Mode = "own"
	// AsPage is the page's request less its conditions, made so that we can read the answer.
	AsPage Mode = "as-page"
	// Readable is all of the page's request, made with CORS so that its response is not opaque.
	Readable Mode = "readable"
	// Untouched is the page's request as it is.
	Untouched Mode = "untouched"
)

// Request is one request to the origin.
type Request struct {
	Page
	Folder string
	Mode   Mode
	Head   bool
	Range  string
	// FinalURL, if set, is asked in place of the URL that once redirected to it.
	FinalURL string
	// Anonymous sends no credentials to other origins.
	Anonymous bool
	// Background asks for low priority.
	Background bool
	// AtOnceBytes lets a body of up to that length come as one chunk, which the browser can store
	// without showing it to us. Peeking undoes that.
	AtOnceBytes int64
}

// Head is a response's status and headers. Those that CORS hides are empty.
type Head struct {
	// Status is 0 for an opaque response, and for a redirect that was not followed.
	Status int
	// CrossOrigin marks a response from another origin.
	CrossOrigin bool
	// FinalURL is set if the request was redirected.
	FinalURL                                                  string
	ContentRange, ContentLength, ContentEncoding, ContentType string
	ETag, LastModified, RetryAfter                            string
	// Others alternates the names, in lower case, and the values of the remaining headers.
	Others []string
}

// Set adds a header, whose name is in lower case.
func (h *Head) Set(name, value string) {
	switch name {
	case "content-range":
		h.ContentRange = value
	case "content-length":
		h.ContentLength = value
	case "content-encoding":
		h.ContentEncoding = value
	case "content-type":
		h.ContentType = value
	case "etag":
		h.ETag = value
	case "last-modified":
		h.LastModified = value
	case "retry-after":
		h.RetryAfter = value
	default:
		h.Others = append(h.Others, name, value)
	}
}

// Response is an answer whose body is yet to be read. It must be closed, or handed to the host.
type Response interface {
	Head() Head
	// Peek returns the body's first bytes, and leaves them to be read or passed on. There are at
	// least atLeast of them unless that is the whole body, and at most atMost.
	Peek(ctx context.Context, atLeast, atMost int) ([]byte, error)
	// Read blocks for the next bytes. It returns io.EOF at a clean end, and ctx's error early.
	Read(ctx context.Context) (blob.Blob, error)
	Close()
}

// Origin makes requests.
type Origin interface {
	// Fetch blocks for the head. ctx ends the wait, but has no effect on a returned Response.
	Fetch(ctx context.Context, req Request) (Response, error)
}
