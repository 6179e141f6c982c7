package volume

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

// legacyRoot is where @budarin/psw-plugin-opfs-serve-range keeps one whole file for each URL.
const legacyRoot = ".opfs-serve-range"

// Legacy is one of that package's files.
type Legacy struct {
	footer.Footer
	name      string
	footerLen int64
}

func (v *Volume) legacyDir() disk.Dir {
	dir := v.root
	dir.Root = legacyRoot
	return dir
}

// LegacyFiles yields those that can be read.
func (v *Volume) LegacyFiles(yield func(Legacy) bool) {
	entries, _ := v.legacyDir().List(".")
	for _, entry := range entries {
		if !isDirName(entry.Name()) || entry.IsDir() {
			continue
		}
		if found, ok := v.readLegacy(entry.Name()); ok && !yield(found) {
			return
		}
	}
}

func (v *Volume) readLegacy(name string) (found Legacy, ok bool) {
	whole, err := v.legacyDir().Open(name)
	if err != nil || whole.Len() < footer.TrailerBytes {
		return found, false
	}
	end := whole.Len()
	trailer, err := v.root.Copy(whole.Slice(end-footer.TrailerBytes, end))
	footerLen := footer.Len(trailer)
	if err != nil || footerLen > min(end, footer.MaxBytes) {
		return found, false
	}
	read, err := v.readFooter(whole.Slice(end-footerLen, end))
	return Legacy{read, name, footerLen}, err == nil && read.Legacy && read.Size == end-footerLen
}

// Import moves the file into key's directory, as the one span of a version. It is then in use.
func (w Writer) Import(found Legacy, key string, version int64) (stored.Span, error) {
	s := stored.Span{VersionID: version, Extents: found.Extents, Format: footer.Format, FooterLen: found.footerLen}
	return s, w.createSpan(key, s, func(path string) error { return w.v.root.Adopt(w.v.legacyDir(), found.name, path) })
}

// RemoveLegacy removes the file.
func (w Writer) RemoveLegacy(found Legacy) error { return w.v.legacyDir().Remove(found.name) }
