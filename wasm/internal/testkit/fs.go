// Package testkit holds the fakes for the core's tests: a file system and an origin that fail the
// way real ones do. Their delays are meant for testing/synctest's clock.
package testkit

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing/fstest"
	"time"

	"github.com/hack-pad/hackpadfs"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
)

// Disk is a file system's content. Files are never changed in place, so a shallow copy is a snapshot.
type Disk = fstest.MapFS

// FS is a blob.FS in memory. Set its fields before it is used, or inside Locked.
type FS struct {
	// Quota, if set, is the real limit on the bytes of all files.
	Quota int64
	// Fail may return an error for an operation.
	Fail func(op, name string) error
	// Slow chooses operations that take a minute.
	Slow func(op string) bool
	// BeforeChange is given each state in which a power cut could leave the disk.
	BeforeChange func(op string, state Disk)
	// Opened lists what has been read or listed.
	Opened []string

	mu     sync.Mutex
	disk   Disk
	random *rand.Rand
}

var _ interface {
	blob.FS
	hackpadfs.ReadDirFS
	hackpadfs.MkdirAllFS
	hackpadfs.RemoveAllFS
	hackpadfs.RenameFS
} = (*FS)(nil)

// NewFS starts from a copy of disk, which may be nil. seed chooses the delays.
func NewFS(disk Disk, seed uint64) *FS {
	f := &FS{disk: Disk{}, random: rand.New(rand.NewPCG(seed, 1))}
	maps.Copy(f.disk, disk)
	return f
}

// Locked runs change with the disk, behind the cache's back.
func (f *FS) Locked(change func(Disk)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(f.disk)
}

// Snapshot returns the disk as it is now.
func (f *FS) Snapshot() (copied Disk) {
	f.Locked(func(disk Disk) { copied = maps.Clone(disk) })
	return copied
}

func (f *FS) do(op, name string, run func() error) (err error) {
	var delay time.Duration
	f.Locked(func(Disk) {
		if delay = time.Duration(f.random.IntN(2000)) * time.Microsecond; f.Slow != nil && f.Slow(op) {
			delay = time.Minute
		}
	})
	time.Sleep(delay)
	f.Locked(func(Disk) {
		if f.Fail != nil {
			err = f.Fail(op, name)
		}
		if err == nil {
			err = run()
		}
	})
	return err
}

// set changes one entry, or removes it if file is nil.
func (f *FS) set(op, name string, file *fstest.MapFile) {
	if f.BeforeChange != nil {
		f.BeforeChange(op+" "+name, maps.Clone(f.disk))
	}
	if f.disk[name] = file; file == nil {
		delete(f.disk, name)
	}
}

// Open implements hackpadfs.FS.
func (f *FS) Open(name string) (fs.File, error) { return f.Snapshot().Open(name) }

// ReadDir implements hackpadfs.ReadDirFS.
func (f *FS) ReadDir(name string) (entries []fs.DirEntry, err error) {
	err = f.do("list", name, func() error {
		f.Opened = append(f.Opened, name)
		entries, err = f.disk.ReadDir(name)
		return err
	})
	return entries, err
}

// MkdirAll implements hackpadfs.MkdirAllFS.
func (f *FS) MkdirAll(name string, _ fs.FileMode) error {
	return f.do("mkdir", name, func() error {
		f.set("mkdir", name, &fstest.MapFile{Mode: fs.ModeDir})
		return nil
	})
}

// RemoveAll implements hackpadfs.RemoveAllFS, one file at a time.
func (f *FS) RemoveAll(name string) error {
	return f.do("remove", name, func() error {
		for _, each := range slices.Backward(slices.Sorted(maps.Keys(f.disk))) {
			if each == name || strings.HasPrefix(each, name+"/") {
				if f.Fail != nil && each != name {
					if err := f.Fail("remove", each); err != nil {
						return err
					}
				}
				f.set("remove", each, nil)
			}
		}
		return nil
	})
}

// Rename implements hackpadfs.RenameFS.
func (f *FS) Rename(oldname, newname string) error {
	return f.do("rename", oldname, func() error {
		f.set("rename", newname, f.disk[oldname])
		delete(f.disk, oldname)
		return nil
	})
}

// WriteBlobs implements blob.FS. As in WebKit, the file is empty and then partial before it is whole.
func (f *FS) WriteBlobs(name string, parts []blob.Blob) error {
	data, err := Join(parts...)
	if err != nil {
		return err
	}
	return f.do("write", name, func() error {
		if _, err := f.disk.Stat(path.Dir(name)); err != nil {
			return err
		}
		used := int64(len(data))
		for _, file := range f.disk {
			used += int64(len(file.Data))
		}
		if f.Quota > 0 && used > f.Quota {
			if f.disk[name] == nil {
				f.set("create", name, &fstest.MapFile{})
			}
			return syscall.ENOSPC
		}
		for _, length := range []int{0, len(data) / 2, len(data)} {
			f.set("write", name, &fstest.MapFile{Data: data[:length]})
		}
		return nil
	})
}

// OpenBlob implements blob.FS.
func (f *FS) OpenBlob(name string) (opened blob.Blob, err error) {
	err = f.do("open", name, func() error {
		f.Opened = append(f.Opened, name)
		file := f.disk[name]
		if file == nil {
			return fs.ErrNotExist
		}
		opened = fileBlob{f, name, file, file.Data}
		return nil
	})
	return opened, err
}

// fileBlob is unreadable once its file has been written or removed, as a browser's File is.
type fileBlob struct {
	fs   *FS
	name string
	file *fstest.MapFile
	data []byte
}

func (b fileBlob) Len() int64 { return int64(len(b.data)) }

func (b fileBlob) Slice(start, end int64) blob.Blob {
	b.data = b.data[start:end]
	return b
}

func (b fileBlob) Cut() blob.Blob { return b }

func (b fileBlob) Modified() int64 { return int64(reflect.ValueOf(b.file).Pointer()) }

func (b fileBlob) Load() (blob.Blob, error) {
	loaded := make(blob.Bytes, b.Len())
	return loaded, b.CopyTo(loaded)
}

func (b fileBlob) CopyTo(p []byte) error {
	return b.fs.do("read", b.name, func() error {
		if b.fs.disk[b.name] != b.file {
			return errors.New("NotReadableError")
		}
		copy(p, b.data)
		return nil
	})
}

// Join reads blobs into one slice.
func Join(parts ...blob.Blob) ([]byte, error) { return Append(nil, parts...) }

// Append is Join onto the end of data.
func Append(data []byte, parts ...blob.Blob) ([]byte, error) {
	if need := int(concatenated(parts).Len()); cap(data)-len(data) < need {
		data = append(make([]byte, 0, max(len(data)+need, 4*len(data))), data...)
	}
	for _, part := range parts {
		end := len(data) + int(part.Len())
		if err := part.CopyTo(data[len(data):end]); err != nil {
			return data, err
		}
		data = data[:end]
	}
	return data, nil
}
