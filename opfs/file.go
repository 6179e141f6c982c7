//go:build js && wasm

package opfs

import (
	"errors"
	"io"
	"sync"
	"syscall"
	"syscall/js"

	"github.com/hack-pad/hackpadfs"
)

var _ interface {
	hackpadfs.ReadWriterFile
	hackpadfs.ReaderAtFile
	hackpadfs.WriterAtFile
	hackpadfs.SeekerFile
	hackpadfs.SyncerFile
	hackpadfs.TruncaterFile
	hackpadfs.DirReaderFile
} = (*file)(nil)

var errNegativeOffset = errors.New("negative offset")

// file is an open file or directory.
//
// Writes go to a private copy, which takes the file's place at Sync, at Close, and before this
// file is read. Making that copy costs as much as the file is long, so write first and read after.
type file struct {
	fs    *FS
	name  string
	flag  int
	isDir bool

	mu       sync.Mutex
	closed   bool
	offset   int64
	writable js.Value
	// handle is the one that made writable.
	handle js.Value
	// size counts the writes in writable, while there is one.
	size int64
	// unread is what ReadDir has yet to return, once listed.
	unread []hackpadfs.DirEntry
	listed bool
}

func (f *file) do(op string, operation func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := hackpadfs.ErrClosed
	if !f.closed {
		err = operation()
	}
	if err == nil || errors.Is(err, io.EOF) {
		return err
	}
	var named *hackpadfs.PathError
	if errors.As(err, &named) {
		err = named.Err
	}
	return &hackpadfs.PathError{Op: op, Path: f.name, Err: err}
}

func (f *file) commit() (err error) {
	if f.writable.Truthy() {
		_, err = commit(f.handle, f.writable)
		f.writable = js.Undefined()
	}
	return err
}

func (f *file) Sync() error { return f.do("sync", f.commit) }

func (f *file) Close() error {
	return f.do("close", func() error {
		f.closed = true
		return f.commit()
	})
}

func (f *file) Stat() (found hackpadfs.FileInfo, err error) {
	err = f.do("stat", func() (err error) {
		if err = f.commit(); err == nil {
			found, err = f.fs.Stat(f.name)
		}
		return err
	})
	return found, err
}

func (f *file) Read(p []byte) (n int, err error) {
	err = f.do("read", func() (err error) {
		n, err = f.readAt(p, f.offset)
		if f.offset += int64(n); n > 0 {
			return nil
		}
		return err
	})
	return n, err
}

func (f *file) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.do("readat", func() (err error) {
		n, err = f.readAt(p, offset)
		return err
	})
	return n, err
}

func (f *file) readAt(p []byte, offset int64) (int, error) {
	switch {
	case offset < 0:
		return 0, errNegativeOffset
	case f.flag&hackpadfs.FlagWriteOnly != 0:
		return 0, syscall.EBADF
	}
	if err := f.commit(); err != nil {
		return 0, err
	}
	snapshot, err := f.fs.OpenBlob(f.name)
	if err != nil {
		return 0, err
	}
	n := int(min(int64(len(p)), max(int64(snapshot.Get("size").Float())-offset, 0)))
	if n > 0 {
		if err := ReadBlob(snapshot, p[:n], offset); err != nil {
			return 0, err
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f *file) Write(p []byte) (n int, err error) {
	err = f.do("write", func() error {
		if err := f.begin(); err != nil {
			return err
		}
		if f.flag&hackpadfs.FlagAppend != 0 {
			f.offset = f.size
		}
		if err := f.writeAt(p, f.offset); err != nil {
			return err
		}
		n, f.offset = len(p), f.offset+int64(len(p))
		return nil
	})
	return n, err
}

func (f *file) WriteAt(p []byte, offset int64) (int, error) {
	err := f.do("writeat", func() error {
		if offset < 0 {
			return errNegativeOffset
		}
		if err := f.begin(); err != nil {
			return err
		}
		return f.writeAt(p, offset)
	})
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

// begin makes the private copy, if there is none.
func (f *file) begin() error {
	if f.flag&(hackpadfs.FlagWriteOnly|hackpadfs.FlagReadWrite) == 0 {
		return syscall.EBADF
	}
	if f.writable.Truthy() {
		return nil
	}
	return f.fs.do("open", f.name, func() error {
		found, err := f.fs.stat(f.name)
		if err != nil {
			return err
		}
		if f.handle, err = f.fs.handle(f.name, fileKind, false); err == nil {
			f.size = found.size
			f.writable, err = call(f.handle, "createWritable", map[string]any{"keepExistingData": true})
		}
		return err
	})
}

func (f *file) writeAt(p []byte, offset int64) error {
	if offset > f.size { // not every engine writes past the end
		if err := f.resize(offset); err != nil {
			return err
		}
	}
	_, err := call(f.writable, "write", map[string]any{"type": "write", "position": offset, "data": Bytes(p)})
	f.size = max(f.size, offset+int64(len(p)))
	return err
}

func (f *file) resize(size int64) error {
	_, err := call(f.writable, "truncate", size)
	f.size = size
	return err
}

func (f *file) Truncate(size int64) error {
	return f.do("truncate", func() error {
		if size < 0 {
			return hackpadfs.ErrInvalid
		}
		if err := f.begin(); err != nil {
			return err
		}
		return f.resize(size)
	})
}

func (f *file) Seek(offset int64, whence int) (int64, error) {
	err := f.do("seek", func() error {
		switch whence {
		case io.SeekStart:
		case io.SeekCurrent:
			offset += f.offset
		case io.SeekEnd:
			if !f.writable.Truthy() {
				found, err := f.fs.Stat(f.name)
				if err != nil {
					return err
				}
				f.size = found.Size()
			}
			offset += f.size
		default:
			return hackpadfs.ErrInvalid
		}
		if offset < 0 {
			return hackpadfs.ErrInvalid
		}
		f.offset = offset
		return nil
	})
	if err != nil {
		return 0, err
	}
	return offset, nil
}

func (f *file) ReadDir(n int) (entries []hackpadfs.DirEntry, err error) {
	err = f.do("readdir", func() (err error) {
		if !f.isDir {
			return hackpadfs.ErrNotDir
		}
		if !f.listed {
			if f.unread, err = f.fs.ReadDir(f.name); err != nil {
				return err
			}
			f.listed = true
		}
		count := len(f.unread)
		if n > 0 && count == 0 {
			return io.EOF
		} else if n > 0 {
			count = min(count, n)
		}
		entries, f.unread = f.unread[:count], f.unread[count:]
		return nil
	})
	return entries, err
}
