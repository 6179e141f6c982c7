//go:build js && wasm

package opfs

import (
	"errors"
	"maps"
	"path"
	"strings"
	"syscall/js"

	"github.com/hack-pad/hackpadfs"
)

const maxHandles = 512

// kind is the method that gets such a handle.
type kind string

const (
	fileKind      kind = "getFileHandle"
	directoryKind kind = "getDirectoryHandle"
)

type handleKey struct {
	name string
	kind kind
}

// do runs one operation and wraps its error with the path. Someone else may have removed or replaced what a cached
// handle stood for, so a failed operation is tried once more with fresh handles.
func (f *FS) do(op, name string, operation func() error) error {
	if !hackpadfs.ValidPath(name) {
		return &hackpadfs.PathError{Op: op, Path: name, Err: hackpadfs.ErrInvalid}
	}
	remembered := f.remembers(name)
	err := operation()
	if err != nil && remembered && !errors.Is(err, ErrQuota) {
		top, _, _ := strings.Cut(name, "/")
		f.forget(top)
		err = operation()
	}
	if err != nil {
		return &hackpadfs.PathError{Op: op, Path: name, Err: err}
	}
	return nil
}

func (f *FS) remembers(name string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	_, found := f.handles[handleKey{name, fileKind}]
	for ; !found && name != "."; name = path.Dir(name) {
		_, found = f.handles[handleKey{name, directoryKind}]
	}
	return found
}

// forget drops the handles of name and of all below it.
func (f *FS) forget(name string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	below := name + "/"
	maps.DeleteFunc(f.handles, func(key handleKey, _ js.Value) bool { return key.name == name || strings.HasPrefix(key.name, below) })
}

// handle finds name, or with create makes it in a parent that exists.
func (f *FS) handle(name string, want kind, create bool) (js.Value, error) {
	if name == "." {
		if want == fileKind {
			return js.Undefined(), hackpadfs.ErrIsDir
		}
		return f.rootHandle()
	}
	key := handleKey{name, want}
	f.mu.Lock()
	found, remembered := f.handles[key]
	f.mu.Unlock()
	if remembered && !create {
		return found, nil
	}

	parent, err := f.handle(path.Dir(name), directoryKind, false)
	if err != nil {
		return parent, err
	}
	args := []any{path.Base(name)}
	if create {
		args = append(args, map[string]any{"create": true})
	}
	switch found, err = call(parent, string(want), args...); {
	case errors.Is(err, errWrongKind) && want == fileKind:
		return found, hackpadfs.ErrIsDir
	case errors.Is(err, errWrongKind):
		return found, hackpadfs.ErrNotDir
	case err != nil:
		return found, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.handles) >= maxHandles {
		clear(f.handles)
	}
	f.handles[key] = found
	return found, nil
}

func (f *FS) rootHandle() (js.Value, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.root.Truthy() {
		return f.root, nil
	}
	storage := js.Global().Get("navigator").Get("storage")
	if !storage.Truthy() || !storage.Get("getDirectory").Truthy() {
		return f.root, ErrUnavailable
	}
	root, err := call(storage, "getDirectory")
	if err == nil {
		f.root = root
	}
	return root, err
}
