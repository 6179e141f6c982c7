package origin

import "github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"

// Use is what the browser is going to do with a response.
type Use int

// Data is anything but the others.
const (
	Data Use = iota
	// Media is for an audio or a video element.
	Media
	Document
	// Code is a script, a worker or a style sheet.
	Code
)

// Page is the request that a page made, or just a URL where no page did.
type Page struct {
	URL string
	// Handle is the host's own request, for its headers and credentials. It may be nil.
	Handle any
	Use    Use
	// NoCORS marks a request that would be content with an opaque response, and SameOrigin one
	// that takes none from another origin.
	NoCORS, SameOrigin bool
	// SeesRedirects marks a request that does not simply follow them.
	SeesRedirects bool
}

// Accepts reports whether we may answer the page with rep. A response that we construct counts as
// our origin's, at the URL that was asked for, whoever sent its body.
func (p Page) Accepts(rep httprange.Representation) bool {
	switch {
	case p.Use == Code:
		return rep.Source == httprange.OurOrigin
	case rep.Source.Redirected() && p.SeesRedirects:
		return false
	case p.Use == Document:
		return !rep.Source.Foreign() && IsInert(rep.Type)
	default:
		return !rep.Source.Foreign() || !p.SameOrigin
	}
}
