// Package stored describes what is on disk, in plain values. They are what the index, the volume
// and the catalog hand to one another.
package stored

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// Resource is all that is saved of one key.
type Resource struct {
	State
	// RequestURL is where to ask for a key that came from a cacheKey.
	RequestURL string
	// Versions holds the one that is served, and then its replacement if it has one. Each has files.
	Versions []Version
}

// State is what is known of a resource apart from its bytes.
type State struct {
	Key, Folder string
	// Accessed is the last use, and Checked when the origin last confirmed the version that is served.
	Accessed, Checked time.Time
	// Written is when a page last sent the origin a PUT, POST or the like for it, or zero.
	Written time.Time
	// Scope is that of the worker whose folders first took it. It is empty if that is not known.
	Scope string
	// PatternPinned is set if that worker's `pinned` patterns take it.
	PatternPinned bool
	// Stopped is set when background fills are to leave it alone until it is read again.
	Stopped bool
	// Played is set once enough of it has been played for a folder of fill "played" to want it all.
	Played bool
}

// Version is one state of a resource at the origin, and the files that hold parts of it.
type Version struct {
	ID int64
	httprange.Representation
	Files []File
}

// File is a span, and how it has been used.
type File struct {
	Span
	// Stamp orders files by recency.
	Stamp int64
	// LeasedUntil is in milliseconds since the epoch.
	LeasedUntil int64
	// Read is set once a reader has had any of the bytes.
	Read bool
	// Essential marks a file without which a player cannot use the others.
	Essential bool
}

// Span is a body and its footer: a file of its own, or a member of a bundle.
type Span struct {
	VersionID int64
	// Extents are the runs of the resource that the body holds, in order. There is at least one.
	Extents           []span.Range
	Format, FooterLen int64
	// Bundle, unless it is 0, is the id of the bundle that holds the body at At and the footer at FooterAt.
	Bundle, At, FooterAt int64
	// Pack marks a file that was made from smaller ones.
	Pack bool
}

// BodyLen is the length of the body.
func (s Span) BodyLen() int64 { return span.Set(s.Extents).Len() }

// Size is the length of the body and the footer.
func (s Span) Size() int64 { return s.BodyLen() + s.FooterLen }

// Bundle returns the id of the bundle that holds the resource, or 0 if it has a directory.
func (r Resource) Bundle() int64 { return r.Versions[0].Files[0].Bundle }

// Valid reports whether r could have been stored.
func (r Resource) Valid() bool {
	if n := len(r.Versions); n == 0 || n > 2 {
		return false
	}
	for _, v := range r.Versions {
		if v.Size < 0 || !v.Valid() || len(v.Files) == 0 {
			return false
		}
		alone := len(r.Versions) == 1 && len(v.Files) == 1
		var taken span.Set
		for _, f := range v.Files {
			if !f.fits(v.Size) || f.Bundle != 0 && !alone || slices.ContainsFunc(f.Extents, taken.Overlaps) {
				return false
			}
			for _, extent := range f.Extents {
				taken.Add(extent)
			}
		}
	}
	return true
}

func (s Span) fits(size int64) bool {
	inside := len(s.Extents) > 0 && s.Extents[len(s.Extents)-1].End <= size
	readable := 0 < s.Format && s.Format <= footer.Format && 0 < s.FooterLen && s.FooterLen <= footer.MaxBytes
	return inside && readable && (s.Bundle != 0 || s.At == 0)
}
