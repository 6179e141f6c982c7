// Package volume keeps bodies on disk, under one root: as span files in a directory for each
// resource, or together in bundles. No other package touches those files. docs/format.md has the layout.
//
// A volume is told which spans are in use, and counts every byte until it has been removed. It knows
// nothing of recency, pins or the budget. Every method needs the turn, and those that do I/O give it up.
package volume

import (
	"errors"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

// Config is what a volume is made with.
type Config struct {
	Root   disk.Dir
	Stamps *event.Stamps
	// Place gives the key and the folder of the URL in an imported file's footer.
	Place func(url string) (key, folder string)
	// BeforeChange is called before resources' directories change. If it fails, they do not.
	BeforeChange func(dirs ...string) error
}

// Volume has the methods that change nothing on disk.
type Volume struct {
	config Config
	root   disk.Dir
	// used counts the spans that are in use, in the trash or being written, and whole bundles.
	used int64
	// dirs holds the directories that may exist, by name, and trash those of them with something to remove.
	dirs, trash map[string]*directory
	// unread holds the directories that are of a newer format or failed to be scanned, and why.
	unread map[string]error
	bundles
	locator locator
}

// Writer has the methods that change the disk. Their calls must not overlap.
type Writer struct{ v *Volume }

// New touches no file.
func New(config Config) (*Volume, Writer) {
	v := &Volume{
		config: config, root: config.Root, dirs: map[string]*directory{}, trash: map[string]*directory{}, unread: map[string]error{},
		bundles: bundles{byID: map[int64]*bundle{}, holed: map[int64]*bundle{}, unscanned: map[int64]*bundle{}},
	}
	return v, Writer{v}
}

// IsDamage tells a file that is missing or wrong from storage that merely failed to answer, which
// is no reason to drop anything.
func IsDamage(err error) bool {
	return errors.Is(err, footer.ErrDamaged) || errors.Is(err, fs.ErrNotExist)
}

// Used is the size of all spans and bundles that are on disk or being written.
func (v *Volume) Used() int64 { return v.used }

// HasDir reports whether key may have a directory.
func (v *Volume) HasDir(key string) bool {
	dir := DirName(key)
	return v.dirs[dir] != nil || v.unread[dir] != nil
}

// Unreadable returns why key's directory has not been read, or nil.
func (v *Volume) Unreadable(key string) error {
	if len(v.unread) == 0 {
		return nil
	}
	return v.unread[DirName(key)]
}

// Disown has key's directory left as it is, since a newer format has written to it.
func (v *Volume) Disown(key string) { v.unread[DirName(key)] = footer.ErrNewer }

// Claim counts the files of a resource that was found on disk as in use.
func (v *Volume) Claim(found stored.Resource) {
	for _, version := range found.Versions {
		for _, f := range version.Files {
			v.claim(found.Key, f.Span)
		}
	}
	if !found.Written.IsZero() && found.Bundle() == 0 {
		v.directory(DirName(found.Key)).written = true
	}
}

func (v *Volume) claim(key string, s stored.Span) {
	if s.Bundle != 0 {
		v.byID[s.Bundle].claim(key, s)
		return
	}
	v.directory(DirName(key)).live++
	v.used += s.Size()
}

// Locate returns the directory, the name and the size of the file that holds a span that is in use.
func (v *Volume) Locate(key string, s stored.Span) (dir, name string, size int64) {
	if b := v.byID[s.Bundle]; b != nil {
		return bundlesDir, b.name(), b.size()
	}
	return DirName(key), spanName(s), s.Size()
}

// Open returns a fresh handle to a span's body. It proves the file by its footer, unless the file is
// as it was when the handle known, which may be nil, was opened.
func (v *Volume) Open(key string, s stored.Span, known blob.Blob) (blob.Blob, error) {
	dir, name, size := v.Locate(key, s)
	whole, err := v.openExact(dir+"/"+name, size)
	if err != nil {
		return nil, err
	}
	if known == nil || known.Modified() != whole.Modified() {
		footerAt := max(s.FooterAt, s.BodyLen())
		read, err := v.prove(s, whole.Slice(footerAt, footerAt+s.FooterLen))
		if err != nil {
			return nil, err
		}
		if read.URL != key || !slices.Equal(read.Extents, s.Extents) {
			return nil, footer.ErrDamaged
		}
	}
	return whole.Slice(s.At, s.At+s.BodyLen()), nil
}

func (v *Volume) openExact(path string, size int64) (blob.Blob, error) {
	whole, err := v.root.Open(path)
	if err == nil && whole.Len() != size {
		return nil, footer.ErrDamaged
	}
	return whole, err
}

// prove checks that a file's footer agrees with its name. The URL in the footer that it returns is the key.
func (v *Volume) prove(named stored.Span, tail blob.Blob) (footer.Footer, error) {
	read, err := v.readFooter(tail)
	if err != nil {
		return read, err
	}
	if read.Legacy {
		read.URL, read.Folder = v.config.Place(read.URL)
		read.Version = named.VersionID
	}
	described := named
	described.VersionID, described.Extents = read.Version, read.Extents
	if spanName(described) != spanName(named) || !named.Pack && len(read.Extents) > 1 {
		return read, footer.ErrDamaged
	}
	return read, nil
}

func (v *Volume) readFooter(tail blob.Blob) (footer.Footer, error) {
	data, err := v.root.Copy(tail)
	if err != nil {
		return footer.Footer{}, err
	}
	return footer.Decode(data)
}

// Wiped takes a missing format file as the sign that the root has been emptied beneath us. What was
// of a newer format may have gone too, and so becomes Unscanned.
func (v *Volume) Wiped() (bool, error) {
	_, err := v.root.Open(formatFile)
	if errors.Is(err, fs.ErrNotExist) {
		for dir := range v.unread {
			v.unread[dir] = err
		}
		return true, nil
	}
	return false, err
}

// ClaimFormat checks the format file, and writes it if it is older, missing or torn.
func (w Writer) ClaimFormat() error {
	data, err := w.v.root.ReadFile(formatFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	switch format, _ := httprange.Number(strings.TrimSpace(string(data))); {
	case format > footer.Format:
		return footer.ErrNewer
	case format == footer.Format:
		return nil
	}
	w.v.locator.stale = w.v.locator.stale || len(w.v.byID) > 0
	if err := w.v.root.Mkdir("."); err != nil {
		return err
	}
	return w.v.root.Write(formatFile, blob.Bytes(strconv.Itoa(footer.Format)))
}

// ListRoot returns the resources' directories and the names of all else. It removes swap files.
func (w Writer) ListRoot() (dirs map[string]bool, others []string, err error) {
	entries, err := w.v.root.List(".")
	dirs = map[string]bool{}
	for _, entry := range entries {
		switch name := entry.Name(); {
		case isDirName(name) && entry.IsDir():
			dirs[name] = true
		case strings.HasSuffix(name, swapSuffix):
			_ = w.v.root.Remove(name) // it harms nothing but the quota
		default:
			others = append(others, name)
		}
	}
	return dirs, others, err
}
