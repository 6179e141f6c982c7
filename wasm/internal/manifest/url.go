package manifest

import (
	"bytes"
	"cmp"
	"strings"
)

// BrowserURL is the running browser's `new URL(ref, base).href`, which is empty where that throws.
// Engines differ in what they escape and in which hosts they take, so once it is set it resolves
// every link that is not plain.
var BrowserURL func(ref, base string) string

// Base is an absolute URL, taken apart once for the many links that are resolved against it.
type Base struct {
	url, scheme, host, path, directory string
	// query has its question mark.
	query string
}

// NewBase takes a URL as the browser writes it.
func NewBase(url string) *Base {
	b := &Base{url: url}
	url, _, _ = strings.Cut(url, "#")
	url, b.query = cutQuery(url)
	b.scheme, url = cutScheme(url)
	b.host, b.path = cutHost(url)
	b.directory = b.path[:strings.LastIndexByte(b.path, '/')+1]
	return b
}

// Resolve is NewBase(base).Resolve(ref), for a single link.
func Resolve(base, ref string) string {
	url, _ := NewBase(base).Resolve(ref)
	return url
}

// Resolve returns the URL that the browser would ask for (WHATWG URL §4.4), with no fragment, and
// the number of bytes that it had to read. A reference that is not http or https, or that the
// browser refuses, is returned as it is. So is such a base, for a relative reference.
func (b *Base) Resolve(ref string) (url string, work int) {
	work = len(ref)
	ref = strings.TrimFunc(ref, func(c rune) bool { return c <= ' ' })
	scheme, rest := cutScheme(ref)
	switch {
	case scheme != "" && scheme != "http" && scheme != "https":
		return ref, work
	case scheme == "" && !IsHTTP(b.url):
		return b.url, work + len(b.url)
	case BrowserURL != nil && !b.isPlain(scheme, rest):
		url, _, _ = strings.Cut(BrowserURL(ref, b.url), "#")
		return cmp.Or(url, ref), work + len(b.url)
	}
	for _, ignored := range []string{"\t", "\n", "\r"} {
		rest = strings.ReplaceAll(rest, ignored, "")
	}
	rest, _, _ = strings.Cut(rest, "#")
	path, query := cutQuery(rest)
	path, query = Escape(strings.ReplaceAll(path, `\`, "/"), "\"<>^`{}"), Escape(query, `"'<>`)
	scheme, host := cmp.Or(scheme, b.scheme), b.host
	switch {
	case scheme != b.scheme || strings.HasPrefix(path, "//"):
		host, path = cutHost(path)
		host = strings.TrimSuffix(strings.ToLower(host), defaultPort(scheme))
	case path == "":
		path, query = b.path, cmp.Or(query, b.query)
	case path[0] != '/':
		path, work = b.directory+path, work+len(b.directory)
	}
	url = scheme + "://" + host + withoutDots(path) + query
	return url, max(work, len(url))
}

// isPlain reports whether all engines resolve a link alike. rest follows its scheme.
func (b *Base) isPlain(scheme, rest string) bool {
	const inPath = "-_~=&,;:@+$!*()"
	path, query := cutQuery(rest)
	if !hasOnlySigns(path, inPath) || !hasOnlySigns(query, inPath+"?%") {
		return false
	}
	if !strings.HasPrefix(path, "//") {
		return scheme == ""
	}
	host, _, _ := strings.Cut(strings.ToLower(path[2:]), "/")
	// A host whose last label begins with a digit may be an IP address, in one of many spellings.
	last := host[strings.LastIndexByte(host, '.')+1:]
	return host == b.host || last >= "a" && hasOnlySigns(host, "-") && !strings.Contains(host, "xn--")
}

func hasOnlySigns(text, also string) bool {
	for _, c := range []byte(text) {
		if isSign(c) && strings.IndexByte(also, c) < 0 {
			return false
		}
	}
	return true
}

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

// isSign is false of letters, digits, the dot and the slash, which stand for themselves everywhere.
func isSign(c byte) bool { return !isLetter(c) && (c < '.' || c > '9') }

// cutQuery leaves the question mark with the query.
func cutQuery(url string) (before, query string) {
	before, _, _ = strings.Cut(url, "?")
	return before, url[len(before):]
}

// IsHTTP reports whether a resolved URL is one that is fetched from an origin.
func IsHTTP(url string) bool {
	return strings.HasPrefix(url, "https://") || strings.HasPrefix(url, "http://")
}

func defaultPort(scheme string) string {
	if scheme == "https" {
		return ":443"
	}
	return ":80"
}

func cutScheme(url string) (scheme, rest string) {
	for i, c := range []byte(url) {
		switch {
		case isLetter(c):
		case i > 0 && c == ':':
			return strings.ToLower(url[:i]), url[i+1:]
		case i == 0 || strings.IndexByte("0123456789+-.", c) < 0:
			return "", url
		}
	}
	return "", url
}

func cutHost(text string) (host, path string) {
	host, path, _ = strings.Cut(strings.TrimLeft(text, "/"), "/")
	return host, "/" + path
}

// withoutDots applies the "." and ".." in a path that begins with a slash.
func withoutDots(path string) string {
	if !strings.Contains(path, "/.") && !strings.Contains(path, "/%2") {
		return path
	}
	kept := make([]byte, 0, len(path))
	for start, end := 0, 1; start < len(path); start, end = end, end+1 {
		for end < len(path) && path[end] != '/' {
			end++
		}
		switch path[start+1 : end] {
		case "..", ".%2e", ".%2E", "%2e.", "%2E.", "%2e%2e", "%2e%2E", "%2E%2e", "%2E%2E":
			kept = kept[:max(0, bytes.LastIndexByte(kept, '/'))]
		case ".", "%2e", "%2E":
		default:
			kept = append(kept, path[start:end]...)
			continue
		}
		if end == len(path) {
			kept = append(kept, '/')
		}
	}
	return string(kept)
}

// Escape percent-encodes spaces, controls, what is not ASCII, and the signs in also.
func Escape(text, also string) string {
	const hex = "0123456789ABCDEF"
	out := make([]byte, 0, len(text))
	for _, c := range []byte(text) {
		if c <= ' ' || c > '~' || isSign(c) && strings.IndexByte(also, c) >= 0 {
			out = append(out, '%', hex[c>>4], hex[c&15])
		} else {
			out = append(out, c)
		}
	}
	return string(out)
}

// Query returns what follows a URL's question mark.
func Query(url string) string {
	url, _, _ = strings.Cut(url, "#")
	_, query, _ := strings.Cut(url, "?")
	return query
}
