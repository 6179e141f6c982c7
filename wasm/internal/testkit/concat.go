package testkit

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
)

// Concat implements blob.FS.
func (*FS) Concat(parts []blob.Blob) blob.Blob { return concatenated(slices.Clone(parts)) }

// concatenated is readable for as long as the parts that it still holds are.
type concatenated []blob.Blob

func (c concatenated) Len() (n int64) {
	for _, part := range c {
		n += part.Len()
	}
	return n
}

func (c concatenated) Slice(start, end int64) blob.Blob {
	var kept concatenated
	for _, part := range c {
		if from, to := max(start, 0), min(end, part.Len()); from < to {
			kept = append(kept, part.Slice(from, to))
		}
		start, end = start-part.Len(), end-part.Len()
	}
	return kept
}

func (c concatenated) Cut() blob.Blob { return c }

func (concatenated) Modified() int64 { return 0 }

func (c concatenated) Load() (blob.Blob, error) {
	data, err := Join(c...)
	return blob.Bytes(data), err
}

func (c concatenated) CopyTo(p []byte) error {
	data, err := Join(c...)
	copy(p, data)
	return err
}
