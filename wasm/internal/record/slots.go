package record

import (
	"errors"
	"io/fs"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
)

// Files is where Slots keeps its two files.
type Files interface {
	ReadFile(name string) ([]byte, error)
	WriteFile(name string, data []byte) error
	// RemoveFile succeeds if there is no such file.
	RemoveFile(name string) error
}

// Slots keeps a record in two files, name.0 and name.1, and writes them in turn, so that a torn
// write leaves the state before it. The first field is the count of writes. Calls must not overlap.
type Slots struct {
	Files Files
	Name  string
	count int64
}

func (s *Slots) file(count int64) string { return s.Name + [2]string{".0", ".1"}[count&1] }

// Count is the number of writes so far.
func (s *Slots) Count() int64 { return s.count }

// Skip has the next write count past count, and still spare the newest record.
func (s *Slots) Skip(count int64) { s.count += (count - s.count + 1) &^ 1 }

// Load passes the newest intact record to decode, if there is one.
func (s *Slots) Load(decode func(*Reader)) error {
	var newest *Reader
	for slot := range int64(2) {
		data, err := s.Files.ReadFile(s.file(slot))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		reader, err := Open(data)
		if errors.Is(err, footer.ErrNewer) {
			return err
		}
		if err != nil {
			continue
		}
		if count := reader.Int(); count > s.count {
			newest, s.count = reader, count
		}
	}
	if newest == nil {
		return nil
	}
	decode(newest)
	return newest.Err()
}

// Save writes what encode gives over the older record.
func (s *Slots) Save(encode func(*Writer)) error {
	w := NewWriter()
	w.Int(s.count + 1)
	encode(w)
	data := w.Seal()
	if len(data) > MaxBytes {
		return errors.New(s.Name + " would exceed the limit of 64 MiB")
	}
	if err := s.Files.WriteFile(s.file(s.count+1), data); err != nil {
		return err
	}
	s.count++
	return nil
}

// RemoveOlder removes the slot that the next Save would write, and with it all trace of earlier states.
func (s *Slots) RemoveOlder() error { return s.Files.RemoveFile(s.file(s.count + 1)) }

// Remove removes the record, the older slot first.
func (s *Slots) Remove() error {
	if err := s.RemoveOlder(); err != nil {
		return err
	}
	if err := s.Files.RemoveFile(s.file(s.count)); err != nil {
		return err
	}
	s.count = 0
	return nil
}
