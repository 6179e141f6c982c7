//go:build js && wasm

package main

import (
	"errors"
	"runtime"
	"sync/atomic"
	"syscall/js"

	"github.com/opfs-range-cache/opfs-range-cache/internal/promise"
	"github.com/opfs-range-cache/opfs-range-cache/opfs"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
)

// view is a blob.Blob: part of a Uint8Array or of a Blob.
type view struct {
	source     js.Value
	start, end int64
	modified   int64
}

func (v view) Len() int64 { return v.end - v.start }

func (v view) Slice(start, end int64) blob.Blob {
	return view{v.source, v.start + start, v.start + end, v.modified}
}

func (v view) Cut() blob.Blob {
	return view{host.Call("cut", v.source, v.start, v.end), 0, v.Len(), v.modified}
}

func (v view) Modified() int64 { return v.modified }

func (v view) Load() (blob.Blob, error) {
	array, err := promise.Call(host, "load", v.source, v.start, v.end)
	if err != nil {
		return nil, err
	}
	loaded := inMemory(array)
	if loaded.Len() != v.Len() {
		return nil, errors.New("the file became shorter while it was being read")
	}
	return loaded, nil
}

func (v view) CopyTo(p []byte) error {
	loaded, err := v.Load()
	if array, ok := loaded.(view); ok {
		js.CopyBytesToGo(p, array.source)
	}
	return err
}

// collectEvery bounds the bytes that dead handles keep alive. A handle is freed only when Go
// collects, and Go cannot see how much is behind one, so we count that for it.
const collectEvery = 32 << 20

var sinceCollection atomic.Int64

func inMemory(source js.Value) view {
	length := source.Get("length")
	if length.IsUndefined() {
		length = source.Get("size")
	}
	v := view{source: source, end: int64(length.Int())}
	if sinceCollection.Add(v.end) > collectEvery {
		sinceCollection.Store(0)
		go runtime.GC()
	}
	return v
}

// flatten gives the Parts of sw/parts.ts.
func flatten(parts ...blob.Blob) []any {
	flat := make([]any, 0, 3*len(parts))
	for _, part := range parts {
		switch part := part.(type) {
		case view:
			flat = append(flat, part.source, part.start, part.end)
		case blob.Bytes:
			flat = append(flat, opfs.Bytes(part), 0, len(part))
		}
	}
	return flat
}

// files is the blob.FS over OPFS.
type files struct{ *opfs.FS }

func newFiles() files {
	root := opfs.New()
	root.OnWriter = func(writable js.Value) func() {
		host.Get("writers").Call("add", writable)
		return func() { host.Get("writers").Call("delete", writable) }
	}
	return files{root}
}

func (f files) OpenBlob(name string) (blob.Blob, error) {
	file, err := f.FS.OpenBlob(name)
	if err != nil {
		return nil, err
	}
	return view{source: file, end: int64(file.Get("size").Float()), modified: int64(file.Get("lastModified").Float())}, nil
}

func (files) Concat(parts []blob.Blob) blob.Blob {
	joined := host.Call("join", flatten(parts...))
	return view{source: joined, end: int64(joined.Get("size").Float())}
}

func (f files) WriteBlobs(name string, parts []blob.Blob) error {
	if len(parts) == 0 {
		return f.FS.WriteBlobs(name)
	}
	joined, err := promise.Try(host, "join", flatten(parts...))
	if err != nil {
		return err
	}
	return f.FS.WriteBlobs(name, joined)
}
