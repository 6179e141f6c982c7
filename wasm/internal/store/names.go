package store

import (
	"crypto/sha256"
	"encoding/hex"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
)

const (
	formatFile    = "format"
	catalogFile   = "catalog"
	bundlesDir    = "bundles"
	directoryFile = "directory"
	ticketsFile   = "tickets"
	// writtenFile is an empty file in the folder of a resource whose Written is set.
	writtenFile  = "written"
	markerSuffix = ".dirty"
	// swapSuffix ends the files that Chromium leaves when a write is cut off.
	swapSuffix = ".crswap"
)

func dirName(key string) string {
	sum := sha256.Sum256([]byte(key))
	return hex.EncodeToString(sum[:])
}

func isDirName(name string) bool {
	return len(name) == 2*sha256.Size && strings.Trim(name, "0123456789abcdef") == ""
}

// spanName is "f<format>-<version>-<offset>-<body length>-<footer length>.span". A file made from
// smaller ones ends in ".pack", and only its footer tells where its bytes belong.
type spanName struct {
	format, version, offset, bodyLen, footerLen int64
	pack                                        bool
}

func (n spanName) String() string {
	name := []byte("f" + strconv.FormatInt(n.format, 10))
	for _, number := range [...]int64{n.version, n.offset, n.bodyLen, n.footerLen} {
		name = strconv.AppendInt(append(name, '-'), number, 10)
	}
	if n.pack {
		return string(name) + ".pack"
	}
	return string(name) + ".span"
}

// parseName fails with footer.ErrNewer or footer.ErrDamaged.
func parseName(name string) (spanName, error) {
	stem, ending, _ := strings.Cut(strings.TrimPrefix(name, "f"), ".")
	var numbers [5]int64
	for i, field := range strings.SplitN(stem, "-", len(numbers)) {
		numbers[i], _ = httprange.Number(field)
	}
	parsed := spanName{numbers[0], numbers[1], numbers[2], numbers[3], numbers[4], ending == "pack"}
	switch {
	case name[0] == 'f' && numbers[0] > footer.Format:
		return parsed, footer.ErrNewer
	case parsed.String() != name || parsed.format < 1 || parsed.footerLen > footer.MaxBytes:
		return parsed, footer.ErrDamaged
	}
	return parsed, nil
}
