// Package timeline maps between the seconds and the bytes of a partly stored audio or video file.
// It reads the container's index, which is untrusted, and fetches nothing.
package timeline

import (
	"errors"
	"io"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/flac"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/grid"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/matroska"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mp3"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mp4"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mpegts"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/ogg"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/wav"
)

// The ways in which Read fails for good. The last two come wrapped, with the reason.
var (
	ErrNotMedia = source.ErrNotMedia
	ErrDamaged  = source.ErrDamaged
	ErrLimit    = source.ErrLimit
)

// Missing is the error that asks for more bytes. Store its Ranges and call Read again.
type Missing = source.Missing

// container is a file whose essentials have been located.
type container interface {
	// Grid parses the index. Its result means nothing if the file has failed.
	Grid() *grid.Grid
}

// Read parses the index of a file of the given size. It reads from r only inside stored, and
// passes on r's errors.
func Read(r io.ReaderAt, size int64, stored span.Set) (*Index, error) {
	f := source.New(r, size, stored)
	c := open(f)
	if err := f.Err(); err != nil {
		return nil, err
	}
	g := c.Grid()
	if err := f.Err(); err != nil {
		return nil, err
	}
	return newIndex(g, f.Essentials(), size), nil
}

// Essentials returns the bytes that a browser needs to open the file and to seek in it, stored or
// not, as far as the stored bytes tell. The answer is final once all of it is stored; until then it
// holds guesses that a later answer may drop. It is empty unless the file is known to be media.
func Essentials(r io.ReaderAt, size int64, stored span.Set) span.Set {
	f := source.New(r, size, stored)
	if open(f) == nil || errors.Is(f.Err(), ErrNotMedia) {
		return nil
	}
	return f.Essentials()
}

// open tells the container by its first bytes. It fails f if it returns nil.
func open(f *source.File) container {
	switch {
	case mp4.Match(f):
		return mp4.Open(f)
	case matroska.Match(f):
		return matroska.Open(f)
	case wav.Match(f):
		return wav.Open(f)
	case ogg.Match(f):
		return ogg.Open(f)
	}
	start := mp3.SkipTags(f)
	switch {
	case flac.Match(f, start):
		return flac.Open(f, start)
	case mp3.Match(f, start):
		return mp3.Open(f, start)
	case mpegts.Match(f):
		return mpegts.Open(f)
	}
	f.Fail(ErrNotMedia)
	return nil
}
