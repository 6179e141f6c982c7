// Package blob is how bodies pass through the core: as handles to bytes that live elsewhere.
package blob

import "github.com/hack-pad/hackpadfs"

// Blob is an immutable run of bytes, in the host's memory or in a file. One that is in a file
// becomes unreadable when the file is changed or removed.
type Blob interface {
	Len() int64
	// Slice is a view. It copies nothing and never blocks.
	Slice(start, end int64) Blob
	// Cut returns the same bytes as an object of their own, which the host needs to make a body.
	// That takes a round trip in some engines, and so is worth doing beside other waits.
	Cut() Blob
	// Modified changes when the file behind the blob is written.
	Modified() int64
	// Load returns the same bytes in the host's memory. It may block.
	Load() (Blob, error)
	// CopyTo fills p, which is Len bytes long. It may block.
	CopyTo(p []byte) error
}

// FS is a file system that moves bodies as Blobs. A full quota is syscall.ENOSPC.
type FS interface {
	hackpadfs.FS
	OpenBlob(name string) (Blob, error)
	// WriteBlobs creates or replaces a file. A failure may leave it empty or cut short.
	WriteBlobs(name string, parts []Blob) error
	// Concat makes one Blob of parts of files. It reads nothing and never blocks.
	Concat(parts []Blob) Blob
}

// Bytes is a Blob in Go's own memory, for footers and the like.
type Bytes []byte

// Len implements Blob.
func (b Bytes) Len() int64 { return int64(len(b)) }

// Slice implements Blob.
func (b Bytes) Slice(start, end int64) Blob { return b[start:end] }

// Cut implements Blob.
func (b Bytes) Cut() Blob { return b }

// Modified implements Blob.
func (b Bytes) Modified() int64 { return 0 }

// Load implements Blob.
func (b Bytes) Load() (Blob, error) { return b, nil }

// CopyTo implements Blob.
func (b Bytes) CopyTo(p []byte) error {
	copy(p, b)
	return nil
}
