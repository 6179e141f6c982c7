//go:build js && wasm

package opfs

import (
	"errors"
	"io"
	"syscall/js"

	"github.com/hack-pad/hackpadfs"

	"github.com/opfs-range-cache/opfs-range-cache/internal/promise"
)

// BlobFS lets bodies in and out as JavaScript values, with no copy through Go.
type BlobFS interface {
	hackpadfs.FS
	// OpenBlob returns a File. It becomes unreadable once the file is written or removed.
	OpenBlob(name string) (js.Value, error)
	// WriteBlobs creates or replaces a file with parts, each a Blob, an ArrayBuffer or a view of one.
	// It returns once the file is in place, and fails with io.ErrShortWrite if the file is then too short,
	// as it may also be when another writer has come in between.
	// A failure leaves a new file empty. In WebKit, a failure or a crash may leave any file cut short.
	WriteBlobs(name string, parts ...js.Value) error
}

// OpenBlob implements BlobFS.
func (f *FS) OpenBlob(name string) (snapshot js.Value, err error) {
	err = f.do("open", name, func() (err error) {
		snapshot, err = f.snapshot(name)
		return err
	})
	return snapshot, err
}

func (f *FS) snapshot(name string) (js.Value, error) {
	handle, err := f.handle(name, fileKind, false)
	if err != nil {
		return handle, err
	}
	snapshot, err := call(handle, "getFile")
	if err == nil && snapshot.Get("size").Float() == 0 {
		// WebKit gives an empty File for one that has been removed. Only a new look-up tells them apart.
		f.forget(name)
		_, err = f.handle(name, fileKind, false)
	}
	return snapshot, err
}

// WriteBlobs implements BlobFS.
func (f *FS) WriteBlobs(name string, parts ...js.Value) error {
	return f.do("open", name, func() error {
		size, err := f.replace(name, parts...)
		if err == nil && size < totalSize(parts) {
			return io.ErrShortWrite
		}
		return err
	})
}

func totalSize(parts []js.Value) (total int64) {
	for _, part := range parts {
		size := part.Get("byteLength")
		if size.IsUndefined() {
			size = part.Get("size")
		}
		total += int64(size.Float())
	}
	return total
}

// replace returns the size that the file has afterwards.
func (f *FS) replace(name string, parts ...js.Value) (size int64, err error) {
	handle, err := f.handle(name, fileKind, true)
	if err != nil {
		return 0, err
	}
	opening, err := promise.Try(handle, "createWritable")
	if err != nil {
		return 0, translate(err)
	}
	if f.OnWriter != nil {
		defer f.OnWriter(opening)()
	}
	writable, err := call(opening, "then")
	if err != nil {
		return 0, err
	}
	for _, part := range parts {
		if _, err := call(writable, "write", part); err != nil {
			_, _ = call(writable, "abort") // frees the swap file; the write's error is the one to tell
			return 0, err
		}
	}
	return commit(handle, writable)
}

// commit closes a writable stream, and returns the size of its file. WebKit's close resolves before
// the bytes are copied to the file, and hides a failure to copy them. A look at the file waits for the copy.
func commit(handle, writable js.Value) (size int64, err error) {
	if _, err := call(writable, "close"); err != nil {
		return 0, err
	}
	snapshot, err := call(handle, "getFile")
	if err != nil {
		return 0, err
	}
	return int64(snapshot.Get("size").Float()), nil
}

// Bytes copies data to a Uint8Array.
func Bytes(data []byte) js.Value {
	array := js.Global().Get("Uint8Array").New(len(data))
	js.CopyBytesToJS(array, data)
	return array
}

// ReadBlob fills p from a Blob, starting at offset. The Blob must be long enough.
func ReadBlob(blob js.Value, p []byte, offset int64) error {
	buffer, err := call(blob.Call("slice", offset, offset+int64(len(p))), "arrayBuffer")
	if err == nil && js.CopyBytesToGo(p, js.Global().Get("Uint8Array").New(buffer)) != len(p) {
		return errors.New("the file became shorter while it was being read")
	}
	return err
}
