//go:build js && wasm

// These tests need real OPFS. e2e/opfs.test.mjs runs them in a service worker.
package opfs_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"syscall/js"
	"testing"
	"testing/iotest"
	"time"

	"github.com/hack-pad/hackpadfs"
	"github.com/hack-pad/hackpadfs/fstest"

	"github.com/opfs-range-cache/opfs-range-cache/internal/promise"
	"github.com/opfs-range-cache/opfs-range-cache/opfs"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func ok(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

var directories atomic.Int64

func emptyDirectory() js.Value {
	root := must(promise.Call(js.Global().Get("navigator").Get("storage"), "getDirectory"))
	return must(promise.Call(root, "getDirectoryHandle", fmt.Sprint(directories.Add(1)), map[string]any{"create": true}))
}

// setUp adds what fstest needs to prepare files, and OPFS does not have.
type setUp struct{ *opfs.FS }

func (setUp) Chmod(string, hackpadfs.FileMode) error     { return nil }
func (setUp) Chtimes(string, time.Time, time.Time) error { return nil }

func TestConformance(t *testing.T) {
	options := fstest.FSOptions{
		Name: "opfs",
		Setup: fstest.TestSetupFunc(func(testing.TB) (fstest.SetupFS, func() hackpadfs.FS) {
			files := opfs.At(emptyDirectory())
			return setUp{files}, func() hackpadfs.FS { return files }
		}),
	}
	fstest.FS(t, options)
	fstest.File(t, options)
}

func TestReadAt(t *testing.T) {
	files, content := opfs.At(emptyDirectory()), []byte("0123456789")
	ok(t, files.WriteFile("a", content, 0))
	file := must(files.Open("a"))
	for _, row := range []struct {
		offset int64
		length int
		want   string
		err    error
	}{
		{0, 10, "0123456789", nil},
		{3, 4, "3456", nil},
		{8, 4, "89", io.EOF},
		{10, 1, "", io.EOF},
		{1<<32 + 2, 1, "", io.EOF},
		{5, 0, "", nil},
	} {
		got := make([]byte, row.length)
		n, err := hackpadfs.ReadAtFile(file, got, row.offset)
		if string(got[:n]) != row.want || !errors.Is(err, row.err) {
			t.Errorf("%+v: got %q, %v", row, got[:n], err)
		}
	}
	// ReadAt has not moved the offset, and agrees with Read and Seek.
	ok(t, iotest.TestReader(file, content))
	ok(t, file.Close())
	if _, err := hackpadfs.ReadAtFile(file, content, 0); !errors.Is(err, hackpadfs.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestBlobsPassWithoutACopy(t *testing.T) {
	files := opfs.At(emptyDirectory())
	ok(t, files.WriteBlobs("a", opfs.Bytes([]byte("head "))))
	ok(t, files.WriteBlobs("b", must(files.OpenBlob("a")), opfs.Bytes([]byte("tail"))))
	if got := must(hackpadfs.ReadFile(files, "b")); !bytes.Equal(got, []byte("head tail")) {
		t.Errorf("got %q", got)
	}
}

func TestChangesMadeByOthersAreSeen(t *testing.T) {
	directory := emptyDirectory()
	ours, theirs := opfs.At(directory), opfs.At(directory)
	ok(t, ours.MkdirAll("d/e", 0))
	ok(t, ours.WriteFile("d/e/a", []byte("old"), 0))
	ok(t, theirs.RemoveAll("d"))
	if _, err := ours.OpenBlob("d/e/a"); !errors.Is(err, hackpadfs.ErrNotExist) {
		t.Errorf("after removal: %v", err)
	}
	ok(t, ours.MkdirAll("d/e", 0))
	ok(t, theirs.WriteFile("d/e/b", []byte("new"), 0))
	ok(t, ours.WriteFile("d/e/a", []byte("old"), 0))
	ok(t, theirs.Rename("d/e/b", "d/e/a"))
	if got := must(hackpadfs.ReadFile(ours, "d/e/a")); string(got) != "new" {
		t.Errorf("got %q", got)
	}
}

func TestExceptionsBecomeErrors(t *testing.T) {
	for name, want := range map[string]error{"QuotaExceededError": opfs.ErrQuota, "SecurityError": hackpadfs.ErrPermission} {
		refusing := js.Global().Get("Object").New()
		refusing.Set("getFileHandle", js.Global().Get("Function").New(`return Promise.reject(new DOMException("no", "`+name+`"))`))
		if err := opfs.At(refusing).WriteFile("a", nil, 0); !errors.Is(err, want) {
			t.Errorf("%s became %v", name, err)
		}
	}
}

// WebKit's close resolves whether or not the bytes reach the file.
func TestAWriteThatDoesNotReachItsFileFails(t *testing.T) {
	directory := emptyDirectory()
	ok(t, opfs.At(directory).WriteFile("source", []byte("four"), 0))
	source := must(opfs.At(directory).OpenBlob("source"))
	cutShort := js.Global().Get("Function").New("directory", `return {
		async getFileHandle(...args) {
			const handle = await directory.getFileHandle(...args);
			const writable = await handle.createWritable();
			const close = writable.close.bind(writable);
			writable.close = () => writable.truncate(3).then(close);
			return Object.assign(handle, { createWritable: async () => writable });
		},
	}`).Invoke(directory)
	for i, part := range []js.Value{source, opfs.Bytes([]byte("four")), opfs.Bytes([]byte("four")).Get("buffer")} {
		if err := opfs.At(cutShort).WriteBlobs(fmt.Sprint(i), part); !errors.Is(err, io.ErrShortWrite) {
			t.Errorf("part %d: %v", i, err)
		}
	}
}

// Chromium locks an entry for each removal, even one that is not there.
func TestAnyNumberMayRemoveOneEntry(t *testing.T) {
	directory := emptyDirectory()
	ok(t, opfs.At(directory).WriteFile("a", []byte("x"), 0))
	var removers sync.WaitGroup
	for range 100 {
		removers.Go(func() {
			if err := opfs.At(directory).Remove("a"); err != nil && !errors.Is(err, hackpadfs.ErrNotExist) {
				t.Error(err)
			}
		})
	}
	removers.Wait()
	if _, err := opfs.At(directory).Stat("a"); !errors.Is(err, hackpadfs.ErrNotExist) {
		t.Errorf("after removal: %v", err)
	}
}

func TestARefusedRenameKeepsItsTarget(t *testing.T) {
	files := opfs.At(emptyDirectory())
	ok(t, files.WriteFile("target", []byte("old"), 0))
	ok(t, files.WriteFile("source", []byte("new"), 0))
	writer := must(files.OpenFile("source", hackpadfs.FlagWriteOnly, 0))
	must(hackpadfs.WriteFile(writer, []byte("new")))
	want := "new" // an engine may move a file that is being written
	if err := files.Rename("source", "target"); err != nil {
		want = "old"
	}
	if got, err := hackpadfs.ReadFile(files, "target"); string(got) != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
	_ = writer.Close() // its file may have moved
}
