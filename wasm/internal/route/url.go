package route

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// These parameters are never part of a key.
const (
	// reconnectParam makes a media element drop what it has buffered.
	reconnectParam = "opfs_reconnect"
	// cmcdParam is a player's report on its own state (CTA-5004), which is new with each request.
	cmcdParam = "CMCD"
)

// URL is an absolute URL as the browser serialises it, without its fragment.
type URL struct{ Origin, Path, Query string }

// Split takes an http or https URL apart. net/url would add 40 KiB to the compressed WASM file.
func Split(raw string) (u URL, ok bool) {
	raw, _, _ = strings.Cut(raw, "#")
	raw, u.Query, _ = strings.Cut(raw, "?")
	u.Origin, u.Path = cutOrigin(raw)
	return u, u.Path != "" && (strings.HasPrefix(raw, "http://") || strings.HasPrefix(raw, "https://"))
}

// cutOrigin returns no origin unless text has "://" before its first other slash.
func cutOrigin(text string) (origin, path string) {
	scheme, rest, found := strings.Cut(text, "://")
	if !found || strings.Contains(scheme, "/") {
		return "", text
	}
	host, _, _ := strings.Cut(rest, "/")
	end := len(scheme) + len("://") + len(host)
	return text[:end], text[end:]
}

// key is the URL without the parameters that do not name the resource.
func (u URL) key(ignoreAll bool, ignored []string) string {
	if u.Query == "" || ignoreAll {
		return u.Origin + u.Path
	}
	kept := slices.DeleteFunc(strings.Split(u.Query, "&"), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return name == reconnectParam || name == cmcdParam || slices.Contains(ignored, decode(name))
	})
	if len(kept) == 0 {
		return u.Origin + u.Path
	}
	return u.Origin + u.Path + "?" + strings.Join(kept, "&")
}

// decode is JavaScript's decodeURIComponent, but returns text as it is where that would throw.
func decode(text string) string {
	if !strings.Contains(text, "%") {
		return text
	}
	out := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '%' {
			code, err := strconv.ParseUint(text[i+1:min(i+3, len(text))], 16, 8)
			if err != nil || i+3 > len(text) {
				return text
			}
			c, i = byte(code), i+2
		}
		out = append(out, c)
	}
	if !utf8.Valid(out) {
		return text
	}
	return string(out)
}
