//go:build js && wasm

package opfs

import (
	"errors"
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
	// A failure leaves a new file empty. In WebKit, a crash may leave any file cut short.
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
	return f.do("open", name, func() error { return f.replace(name, parts) })
}

func (f *FS) replace(name string, parts []js.Value) error {
	handle, err := f.handle(name, fileKind, true)
	if err != nil {
		return err
	}
	opening, err := promise.Try(handle, "createWritable")
	if err != nil {
		return translate(err)
	}
	if f.OnWriter != nil {
		defer f.OnWriter(opening)()
	}
	writable, err := call(opening, "then")
	if err != nil {
		return err
	}
	for _, part := range parts {
		if _, err := call(writable, "write", part); err != nil {
			_, _ = call(writable, "abort") // frees the swap file; the write's error is the one to tell
			return err
		}
	}
	_, err = call(writable, "close")
	return err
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
