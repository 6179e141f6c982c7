package fill

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
)

// ErrChanged tells a reader that its version is no longer the origin's.
var ErrChanged = fault.New(fault.Changed, "The file changed at the origin while it was being read. Request it again.")

// PassOn tells that the page is to have the origin's answer to its own request.
type PassOn struct {
	// Response is that answer, which the receiver owns. If it is nil the request is yet to be made.
	Response origin.Response
	Access   transfer.Access
}

func (*PassOn) Error() string { return "the request is to go to the network" }

// Asked is what a page's request says of the bytes that it wants.
type Asked struct {
	// Range is the header as it was sent, and Specs what it means.
	Range string
	Specs []httprange.Spec
	// Conditional is set if it has a precondition or If-Range, which we evaluate ourselves.
	Conditional bool
}

// StartsReading reports whether the request has no Range, or one from the first byte.
func (a Asked) StartsReading() bool {
	return len(a.Specs) == 0 || a.Specs[0].Start == 0 && a.Specs[0].Suffix == 0
}

// Plain reports whether the origin's answer to the request would be one that we can store.
func (a Asked) Plain() bool {
	return !a.Conditional && (len(a.Specs) == 1 || len(a.Specs) == 0 && a.Range == "")
}
