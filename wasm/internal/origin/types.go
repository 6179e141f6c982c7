package origin

import (
	"path"
	"strings"
)

// IsMedia reports whether the type is sound or video, which servers do not compress and which
// cannot run script.
func IsMedia(contentType string) bool {
	kind, _, _ := strings.Cut(mediaType(contentType), "/")
	return kind == "video" || kind == "audio"
}

// IsInert reports whether a document of this type cannot run script on our origin.
func IsInert(contentType string) bool {
	kind := mediaType(contentType)
	return !strings.Contains(kind, "xml") && !strings.Contains(contentType, ",") &&
		(IsMedia(kind) || kind == "application/pdf" || strings.HasPrefix(kind, "image/"))
}

// IsPage reports whether the type is HTML.
func IsPage(contentType string) bool {
	kind := mediaType(contentType)
	return kind == "text/html" || kind == "application/xhtml+xml"
}

// isMessage reports whether the type is one in which servers word their errors.
func isMessage(contentType string) bool {
	kind := mediaType(contentType)
	return kind == "text/plain" || strings.HasSuffix(kind, "json") || strings.HasSuffix(kind, "xml")
}

func mediaType(contentType string) string {
	kind, _, _ := strings.Cut(contentType, ";")
	return strings.ToLower(strings.TrimSpace(kind))
}

// hasEnding reports whether the key's path ends in one of the space-separated extensions.
func hasEnding(key, endings string) bool {
	name, _, _ := strings.Cut(key, "?")
	ending := strings.ToLower(path.Ext(name))
	return ending != "" && strings.Contains(" "+endings+" ", " "+ending+" ")
}

func namesMedia(key string) bool {
	return hasEnding(key, ".mp3 .mp4 .m4a .m4b .m4v .m4s .mov .webm .weba .mkv .mka .ogg .oga .ogv .opus .flac .wav .aac .ts")
}

func namesPage(key string) bool { return hasEnding(key, ".html .htm .xhtml .shtml .phtml .xhtm") }

// NamesManifest reports whether the key or the type is that of an HLS playlist or a DASH MPD.
func NamesManifest(key, contentType string) bool {
	kind := mediaType(contentType)
	return hasEnding(key, ".m3u8 .m3u .mpd") || strings.HasSuffix(kind, "mpegurl") || strings.HasSuffix(kind, "dash+xml")
}

// LooksSigned reports whether a URL has a parameter of the kind that expires, or works once.
func LooksSigned(url string) bool {
	_, query, _ := strings.Cut(strings.ToLower(url), "?")
	for parameter := range strings.SplitSeq(query, "&") {
		name, _, _ := strings.Cut(parameter, "=")
		for _, sign := range [...]string{"sig", "tok", "exp", "hmac", "md5", "auth", "policy", "once", "hdnt", "secure"} {
			if strings.Contains(name, sign) {
				return true
			}
		}
	}
	return false
}
