package manifest

import "strings"

// Resolve returns the URL that a browser would ask for, given a reference and the absolute URL of
// the text that holds it (WHATWG URL §4.4). It has no fragment. A reference that is not http or
// https is returned as it is, and a host that is not ASCII is not converted.
func Resolve(base, ref string) string {
	ref = strings.TrimFunc(ref, func(c rune) bool { return c <= ' ' })
	scheme, rest := cutScheme(ref)
	if scheme != "" && scheme != "http" && scheme != "https" {
		return ref
	}
	for _, ignored := range []string{"\t", "\n", "\r"} {
		rest = strings.ReplaceAll(rest, ignored, "")
	}
	rest, _, _ = strings.Cut(rest, "#")
	path, query, hasQuery := strings.Cut(rest, "?")
	path = strings.ReplaceAll(path, `\`, "/")

	baseScheme, base := cutScheme(base)
	base, _, _ = strings.Cut(base, "#")
	base, baseQuery, baseHasQuery := strings.Cut(base, "?")
	host, basePath := cutHost(base)
	if scheme == "" {
		scheme = baseScheme
	}
	switch {
	case scheme != baseScheme || strings.HasPrefix(path, "//"):
		host, path = cutHost(path)
		host = strings.TrimSuffix(strings.ToLower(host), defaultPort(scheme))
	case path == "":
		if path = basePath; !hasQuery {
			query, hasQuery = baseQuery, baseHasQuery
		}
	case path[0] != '/':
		path = basePath[:strings.LastIndexByte(basePath, '/')+1] + path
	}
	if hasQuery {
		query = "?" + escape(query, `"'<>`)
	}
	return scheme + "://" + host + escape(withoutDots(path), "\"<>`{}") + query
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
		case 'a' <= c|0x20 && c|0x20 <= 'z':
		case i > 0 && c == ':':
			return strings.ToLower(url[:i]), url[i+1:]
		case i == 0 || !strings.Contains("0123456789+-.", string(c)):
			return "", url
		}
	}
	return "", url
}

func cutHost(text string) (host, path string) {
	host, path, _ = strings.Cut(strings.TrimLeft(text, "/"), "/")
	return host, "/" + path
}

func withoutDots(path string) string {
	if !strings.Contains(path, "/.") && !strings.Contains(path, "/%2") {
		return path
	}
	var kept []string
	names := strings.Split(path[1:], "/")
	for i, name := range names {
		switch strings.ReplaceAll(strings.ToLower(name), "%2e", ".") {
		case "..":
			kept = kept[:max(0, len(kept)-1)]
		case ".":
		default:
			kept = append(kept, name)
			continue
		}
		if i == len(names)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/")
}

// escape percent-encodes spaces, controls, what is not ASCII, and the bytes in also.
func escape(text, also string) string {
	const hex = "0123456789ABCDEF"
	out := make([]byte, 0, len(text))
	for _, c := range []byte(text) {
		if c <= ' ' || c > '~' || strings.IndexByte(also, c) >= 0 {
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
