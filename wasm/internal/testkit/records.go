package testkit

import (
	"io/fs"
	"maps"
)

// Records is a record.Files in memory, with no delays.
type Records struct {
	Files map[string][]byte
	// Fail, if set, is the error of each write, which then leaves half of its bytes.
	Fail error
	// Written counts the bytes of all writes.
	Written int
}

// Copy returns the files as a new worker would find them.
func (r *Records) Copy() *Records { return &Records{Files: maps.Clone(r.Files)} }

// ReadFile implements record.Files.
func (r *Records) ReadFile(name string) ([]byte, error) {
	if data, found := r.Files[name]; found {
		return data, nil
	}
	return nil, fs.ErrNotExist
}

// WriteFile implements record.Files.
func (r *Records) WriteFile(name string, data []byte) error {
	if r.Files == nil {
		r.Files = map[string][]byte{}
	}
	if r.Fail != nil {
		data = data[:len(data)/2]
	}
	r.Files[name], r.Written = data, r.Written+len(data)
	return r.Fail
}

// RemoveFile implements record.Files.
func (r *Records) RemoveFile(name string) error {
	delete(r.Files, name)
	return nil
}
