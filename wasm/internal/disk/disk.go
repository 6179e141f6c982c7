// Package disk is a folder of a file system, used by code that has the turn.
package disk

import (
	"errors"
	"io/fs"
	"path"

	"github.com/hack-pad/hackpadfs"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Dir gives up the turn in each of its methods. Names are relative to Root.
type Dir struct {
	Turn *turn.Turn
	FS   blob.FS
	Root string
}

func (d Dir) at(name string, do func(full string) error) (err error) {
	d.Turn.Block(func() { err = do(path.Join(d.Root, name)) })
	return err
}

// List returns a folder's entries. A missing folder has none.
func (d Dir) List(name string) (entries []fs.DirEntry, err error) {
	err = d.at(name, func(full string) error {
		entries, err = hackpadfs.ReadDir(d.FS, full)
		return allow(err, fs.ErrNotExist)
	})
	return entries, err
}

// Open returns a handle to a file's bytes.
func (d Dir) Open(name string) (file blob.Blob, err error) {
	err = d.at(name, func(full string) error {
		file, err = d.FS.OpenBlob(full)
		return err
	})
	return file, err
}

// Copy reads a blob into Go's memory.
func (d Dir) Copy(b blob.Blob) (data []byte, err error) {
	data = make([]byte, b.Len())
	d.Turn.Block(func() { err = b.CopyTo(data) })
	return data, err
}

// ReadFile returns a file's content.
func (d Dir) ReadFile(name string) ([]byte, error) {
	file, err := d.Open(name)
	if err != nil {
		return nil, err
	}
	return d.Copy(file)
}

// Write creates or replaces a file.
func (d Dir) Write(name string, parts ...blob.Blob) error {
	return d.at(name, func(full string) error { return d.FS.WriteBlobs(full, parts) })
}

// Mkdir makes a folder, unless it exists.
func (d Dir) Mkdir(name string) error {
	return d.at(name, func(full string) error { return hackpadfs.MkdirAll(d.FS, full, 0o777) })
}

// Remove removes a file, or a folder and all in it. What is missing is no error.
func (d Dir) Remove(name string) error {
	return d.at(name, func(full string) error { return allow(hackpadfs.RemoveAll(d.FS, full), fs.ErrNotExist) })
}

// Adopt moves a file here from another Dir of the same file system.
func (d Dir) Adopt(from Dir, fromName, name string) error {
	return d.at(name, func(full string) error { return hackpadfs.Rename(d.FS, path.Join(from.Root, fromName), full) })
}

func allow(err, harmless error) error {
	if errors.Is(err, harmless) {
		return nil
	}
	return err
}
