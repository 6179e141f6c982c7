// Package hls reads HLS playlists (RFC 8216), and writes them again with less in them. It does no I/O.
package hls

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// maxEntries limits a playlist's variants, renditions, session data and variables, each.
	maxEntries = 2000
	// maxWork limits the bytes of its URLs and of its expanded variables together.
	maxWork = 2 * manifest.MaxBytes
)

// Playlist is a master playlist, which has Variants, or else a media playlist.
type Playlist struct {
	Variants []*Variant
	Media    []*Media
	// Data holds the files of the session data.
	Data []manifest.Part

	manifest.List
	// Live marks a media playlist that may yet grow.
	Live bool
	manifest.Protection

	text, url string
	variables map[string]string
}

// Variant is an EXT-X-STREAM-INF.
type Variant struct {
	// ID is made of attributes as they are written, so that it does not change with a variable.
	ID                          string
	URL, Codecs                 string
	Bandwidth, AverageBandwidth int64
	Width, Height               int
	// Groups names the renditions that go with it, by their Type.
	Groups map[string]string
	line   int
}

// The types of Media.
const (
	Audio     = "AUDIO"
	Video     = "VIDEO"
	Subtitles = "SUBTITLES"
	Captions  = "CLOSED-CAPTIONS"
)

// Media is an EXT-X-MEDIA. One with no URL is inside the variant's own segments.
type Media struct {
	// ID is made as a Variant's is.
	ID                               string
	Type, Group, Name, Language, URL string
	Default                          bool
	line                             int
}

// Is reports whether text begins as a playlist does, after any comments.
func Is(text string) bool {
	for l := range lines(text) {
		if isComment := l.name != "" && !strings.HasPrefix(l.name, "#EXT"); !isComment {
			return strings.HasPrefix(l.name, "#EXTM3U")
		}
	}
	return false
}

// Parse reads decoded text that came from url. master, which may be nil, gives the variables that
// it imports. An error is a manifest.Error, and comes with a Playlist that tells the work that was done.
func Parse(text, url string, master *Playlist) (*Playlist, error) {
	if !Is(text) {
		return &Playlist{}, manifest.Errorf(1, "it does not begin with #EXTM3U")
	}
	p := parser{Playlist: &Playlist{text: text, url: url, variables: map[string]string{}}, base: manifest.NewBase(url), master: master, seconds: -1}
	for p.line = range lines(text) {
		if p.read(); p.err != nil {
			return p.Playlist, p.err
		}
	}
	isMaster := len(p.Variants) > 0
	p.Live = !isMaster && !p.ended
	switch {
	case p.variant != nil || p.seconds >= 0 && !p.Live:
		p.fail("the playlist ends where a URI should follow")
	case isMaster && len(p.Segments) > 0:
		p.fail("the playlist has both variants and segments")
	case !isMaster && len(p.Segments) == 0 && (p.ended || !p.hasTarget):
		p.fail("the playlist has neither variants nor segments")
	}
	return p.Playlist, p.err
}

type parser struct {
	*Playlist
	master           *Playlist
	line             line
	err              error
	ended, hasTarget bool
	base             *manifest.Base

	// variant, or seconds and next, describe the URI to come.
	variant *Variant
	seconds float64
	next    manifest.Segment
	// key is the one in force. init is the init segment, after any key of its own.
	key, init []manifest.Part
	// encrypted is also set by an identity key that is no file.
	encrypted bool
	last      manifest.Segment
}

func (p *parser) fail(format string, args ...any) {
	p.err = cmp.Or(p.err, manifest.Errorf(p.line.number, format, args...))
}

func (p *parser) read() {
	switch p.line.name {
	case "":
		p.readURI()
	case "#EXTINF":
		text, _, _ := strings.Cut(p.line.value, ",")
		text, _, _ = strings.Cut(strings.TrimSpace(text), " ")
		var ok bool
		if p.seconds, ok = manifest.Decimal(text); !ok {
			p.fail("%.40q is not a duration", text)
		}
	case "#EXT-X-BYTERANGE":
		p.next.Range = p.byteRange(p.line.value, p.last.Range.End)
	case "#EXT-X-GAP":
		p.next.Gap = true
	case "#EXT-X-ENDLIST":
		p.ended = true
	case "#EXT-X-PLAYLIST-TYPE":
		p.ended = p.ended || strings.TrimSpace(p.line.value) == "VOD"
	case "#EXT-X-TARGETDURATION":
		p.hasTarget = true
	case mediaSequence, discontinuitySequence:
		if _, ok := manifest.Whole(p.line.value); !ok {
			p.fail("%.40q is not a sequence number", p.line.value)
		}
	case "#EXT-X-KEY":
		p.readKey(p.attributes())
	case "#EXT-X-MAP":
		p.readMap(p.attributes())
	case "#EXT-X-DEFINE":
		p.define(p.attributes())
	case "#EXT-X-STREAM-INF":
		p.readVariant(p.attributes())
	case "#EXT-X-MEDIA":
		list := p.attributes()
		written, _ := parseAttributes(p.line.value)
		p.Media = append(p.Media, &Media{
			ID:   written.get("TYPE") + " " + written.get("GROUP-ID") + " " + written.get("NAME"),
			Type: list.get("TYPE"), Group: list.get("GROUP-ID"), Name: list.get("NAME"), Language: list.get("LANGUAGE"),
			URL: p.resolve(list.get("URI")), Default: list.get("DEFAULT") == "YES", line: p.line.number,
		})
	case "#EXT-X-SESSION-KEY":
		if list := p.attributes(); isDRM(list) {
			p.noteDRM(list)
		}
	case "#EXT-X-SESSION-DATA":
		if url := p.resolve(p.attributes().get("URI")); manifest.IsHTTP(url) {
			p.Data = append(p.Data, manifest.Part{URL: url})
		}
	}
	if max(len(p.Media), len(p.Data), len(p.variables)) > maxEntries || p.variant != nil && len(p.Variants) == maxEntries {
		p.fail("there are more than %d %s tags", maxEntries, p.line.name)
	}
}

// attributes reads the line's, with the variables in quoted values expanded (RFC 8216bis §4.3).
func (p *parser) attributes() attributes {
	if len(p.line.value) > 1<<20 {
		p.fail("the tag is longer than 1 MiB")
		return nil
	}
	list, ok := parseAttributes(p.line.value)
	if !ok {
		p.fail("a quote is not closed")
	}
	for i, a := range list {
		if p.err != nil || !strings.HasPrefix(a.value, `"`) {
			continue
		}
		// Outside a URI, what only looks like a variable stays as text.
		if _, undefined := p.substitute(a.value); undefined == "" || a.name == "URI" {
			list[i].value = p.expand(a.value)
		} else {
			p.spend(manifest.MaxURLBytes)
		}
	}
	return list
}

func (p *parser) readURI() {
	url := p.resolve(p.expand(p.line.value))
	switch {
	case p.variant != nil:
		p.variant.URL = url
		p.Variants, p.variant = append(p.Variants, p.variant), nil
	case p.seconds < 0:
		p.fail("%.60q follows neither #EXTINF nor #EXT-X-STREAM-INF", p.line.value)
	default:
		p.next.URL, p.next.Needs = url, p.last.Needs
		p.next.Stretch = manifest.Stretch{Start: p.last.End, End: p.last.End + p.seconds}
		p.err = cmp.Or(p.err, p.Add(p.next, p.line.number))
		p.last, p.next, p.seconds = p.next, manifest.Segment{}, -1
	}
}

func (p *parser) readVariant(list attributes) {
	if p.variant != nil {
		p.fail("the variant before this one has no URI")
	}
	v := &Variant{Codecs: list.get("CODECS"), Groups: map[string]string{}, line: p.line.number}
	bandwidth, ok := manifest.Decimal(cmp.Or(list.get("BANDWIDTH"), "0"))
	if !ok {
		p.fail("%.40q is not a bandwidth", list.get("BANDWIDTH"))
	}
	average, _ := manifest.Decimal(list.get("AVERAGE-BANDWIDTH"))
	across, down, _ := strings.Cut(strings.ToLower(list.get("RESOLUTION")), "x")
	width, _ := manifest.Decimal(across)
	height, _ := manifest.Decimal(down)
	v.Bandwidth, v.AverageBandwidth, v.Width, v.Height = int64(bandwidth), int64(average), int(width), int(height)
	for _, kind := range []string{Audio, Video, Subtitles, Captions} {
		v.Groups[kind] = list.get(kind)
	}
	written, _ := parseAttributes(p.line.value)
	v.ID = fmt.Sprintf("%d %dx%d %s %s", v.Bandwidth, v.Width, v.Height, written.get("CODECS"), written.get(Audio))
	p.variant = v
}

func isIdentity(key attributes) bool { return cmp.Or(key.get("KEYFORMAT"), "identity") == "identity" }

func isDRM(key attributes) bool {
	return key.get("METHOD") != "NONE" && (!isIdentity(key) || manifest.IsPlayersKey(key.get("URI")))
}

func (p *parser) noteDRM(key attributes) {
	p.DRM = true
	p.AddKey(key.get("URI"))
}

// readKey leaves the identity key in force beside one of another KEYFORMAT (§4.3.2.4).
func (p *parser) readKey(list attributes) {
	switch {
	case list.get("METHOD") == "NONE":
		p.key, p.encrypted = nil, false
	case isIdentity(list):
		p.key, p.encrypted = p.AddKey(p.required(list)), true
	default:
		p.noteDRM(list)
	}
	p.last.Needs = slices.Concat(p.key, p.init)
}

func (p *parser) readMap(list attributes) {
	part := manifest.Part{URL: p.required(list)}
	if text := list.get("BYTERANGE"); text != "" {
		if part.Range = p.byteRange(text, 0); p.encrypted {
			// To decrypt it, hls.js asks for whole blocks, and for the block before.
			part.Range = span.Range{Start: max(0, part.Range.Start-16), End: part.Range.Start + (part.Range.Len()+15)&^15}
		}
	}
	if p.init = nil; manifest.IsHTTP(part.URL) {
		p.init = append(slices.Clone(p.key), part)
	}
	p.last.Needs = slices.Concat(p.key, p.init)
}

func (p *parser) required(list attributes) (url string) {
	if url = p.resolve(list.get("URI")); url == "" {
		p.fail("%s has no URI", p.line.name)
	}
	return url
}

// byteRange reads "length[@offset]". from stands for an offset that is left out.
func (p *parser) byteRange(text string, from int64) span.Range {
	count, offset, hasOffset := strings.Cut(text, "@")
	length, ok := manifest.Whole(count)
	if ok && hasOffset {
		from, ok = manifest.Whole(offset)
	}
	if !ok || length == 0 || from+length > 1<<53 {
		p.fail("%.40q is not a byte range", text)
	}
	return span.Range{Start: from, End: from + length}
}

func (p *parser) define(list attributes) {
	name, value, found := list.get("NAME"), list.get("VALUE"), true
	if imported := list.get("IMPORT"); imported != "" {
		if name, found = imported, false; p.master != nil {
			value, found = p.master.variables[name]
		}
	} else if param := list.get("QUERYPARAM"); param != "" {
		name = param
		p.spend(len(p.url))
		value, found = queryParam(p.url, name)
	}
	if found {
		p.variables[name] = value
	}
}

// queryParam returns a parameter's value, percent-decoded.
func queryParam(url, name string) (string, bool) {
	for pair := range strings.SplitSeq(manifest.Query(url), "&") {
		if value, found := strings.CutPrefix(pair, name+"="); found {
			pieces := strings.Split(value, "%")
			for i, piece := range pieces[1:] {
				pieces[i+1] = "%" + piece
				if code, err := strconv.ParseUint(piece[:min(2, len(piece))], 16, 8); err == nil && len(piece) >= 2 {
					pieces[i+1] = string([]byte{byte(code)}) + piece[2:]
				}
			}
			return strings.Join(pieces, ""), true
		}
	}
	return "", false
}

// resolve returns nothing for no URI.
func (p *parser) resolve(uri string) string {
	if uri == "" {
		return ""
	}
	url, work := p.base.Resolve(uri)
	if p.spend(work); manifest.IsHTTP(url) && len(url) > manifest.MaxURLBytes {
		p.fail("a URL may have at most %d bytes", manifest.MaxURLBytes)
	}
	return url
}

func (p *parser) spend(work int) {
	if p.Work += work; p.Work > maxWork {
		p.fail("the URLs and variables of a playlist may have at most %d bytes in all", maxWork)
	}
}

// expand replaces each {$name}. It fails the playlist if one is not defined.
func (p *parser) expand(text string) string {
	expanded, undefined := p.substitute(text)
	if p.spend(max(0, len(expanded)-len(text))); undefined != "" {
		p.fail("the variable %.40q is not defined", undefined)
	}
	return expanded
}

// substitute replaces each {$name}, until the result is too long to be a URL.
func (p *Playlist) substitute(text string) (expanded, undefined string) {
	var out strings.Builder
	for out.Len() <= manifest.MaxURLBytes {
		before, rest, _ := strings.Cut(text, "{$")
		name, after, found := strings.Cut(rest, "}")
		if !found {
			break
		}
		value, defined := p.variables[name]
		if !defined {
			return "", cmp.Or(name, "{$}")
		}
		out.WriteString(before)
		out.WriteString(value)
		text = after
	}
	return out.String() + text, ""
}
