// Package origin is the core's view of the network, and its judge of what comes back.
package origin

import (
	"context"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
)

// Page is the request that a page made, or just a URL where no page did.
type Page struct {
	URL string
	// Handle is the host's own request, for its headers and credentials. It may be nil.
	Handle any
	// NoCORS marks a request that would be content with an opaque response.
	NoCORS bool
}

// Mode says how much of the page's request goes to the origin.
type Mode string

const (
	// Own is a request of ours, with our Range and none of the page's conditions.
	Own Mode = "own"
	// Readable is the page's request, made with CORS so that its response is not opaque.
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
	// Anonymous sends no credentials to other origins.
	Anonymous bool
	// Background asks for low priority.
	Background bool
}

// Head is a response's status and the headers that matter to us. Hidden ones are empty.
type Head struct {
	// Status is 0 for an opaque response.
	Status int
	// CrossOrigin marks a response whose headers CORS may have hidden.
	CrossOrigin                                               bool
	ContentRange, ContentLength, ContentEncoding, ContentType string
	ETag, LastModified, RetryAfter                            string
}

// Response is an answer whose body is yet to be read. It must be closed, or handed to the host.
type Response interface {
	Head() Head
	// Read blocks for the next bytes. It returns io.EOF at a clean end, and ctx's error early.
	Read(ctx context.Context) (blob.Blob, error)
	Close()
}

// Origin makes requests.
type Origin interface {
	// Fetch blocks for the head. ctx ends the wait, but has no effect on a returned Response.
	Fetch(ctx context.Context, req Request) (Response, error)
}
