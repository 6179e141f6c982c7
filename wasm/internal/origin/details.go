package origin

import (
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
)

const (
	// MaxHeaderBytes limits the headers that are kept with a version.
	MaxHeaderBytes   = 8 << 10
	maxFinalURLBytes = 4 << 10
)

// dropped are the headers about one message or one connection, and those that we write ourselves.
const dropped = " accept-ranges age alt-svc cache-control clear-site-data connection content-digest content-md5 date expires" +
	" keep-alive pragma proxy-authenticate proxy-connection set-cookie strict-transport-security te trailer transfer-encoding upgrade x-range-cache "

// guards reports whether the browser acts on a header, so that a copy without it is not the same resource.
func guards(name string) bool {
	return strings.HasPrefix(name, "content-") || strings.HasPrefix(name, "cross-origin-") || strings.HasSuffix(name, "-policy") ||
		name == "x-content-type-options" || name == "x-frame-options"
}

// keptHeaders takes the guarding headers first, and others as they fit. ok is false if a guarding one does not.
func keptHeaders(others []string) (lines string, ok bool) {
	for _, guarding := range []bool{true, false} {
		for header := range slices.Chunk(others, 2) {
			name, line := header[0], header[0]+"\n"+header[1]+"\n"
			switch {
			case guards(name) != guarding || strings.Contains(dropped, " "+name+" "):
			case len(lines)+len(line) <= MaxHeaderBytes:
				lines += line
			case guarding:
				return "", false
			}
		}
	}
	return strings.TrimSuffix(lines, "\n"), true
}

// tokens yields the names in the comma-separated lists of one header.
func tokens(head Head, name string) (found []string) {
	for header := range slices.Chunk(head.Others, 2) {
		if header[0] == name {
			for token := range strings.SplitSeq(strings.ToLower(header[1]), ",") {
				found = append(found, strings.TrimSpace(token))
			}
		}
	}
	return found
}

// mustAsk reports whether the origin forbids reuse without asking (RFC 9111 §5.2.2.4, §5.2.2.5),
// or chooses the body by request headers that are not in our key (§4.1).
func mustAsk(head Head) bool {
	directives := tokens(head, "cache-control")
	if len(directives) == 0 {
		directives = tokens(head, "pragma")
	}
	return slices.Contains(directives, "no-store") || slices.Contains(directives, "no-cache") ||
		slices.ContainsFunc(tokens(head, "vary"), func(name string) bool {
			return name != "" && name != "accept-encoding" && name != "origin" && name != "range" && !strings.HasPrefix(name, "access-control-")
		})
}

// isRadio reports whether the response has Icecast's or SHOUTcast's headers.
func isRadio(head Head) bool {
	return slices.ContainsFunc([]string{"icy-name", "icy-br", "icy-metaint", "icy-pub"}, func(name string) bool { return tokens(head, name) != nil })
}

func source(head Head) httprange.Source {
	switch redirected := head.FinalURL != ""; {
	case redirected && head.CrossOrigin:
		return httprange.RedirectedAway
	case redirected:
		return httprange.RedirectedHere
	case head.CrossOrigin:
		return httprange.OtherOrigin
	default:
		return httprange.OurOrigin
	}
}

// describe returns the version that a head tells of, but for its size.
func describe(head Head) (rep httprange.Representation, ok bool) {
	rep = httprange.Representation{Size: -1, Type: head.ContentType, ETag: head.ETag, LastModified: head.LastModified}
	rep.Source = source(head)
	rep.Headers, ok = keptHeaders(head.Others)
	if len(head.FinalURL) <= maxFinalURLBytes {
		rep.FinalURL = head.FinalURL
	}
	switch {
	case head.Status == 200 && head.ContentLength == "" && head.ETag == "" && head.LastModified == "":
		rep.Reuse = httprange.CompareFirst
	case mustAsk(head):
		rep.Reuse = httprange.AskFirst
	}
	return rep, ok
}
