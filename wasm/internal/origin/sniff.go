package origin

import (
	"bytes"
	"strings"
)

// How much of a body is looked at.
const (
	// SniffBytes is enough to tell a container from text, and SniffAtMost to find an MPD's root.
	SniffBytes  = 16
	SniffAtMost = 1024
	// ManifestBytes limits a manifest that is stored.
	ManifestBytes = 16 << 20
)

// isContainer reports whether a body plainly begins as sound or video does.
func isContainer(start []byte) bool {
	text := string(start[:min(len(start), SniffBytes)])
	for _, signature := range []string{"ID3\x02", "ID3\x03", "ID3\x04", "OggS\x00", "fLaC", "\x1a\x45\xdf\xa3"} {
		if strings.HasPrefix(text, signature) {
			return true
		}
	}
	if len(text) < 12 {
		return false
	}
	// An MPEG frame starts with eleven set bits. Layer I is left out: UTF-16's byte-order mark looks like it.
	isFrame := text[0] == 0xff && text[1] >= 0xe0 && text[1]&6 != 6
	isPacket := text[0] == 0x47 && len(start) > 188 && start[188] == 0x47 && !isText(start)
	return isFrame || isPacket || text[8:12] == "WAVE" || text[0] == 0 && strings.Contains("ftyp styp moof moov sidx", text[4:8])
}

func isText(start []byte) bool {
	for _, c := range start {
		if c < ' ' && c != '\t' && c != '\n' && c != '\r' {
			return false
		}
	}
	return true
}

func trimStart(text []byte) []byte {
	return bytes.TrimLeft(bytes.TrimPrefix(text, []byte("\xef\xbb\xbf")), " \t\r\n")
}

// isPlaylist allows comments before #EXTM3U, as players do.
func isPlaylist(start []byte) bool {
	for line := range bytes.Lines(trimStart(start)) {
		line = bytes.TrimSpace(line)
		isComment := len(line) == 0 || line[0] == '#' && !bytes.HasPrefix(line, []byte("#EXT"))
		if !isComment {
			return bytes.HasPrefix(line, []byte("#EXTM3U"))
		}
	}
	return false
}

// rootOfMPD returns the attributes of an MPD's root element, as far as text has them.
func rootOfMPD(text []byte) (attributes string, found bool) {
	for rest := trimStart(text); bytes.HasPrefix(rest, []byte("<")); {
		end := ">"
		if bytes.HasPrefix(rest, []byte("<!--")) {
			end = "-->"
		}
		tag, after, _ := bytes.Cut(rest[1:], []byte(end))
		if len(tag) > 0 && tag[0] != '?' && tag[0] != '!' {
			name, attributes, _ := strings.Cut(strings.Join(strings.Fields(string(tag)), " "), " ")
			return " " + attributes, name == "MPD" || strings.HasSuffix(name, ":MPD")
		}
		rest = trimStart(after)
	}
	return "", false
}

// IsManifest reports whether a body begins as an HLS playlist or a DASH MPD does.
func IsManifest(start []byte) bool {
	_, isMPD := rootOfMPD(start)
	return isMPD || isPlaylist(start)
}

// IsLive reports whether a whole manifest is one that its origin goes on changing: a playlist of
// segments that has not ended (RFC 8216 §6.3.4), or a dynamic MPD.
func IsLive(manifest []byte) bool {
	if !isPlaylist(manifest) {
		attributes, _ := rootOfMPD(manifest)
		attributes = strings.ReplaceAll(strings.ReplaceAll(attributes, " =", "="), "= ", "=")
		return strings.Contains(attributes, ` type="dynamic"`) || strings.Contains(attributes, " type='dynamic'")
	}
	listsSegments := false
	for line := range bytes.Lines(manifest) {
		switch tag, value, _ := bytes.Cut(bytes.TrimSpace(line), []byte(":")); string(tag) {
		case "#EXT-X-ENDLIST":
			return false
		case "#EXT-X-PLAYLIST-TYPE":
			if string(bytes.TrimSpace(value)) == "VOD" {
				return false
			}
		case "#EXT-X-TARGETDURATION", "#EXT-X-MEDIA-SEQUENCE", "#EXTINF":
			listsSegments = true
		}
	}
	return listsSegments
}
