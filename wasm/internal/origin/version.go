package origin

import (
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
)

// Verdict is how two responses' versions compare.
type Verdict int

// Only bytes of the Same version may be joined.
const (
	Unknown Verdict = iota
	Same
	Different
)

// Compare treats any difference as a new version, except that equal strong ETags outweigh dates, which differ
// between servers. Equal weak ETags alone do not prove equal bytes.
func Compare(a, b httprange.Representation) Verdict {
	tagged := a.ETag != "" && b.ETag != ""
	dated := a.LastModified != "" && b.LastModified != ""
	switch {
	case a.Size >= 0 && b.Size >= 0 && a.Size != b.Size:
		return Different
	case a.Source != httprange.Unrecorded && b.Source != httprange.Unrecorded && a.Source.Foreign() != b.Source.Foreign():
		return Different // or another origin could add its bytes to a file of ours
	case tagged && uncoded(a.ETag) != uncoded(b.ETag):
		return Different
	case httprange.IsStrong(a.ETag) && httprange.IsStrong(b.ETag):
		return Same
	case !dated:
		return Unknown
	case a.LastModified == b.LastModified:
		return Same
	default:
		return Different
	}
}

// uncoded undoes what servers do to an ETag when they compress: nginx weakens it, and Apache and
// Caddy add the coding's name.
func uncoded(etag string) string {
	etag = strings.Trim(strings.TrimPrefix(etag, "W/"), `"`)
	for _, suffix := range []string{"-gzip", "-br", "-zstd"} {
		etag = strings.TrimSuffix(etag, suffix)
	}
	return etag
}
