//go:build js && wasm

package opfs

import (
	"path"
	"time"

	"github.com/hack-pad/hackpadfs"
)

type info struct {
	name  string
	isDir bool
	// modified is in milliseconds since the epoch. Directories have no time.
	size, modified int64
}

func (i info) Name() string       { return i.name }
func (i info) Size() int64        { return i.size }
func (i info) ModTime() time.Time { return time.UnixMilli(i.modified) }
func (i info) IsDir() bool        { return i.isDir }
func (i info) Sys() any           { return nil }

func (i info) Mode() hackpadfs.FileMode {
	if i.isDir {
		return hackpadfs.ModeDir | 0o777
	}
	return 0o666
}

type entry struct {
	fs    *FS
	path  string
	isDir bool
}

func (e entry) Name() string                      { return path.Base(e.path) }
func (e entry) IsDir() bool                       { return e.isDir }
func (e entry) Type() hackpadfs.FileMode          { return info{isDir: e.isDir}.Mode().Type() }
func (e entry) Info() (hackpadfs.FileInfo, error) { return e.fs.Stat(e.path) }
