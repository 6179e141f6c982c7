package httprange

import "strings"

// Representation is one version of a resource, as the origin's response described it.
type Representation struct {
	// Size is negative while it is unknown.
	Size                     int64
	Type, ETag, LastModified string
	Details
}

// Details is what format 1 did not record. Its zero value stands for such a copy.
type Details struct {
	// Headers holds the origin's other headers about the resource: names and values, one to a line.
	Headers string
	Source  Source
	Reuse   Reuse
	// Manifest marks an HLS playlist or a DASH MPD.
	Manifest bool
	// FinalURL is where a redirect led.
	FinalURL string
}

// Source is where a body came from.
type Source int

// The numbers are stored.
const (
	Unrecorded Source = iota
	OurOrigin
	// RedirectedHere ended on our origin, and RedirectedAway on another.
	RedirectedHere
	OtherOrigin
	RedirectedAway
)

// Redirected reports whether the request was sent on to another URL.
func (s Source) Redirected() bool { return s == RedirectedHere || s == RedirectedAway }

// Foreign reports whether another origin sent the body.
func (s Source) Foreign() bool { return s == OtherOrigin || s == RedirectedAway }

// Reuse is what must happen before a stored copy answers the start of a reading.
type Reuse int

// The numbers are stored.
const (
	Freely Reuse = iota
	// AskFirst has the origin asked whether the copy is still right.
	AskFirst
	// CompareFirst is for a body with neither length nor validator, which may be a broadcast. Only
	// its bytes can tell.
	CompareFirst
)

// Valid reports whether d could have come from a response.
func (d Details) Valid() bool {
	return Unrecorded <= d.Source && d.Source <= RedirectedAway && Freely <= d.Reuse && d.Reuse <= CompareFirst &&
		(d.Headers == "" || strings.Count(d.Headers, "\n")%2 == 1)
}
