// Package manifest holds what HLS playlists and DASH MPDs have in common: segments, limits, errors,
// the decoding of their text and the resolving of their URLs. It does no I/O.
package manifest

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// Limits on what a manifest may ask of us.
const (
	// MaxBytes limits one playlist or MPD.
	MaxBytes = 16 << 20
	// MaxSegments limits a rendition, and also the files of a title.
	MaxSegments = 100_000
	// MaxURLBytes limits one URL, and maxListBytes those of a rendition together.
	MaxURLBytes  = 16 << 10
	maxListBytes = 32 << 20
	// MaxCodecsBytes is how much of a list of codecs is read.
	MaxCodecsBytes = 256
	// MaxSeconds is past the length of any title.
	MaxSeconds = 1e9
)

// Kind is what a rendition carries.
type Kind string

// Other is for what is never stored: thumbnails, trick play, and what we do not know.
const (
	Video Kind = "video"
	Audio Kind = "audio"
	Text  Kind = "text"
	Other Kind = ""
)

// Part is some bytes of a file. An empty Range stands for all of it.
type Part struct {
	URL   string
	Range span.Range
}

// Stretch is a run of time, in seconds.
type Stretch struct {
	Start float64 `json:"start"`
	End   float64 `json:"end"`
}

// Len is the number of seconds in s.
func (s Stretch) Len() float64 { return max(0, s.End-s.Start) }

// Intersect returns the time that is in both, which may be none.
func (s Stretch) Intersect(other Stretch) Stretch {
	return Stretch{max(s.Start, other.Start), min(s.End, other.End)}
}

// Segment is what a player fetches to play a stretch of one rendition.
type Segment struct {
	Part
	Stretch
	// Needs holds its keys and its init segment. Segments share the slice.
	Needs []Part
	// Gap marks one that players do not fetch.
	Gap bool
}

// Protection tells of the keys that cannot be stored with a title.
type Protection struct {
	// DRM marks a key that a licence server gives, or that the player finds by itself.
	DRM bool
	// KeyURI is the first such key that has a name, such as kms://… or skd://….
	KeyURI string
}

// AddKey notes the key at a resolved URL, and returns the file to store for it, if there is one.
func (p *Protection) AddKey(url string) []Part {
	if IsPlayersKey(url) {
		p.Merge(Protection{true, url})
	}
	if IsHTTP(url) {
		return []Part{{URL: url}}
	}
	return nil
}

// Merge adds what other tells.
func (p *Protection) Merge(other Protection) {
	if p.DRM = p.DRM || other.DRM; p.KeyURI == "" {
		p.KeyURI = other.KeyURI
	}
}

// IsPlayersKey reports whether a key's URI has a scheme that only the player can fetch.
func IsPlayersKey(uri string) bool {
	scheme, _ := cutScheme(uri)
	return scheme != "" && scheme != "http" && scheme != "https" && scheme != "data"
}

// List collects a rendition's segments, inside the limits.
type List struct {
	Segments []Segment
	// Work counts the bytes that were read or written to make their URLs.
	Work int
}

// Add appends s, whose URL is counted in Work already. It returns an Error at the given line if that passes a limit.
func (l *List) Add(s Segment, line int) error {
	switch {
	case len(l.Segments) == MaxSegments:
		return Errorf(line, "there are more than %d segments", MaxSegments)
	case len(s.URL) > MaxURLBytes || l.Work > maxListBytes:
		return Errorf(line, "a URL may have at most %d bytes, and all the URLs of a rendition at most %d", MaxURLBytes, maxListBytes)
	case s.End > MaxSeconds:
		return Errorf(line, "the segments last more than %d seconds", int(MaxSeconds))
	}
	l.Segments = append(l.Segments, s)
	return nil
}

// Error is a fault in a manifest's text. Lines count from 1.
type Error struct {
	Line   int
	Reason string
}

func (e *Error) Error() string { return "line " + strconv.Itoa(e.Line) + ": " + e.Reason }

// Errorf formats an Error.
func Errorf(line int, format string, args ...any) error {
	return &Error{line, fmt.Sprintf(format, args...)}
}

// Decode returns a manifest as UTF-8, with no byte-order mark and with each line ended by LF alone.
func Decode(data []byte) string {
	text := string(data)
	if little := strings.HasPrefix(text, "\xff\xfe"); little || strings.HasPrefix(text, "\xfe\xff") {
		units := make([]uint16, len(data)/2)
		for i := range units {
			if units[i] = uint16(data[2*i])<<8 | uint16(data[2*i+1]); little {
				units[i] = units[i]<<8 | units[i]>>8
			}
		}
		text = string(utf16.Decode(units))
	}
	text = strings.ToValidUTF8(strings.TrimLeft(text, "\ufeff"), "\ufffd")
	return strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
}

// Whole reads a count that is safe to add to others.
func Whole(text string) (int64, bool) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 60)
	if err != nil {
		return 0, false
	}
	return int64(n), true
}

// Decimal reads a number from 0 to a trillion.
func Decimal(text string) (float64, bool) {
	n, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || !(n >= 0 && n <= 1e12) {
		return 0, false
	}
	return n, true
}

// KindOf tells from a list of codecs whether there is a picture, or else sound, or else text.
func KindOf(codecs string) (kind Kind) {
	for _, family := range Families(codecs) {
		switch family = " " + family + " "; {
		case strings.Contains(" mp4a ac-3 ec-3 ac-4 opus flac alac vorbis mp3 dtsc dtse dtsh dtsx mha1 mhm1 ", family):
			kind = Audio
		case !strings.Contains(" wvtt stpp vtt ttml ", family):
			return Video
		case kind == Other:
			kind = Text
		}
	}
	return kind
}

// Families returns, in lower case, the part of each codec before its profile (RFC 6381 §3.3).
func Families(codecs string) (families []string) {
	for codec := range strings.SplitSeq(strings.ToLower(codecs[:min(len(codecs), MaxCodecsBytes)]), ",") {
		if family, _, _ := strings.Cut(strings.TrimSpace(codec), "."); family != "" {
			families = append(families, family)
		}
	}
	return families
}
