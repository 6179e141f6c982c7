package volume

import (
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/sha256"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

const (
	formatFile = "format"
	bundlesDir = "bundles"
	// locatorFile has the name that format 2 gave it.
	locatorFile = "directory"
	// writtenNote is an empty file in the directory of a resource whose Written is set.
	writtenNote = "written"
	// swapSuffix ends the files that Chromium leaves when a write is cut off.
	swapSuffix = ".crswap"
)

// DirName names the directory of a resource.
func DirName(key string) string {
	sum := sha256.Sum256([]byte(key))
	return hex.EncodeToString(sum[:])
}

func isDirName(name string) bool {
	return len(name) == 2*sha256.Size && strings.Trim(name, "0123456789abcdef") == ""
}

// numbered returns "f" and the numbers, joined by hyphens. The first is the format.
func numbered(numbers ...int64) string {
	var name []byte
	for _, number := range numbers {
		name = strconv.AppendInt(append(name, '-'), number, 10)
	}
	name[0] = 'f'
	return string(name)
}

// parseNumbered reads count numbers, with 0 for any that is not one. It fails with footer.ErrNewer.
func parseNumbered(name string, count int) (numbers []int64, err error) {
	stem, _, _ := strings.Cut(strings.TrimPrefix(name, "f"), ".")
	numbers = make([]int64, count)
	for i, field := range strings.SplitN(stem, "-", count) {
		numbers[i], _ = httprange.Number(field)
	}
	if strings.HasPrefix(name, "f") && numbers[0] > footer.Format {
		return nil, footer.ErrNewer
	}
	return numbers, nil
}

// spanName is "f<format>-<version>-<offset>-<body length>-<footer length>.span". A file made from
// smaller ones ends in ".pack", and only its footer tells where its bytes belong.
func spanName(s stored.Span) string {
	stem := numbered(s.Format, s.VersionID, s.Extents[0].Start, s.BodyLen(), s.FooterLen)
	if s.Pack {
		return stem + ".pack"
	}
	return stem + ".span"
}

// parseSpanName fails with footer.ErrNewer or footer.ErrDamaged.
func parseSpanName(name string) (stored.Span, error) {
	n, err := parseNumbered(name, 5)
	if err != nil {
		return stored.Span{}, err
	}
	s := stored.Span{Format: n[0], VersionID: n[1], Extents: []span.Range{{Start: n[2], End: n[2] + n[3]}}, FooterLen: n[4], Pack: strings.HasSuffix(name, ".pack")}
	if spanName(s) != name || s.Format < 1 || s.FooterLen > footer.MaxBytes {
		return s, footer.ErrDamaged
	}
	return s, nil
}

// name is "f<format>-<id>-<length of the bodies>-<length of the footers>.pack".
func (b *bundle) name() string { return numbered(b.format, b.id, b.bodyLen, b.footersLen) + ".pack" }

// parseBundleName fails with footer.ErrNewer or footer.ErrDamaged.
func parseBundleName(name string) (*bundle, error) {
	n, err := parseNumbered(name, 4)
	if err != nil {
		return nil, err
	}
	b := &bundle{format: n[0], id: n[1], bodyLen: n[2], footersLen: n[3]}
	if b.name() != name || b.format < 2 || b.id == 0 || b.footersLen == 0 || b.size() > MaxBundleBytes {
		return nil, footer.ErrDamaged
	}
	return b, nil
}

// A type note is an empty file, "type-<version>-<stamp>-<media type in hex>". It corrects the footers.
func typeNotePrefix(version int64) string { return "type-" + strconv.FormatInt(version, 10) + "-" }

// correctedType returns the type in the last of a version's notes. The names must be sorted.
func correctedType(names []string, v stored.Version) string {
	for _, name := range names {
		if rest, isNote := strings.CutPrefix(name, typeNotePrefix(v.ID)); isNote {
			_, text, _ := strings.Cut(rest, "-")
			if decoded, err := hex.DecodeString(text); err == nil {
				v.Type = string(decoded)
			}
		}
	}
	return v.Type
}
