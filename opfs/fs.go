//go:build js && wasm

// Package opfs is a hackpadfs.FS over the browser's Origin Private File System. It uses only the
// asynchronous API, so it works in pages and in every kind of worker, service workers included.
//
// Its methods block, and so must not be called on the goroutine of a js.Func. OPFS has no modes,
// owners or links, and its times cannot be set.
package opfs

import (
	"errors"
	"io/fs"
	"path"
	"strings"
	"sync"
	"syscall"
	"syscall/js"
	"time"

	"github.com/hack-pad/hackpadfs"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/internal/promise"
)

var _ interface {
	hackpadfs.OpenFileFS
	hackpadfs.MkdirFS
	hackpadfs.MkdirAllFS
	hackpadfs.RemoveFS
	hackpadfs.RemoveAllFS
	hackpadfs.RenameFS
	hackpadfs.StatFS
	hackpadfs.ReadDirFS
	hackpadfs.WriteFileFS
	BlobFS
} = (*FS)(nil)

// FS is a directory of OPFS. It is safe for concurrent use.
type FS struct {
	// OnWriter, if set before use, is given each promise of a writable stream that WriteBlobs opens. An
	// open stream locks its file, and outlives a program that ends: this lets the host end it.
	OnWriter func(writable js.Value) (closed func())

	mu   sync.Mutex
	root js.Value
	// handles saves a round trip for each part of a path.
	handles map[handleKey]js.Value
}

// New returns the origin's root. If the browser refuses OPFS, each method says so.
func New() *FS { return At(js.Undefined()) }

// At returns the file system below a FileSystemDirectoryHandle.
func At(directory js.Value) *FS { return &FS{root: directory, handles: map[handleKey]js.Value{}} }

// Open implements hackpadfs.FS.
func (f *FS) Open(name string) (hackpadfs.File, error) {
	return f.OpenFile(name, hackpadfs.FlagReadOnly, 0)
}

// OpenFile implements hackpadfs.OpenFileFS. FlagExclusive is checked, but not atomically.
func (f *FS) OpenFile(name string, flag int, _ hackpadfs.FileMode) (hackpadfs.File, error) {
	opened := &file{fs: f, name: name, flag: flag}
	err := f.do("open", name, func() error {
		found, err := f.stat(name)
		switch {
		case errors.Is(err, hackpadfs.ErrNotExist) && flag&hackpadfs.FlagCreate != 0:
			_, err = f.handle(name, fileKind, true)
		case err != nil:
		case flag&hackpadfs.FlagCreate != 0 && flag&hackpadfs.FlagExclusive != 0:
			err = hackpadfs.ErrExist
		case found.IsDir() && flag != hackpadfs.FlagReadOnly:
			err = hackpadfs.ErrIsDir
		case flag&hackpadfs.FlagTruncate != 0 && found.size > 0:
			_, err = f.replace(name)
		default:
			opened.isDir = found.IsDir()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return opened, nil
}

// WriteFile implements hackpadfs.WriteFileFS, by WriteBlobs.
func (f *FS) WriteFile(name string, data []byte, _ hackpadfs.FileMode) error {
	return f.WriteBlobs(name, Bytes(data))
}

// Stat implements hackpadfs.StatFS.
func (f *FS) Stat(name string) (found hackpadfs.FileInfo, err error) {
	err = f.do("stat", name, func() (err error) {
		found, err = f.stat(name)
		return err
	})
	if err != nil {
		return nil, err
	}
	return found, nil
}

func (f *FS) stat(name string) (info, error) {
	found := info{name: path.Base(name)}
	snapshot, err := f.snapshot(name)
	if errors.Is(err, hackpadfs.ErrIsDir) {
		found.isDir = true
		return found, nil
	}
	if err == nil {
		found.size, found.modified = int64(snapshot.Get("size").Float()), int64(snapshot.Get("lastModified").Float())
	}
	return found, err
}

// Mkdir implements hackpadfs.MkdirFS.
func (f *FS) Mkdir(name string, _ hackpadfs.FileMode) error {
	return f.do("mkdir", name, func() error {
		_, err := f.stat(name)
		if errors.Is(err, hackpadfs.ErrNotExist) {
			_, err = f.handle(name, directoryKind, true)
		} else if err == nil {
			err = hackpadfs.ErrExist
		}
		return err
	})
}

// MkdirAll implements hackpadfs.MkdirAllFS.
func (f *FS) MkdirAll(name string, perm hackpadfs.FileMode) error {
	create := func() error {
		_, err := f.handle(name, directoryKind, true)
		return err
	}
	err := f.do("mkdir", name, create)
	if name == "." || !errors.Is(err, hackpadfs.ErrNotExist) && !errors.Is(err, hackpadfs.ErrNotDir) {
		return err
	}
	if err := f.MkdirAll(path.Dir(name), perm); err != nil {
		return err
	}
	return f.do("mkdir", name, create)
}

// ReadDir implements hackpadfs.ReadDirFS. It opens no file: each entry's Info does.
func (f *FS) ReadDir(name string) (entries []hackpadfs.DirEntry, err error) {
	err = f.do("open", name, func() error {
		directory, err := f.handle(name, directoryKind, false)
		if err != nil {
			return err
		}
		children, err := call(js.Global().Get("Array"), "fromAsync", directory.Call("values"))
		if err != nil {
			return err
		}
		for i := range children.Length() {
			child := children.Index(i)
			entries = append(entries, entry{f, path.Join(name, child.Get("name").String()), child.Get("kind").Equal(directoryText)})
		}
		return nil
	})
	if errors.Is(err, hackpadfs.ErrNotDir) {
		err = &hackpadfs.PathError{Op: "readdir", Path: name, Err: hackpadfs.ErrNotDir}
	}
	order.By(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return entries, err
}

var directoryText = js.ValueOf("directory")

// Remove implements hackpadfs.RemoveFS.
func (f *FS) Remove(name string) error {
	return f.do("remove", name, func() error { return f.remove(name, false) })
}

// RemoveAll implements hackpadfs.RemoveAllFS.
func (f *FS) RemoveAll(name string) error {
	err := f.do("removeall", name, func() error { return f.remove(name, true) })
	if errors.Is(err, hackpadfs.ErrNotExist) {
		return nil
	}
	return err
}

func (f *FS) remove(name string, recursive bool) error {
	parent, err := f.handle(path.Dir(name), directoryKind, false)
	if err != nil {
		return err
	}
	// An entry is locked while someone else is closing a writer, or removing it, even if it is not there.
	// Removers would get the lock one at a time, so those who wait look, which needs no lock.
	for pause := time.Millisecond; pause < 200*time.Millisecond; pause *= 2 {
		if _, err = call(parent, "removeEntry", path.Base(name), map[string]any{"recursive": recursive}); !errors.Is(err, syscall.EBUSY) {
			break
		}
		time.Sleep(pause)
		if _, missing := f.stat(name); errors.Is(missing, hackpadfs.ErrNotExist) {
			err = missing
			break
		}
	}
	f.forget(name)
	if recursive || err == nil || errors.Is(err, hackpadfs.ErrNotExist) {
		return err
	}
	// The engines name this failure differently.
	if children, _ := f.ReadDir(name); len(children) > 0 {
		return hackpadfs.ErrNotEmpty
	}
	return err
}

// Rename implements hackpadfs.RenameFS. A file is moved without being copied. A directory, which
// not every engine can move, is moved file by file, and so not atomically.
func (f *FS) Rename(oldname, newname string) error {
	err := f.do("rename", oldname, func() error {
		if !hackpadfs.ValidPath(newname) {
			return hackpadfs.ErrInvalid
		}
		return f.rename(oldname, newname)
	})
	if err != nil {
		return &hackpadfs.LinkError{Op: "rename", Old: oldname, New: newname, Err: errors.Unwrap(err)}
	}
	return nil
}

func (f *FS) rename(oldname, newname string) error {
	source, err := f.stat(oldname)
	if err != nil {
		return err
	}
	target, err := f.stat(newname)
	exists := err == nil
	switch {
	case exists && (target.isDir || source.isDir):
		return hackpadfs.ErrExist
	case oldname == newname:
		return nil
	case oldname == "." || strings.HasPrefix(newname, oldname+"/"):
		return hackpadfs.ErrInvalid
	case source.isDir:
		return f.moveDirectory(oldname, newname)
	}
	err = f.moveFile(oldname, newname)
	// WebKit does not move onto a file, and gives no reason. Any other failure must leave the target.
	if errors.Is(err, syscall.EIO) && exists && f.remove(newname, false) == nil {
		err = f.moveFile(oldname, newname)
	}
	return err
}

func (f *FS) moveFile(oldname, newname string) error {
	source, err := f.handle(oldname, fileKind, false)
	if err != nil {
		return err
	}
	parent, err := f.handle(path.Dir(newname), directoryKind, false)
	if err == nil {
		f.forget(oldname)
		f.forget(newname)
		_, err = call(source, "move", parent, path.Base(newname))
	}
	return err
}

func (f *FS) moveDirectory(oldname, newname string) error {
	children, err := f.ReadDir(oldname)
	if err == nil {
		_, err = f.handle(newname, directoryKind, true)
	}
	for _, child := range children {
		if err == nil {
			err = f.rename(path.Join(oldname, child.Name()), path.Join(newname, child.Name()))
		}
	}
	if err != nil {
		return err
	}
	return f.remove(oldname, false)
}

func call(object js.Value, method string, args ...any) (js.Value, error) {
	value, err := promise.Call(object, method, args...)
	return value, translate(err)
}
