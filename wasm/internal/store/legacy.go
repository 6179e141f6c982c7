package store

import (
	"errors"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
)

// legacyRoot is where @budarin/psw-plugin-opfs-serve-range keeps one whole file for each URL.
const legacyRoot = ".opfs-serve-range"

// importLegacy moves in the files that one of our folders takes. Others stay where they are, as do
// those that cannot be read or moved now: the next start tries them again.
func (s *Store) importLegacy() {
	legacy := s.dir
	legacy.Root = legacyRoot
	entries, _ := legacy.List(".")
	for _, entry := range entries {
		if isDirName(entry.Name()) && !entry.IsDir() {
			_ = s.adopt(legacy, entry.Name())
		}
	}
}

func (s *Store) adopt(legacy disk.Dir, name string) error {
	read, footerLen, err := s.readLegacy(legacy, name)
	if err != nil {
		return err
	}
	key, folder := s.config.Router.Place(read.URL)
	if folder == "" || s.isForeign(dirName(key)) {
		return nil
	}
	if read.Pinned {
		s.Pin(key, true)
		if err := s.Pins.Flush(); err != nil {
			return err
		}
	}
	if s.Current(key).Complete() {
		return legacy.Remove(name)
	}

	v := s.Begin(key, folder, read.Representation, false)
	res := v.Resource
	f := &file{version: v, extents: read.Extents, format: footer.Format, footerLen: footerLen, stamp: v.id, read: true}
	if 0 < read.LastAccessed && read.LastAccessed < res.Accessed.UnixMilli() {
		res.Accessed = time.UnixMilli(read.LastAccessed)
		f.stamp = res.Accessed.UnixMicro()
	}
	err = s.gated(func() error {
		if err := errors.Join(s.emptyTrash(), s.markFolder(res)); err != nil {
			return err
		}
		if err := s.makeFolder(res); err != nil {
			return err
		}
		return s.dir.Adopt(legacy, name, f.path())
	})
	if err == nil && !v.Gone && v.add(f) {
		s.used += f.size()
		s.Changed()
	}
	return err
}

func (s *Store) readLegacy(legacy disk.Dir, name string) (read footer.Footer, footerLen int64, err error) {
	whole, err := legacy.Open(name)
	if err != nil {
		return read, 0, err
	}
	end := whole.Len()
	if end < footer.TrailerBytes {
		return read, 0, footer.ErrDamaged
	}
	trailer, err := legacy.Copy(whole.Slice(end-footer.TrailerBytes, end))
	if err != nil {
		return read, 0, err
	}
	if footerLen = footer.Len(trailer); footerLen > min(end, footer.MaxBytes) {
		return read, 0, footer.ErrDamaged
	}
	read, err = s.readFooter(whole.Slice(end-footerLen, end))
	if err == nil && (!read.Legacy || read.Size != end-footerLen) {
		err = footer.ErrDamaged
	}
	return read, footerLen, err
}
