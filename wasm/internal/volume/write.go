package volume

import (
	"encoding/hex"
	"errors"
	"io/fs"
	"slices"
	"strconv"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

// maxNotedType keeps a type note's name within the 255 bytes that file systems allow.
const maxNotedType = 100

// Draft is a span that is ready to be written.
type Draft struct {
	stored.Span
	key    string
	body   []blob.Blob
	footer []byte
}

// NewDraft seals a body with its footer.
func NewDraft(described footer.Footer, body []blob.Blob, pack bool) (Draft, error) {
	tail := described.Encode()
	if len(tail) > footer.MaxBytes {
		return Draft{}, errors.New("the response's headers are too long")
	}
	s := stored.Span{VersionID: described.Version, Extents: described.Extents, Format: footer.Format, FooterLen: int64(len(tail)), Pack: pack}
	return Draft{s, described.URL, body, tail}, nil
}

// WriteSpan makes a file of d, which is then in use. After a failure, what is left of it is in the trash.
func (w Writer) WriteSpan(d Draft) error {
	return w.createSpan(d.key, d.Span, func(path string) error {
		return w.v.root.Write(path, append(slices.Clip(d.body), blob.Bytes(d.footer))...)
	})
}

func (w Writer) createSpan(key string, s stored.Span, create func(path string) error) error {
	dir, name := DirName(key), spanName(s)
	known := w.v.dirs[dir]
	if known != nil && known.discards(name) {
		return errors.New("a damaged file of the same name cannot be removed")
	}
	w.v.claim(key, s)
	err := w.v.config.BeforeChange(dir)
	if err == nil {
		err = w.inDir(dir, known != nil, func() error { return create(dir + "/" + name) })
	}
	if err != nil {
		w.v.Discard(key, s, false)
	}
	return err
}

// inDir calls create, and makes dir for it if that is missing.
func (w Writer) inDir(dir string, likelyThere bool, create func() error) error {
	if likelyThere {
		if err := create(); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := w.v.root.Mkdir(dir); err != nil {
		return err
	}
	return create()
}

// NoteWritten marks key's directory, if it has one, so that a scan sets the resource's Written.
func (w Writer) NoteWritten(key string) error {
	if d := w.v.dirs[DirName(key)]; d != nil {
		d.written = true
	}
	return w.note(key, writtenNote)
}

// NoteType has a scan of key's directory, if it has one, give a version another type than its footers do.
func (w Writer) NoteType(key string, version int64, mediaType string) error {
	if len(mediaType) > maxNotedType {
		return errors.New("the type is too long")
	}
	return w.note(key, typeNotePrefix(version)+strconv.FormatInt(w.v.config.Stamps.Next(), 10)+"-"+hex.EncodeToString([]byte(mediaType)))
}

func (w Writer) note(key, name string) error {
	dir := DirName(key)
	if w.v.dirs[dir] == nil {
		return nil
	}
	if err := w.v.config.BeforeChange(dir); err != nil {
		return err
	}
	return w.v.root.Write(dir + "/" + name)
}
