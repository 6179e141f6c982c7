package ticket

import (
	"errors"
	"io/fs"
	"strings"

	"github.com/buger/jsonparser"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
)

// FileName is in the store's root.
const FileName = "tickets"

// File is the tickets on disk. Revoking one voids them all, and the file must then be withdrawn before
// any other change reaches the disk. Its methods need the turn. Withdraw and Write must not overlap.
type File struct {
	Root disk.Dir

	text string
	// until holds, by key, when each ticket that may be on disk ends. While it is nil, there may be any.
	until map[string]int64
	void  bool
}

func parse(text string) map[string]int64 {
	until := map[string]int64{}
	for line := range strings.Lines(text) {
		data := []byte(line)
		if key, err := jsonparser.GetString(data, "key"); err == nil {
			until[key], _ = jsonparser.GetInt(data, "until")
		}
	}
	return until
}

// Read learns, once, which resources the file names, whichever edition wrote it.
func (f *File) Read() {
	if f.until != nil {
		return
	}
	data, err := f.Root.ReadFile(FileName)
	if f.until == nil { // or it was withdrawn meanwhile
		f.text, f.until = string(data), parse(string(data))
		f.void = f.void || err != nil && !errors.Is(err, fs.ErrNotExist)
	}
}

// Void reports whether the file waits to be withdrawn.
func (f *File) Void() bool { return f.void }

// Empty reports whether there are no tickets. It follows Read.
func (f *File) Empty() bool { return f.text == "" }

// Revoke voids the file if it may hold a ticket for key.
func (f *File) Revoke(key string) {
	if _, named := f.until[key]; named || f.until == nil {
		f.void = true
	}
}

// Forget voids the file, whatever it holds.
func (f *File) Forget() { f.void = true }

// RevokeIf voids the file if any of its tickets is wrong. It follows Read.
func (f *File) RevokeIf(wrong func(key string, until int64) bool) {
	for key, until := range f.until {
		f.void = f.void || wrong(key, until)
	}
}

// Withdraw removes the file if it is void.
func (f *File) Withdraw() error {
	if !f.void {
		return nil
	}
	if err := f.Root.Remove(FileName); err != nil {
		return err
	}
	f.text, f.until, f.void = "", map[string]int64{}, false
	return nil
}

// Write saves what Issue has just returned. It follows Read.
func (f *File) Write(text string) error {
	if text == f.text {
		return nil
	}
	if f.void || text == "" {
		f.void = true
		return f.Withdraw()
	}
	// Until the write has ended, either text may be the one on disk.
	issued := parse(text)
	for key, until := range issued {
		f.until[key] = max(f.until[key], until)
	}
	if f.Root.Write(FileName, blob.Bytes(text)) != nil {
		f.void = true
		return f.Withdraw() // without tickets, a start is only slower
	}
	f.text, f.until = text, issued
	return nil
}
