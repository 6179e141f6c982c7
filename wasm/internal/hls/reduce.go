package hls

import (
	"slices"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

const (
	mediaSequence         = "#EXT-X-MEDIA-SEQUENCE"
	discontinuitySequence = "#EXT-X-DISCONTINUITY-SEQUENCE"
)

// leadsElsewhere reports whether a tag names files that are no part of a stored title.
func leadsElsewhere(l line) bool {
	switch l.name {
	case "#EXT-X-I-FRAME-STREAM-INF", "#EXT-X-IMAGE-STREAM-INF", "#EXT-X-CONTENT-STEERING",
		"#EXT-X-PART", "#EXT-X-PART-INF", "#EXT-X-PRELOAD-HINT", "#EXT-X-RENDITION-REPORT":
		return true
	case "#EXT-X-SESSION-KEY":
		list, _ := parseAttributes(l.value)
		return !isDRM(list)
	case "#EXT-X-DATERANGE":
		list, _ := parseAttributes(l.value)
		return list.get("X-ASSET-URI")+list.get("X-ASSET-LIST")+list.get("X-URI") != ""
	}
	return false
}

// ReduceMaster writes the playlist with only the given variants and renditions, and with those that
// are inside the variants' segments. In each audio group, the first of media becomes the default.
func (p *Playlist) ReduceMaster(variants []*Variant, media []*Media) string {
	type group struct{ kind, name string }
	type playlist struct {
		group
		url string
	}
	// inside has the playlists of the variants that name each group, and the empty URL.
	variantAt, inside := map[int]*Variant{}, map[playlist]bool{}
	for _, v := range variants {
		variantAt[v.line] = v
		for kind, name := range v.Groups {
			inside[playlist{group{kind, name}, ""}], inside[playlist{group{kind, name}, v.URL}] = true, true
		}
	}
	mediaAt, groups, defaults := map[int]*Media{}, map[group]bool{}, map[string]*Media{}
	for i, m := range slices.Concat(media, p.Media) {
		g, chosen := group{m.Type, m.Group}, i < len(media)
		if inside[playlist{g, m.URL}] || chosen && inside[playlist{g, ""}] {
			mediaAt[m.line], groups[g] = m, true
			if m.Type == Audio && defaults[m.Group] == nil && chosen {
				defaults[m.Group] = m
			}
		}
	}

	var out strings.Builder
	keepURI := false
	for l := range lines(p.text) {
		list, _ := parseAttributes(l.value)
		keep := !leadsElsewhere(l)
		switch l.name {
		case "":
			keep = keepURI
		case "#EXT-X-STREAM-INF":
			v := variantAt[l.number]
			if keep, keepURI = v != nil, v != nil; !keep {
				break
			}
			for kind, name := range v.Groups {
				if name != "NONE" && !groups[group{kind, name}] {
					list = list.with(kind, "")
				}
			}
			l.value = list.String()
		case "#EXT-X-MEDIA":
			m := mediaAt[l.number]
			switch keep = m != nil; {
			case !keep || m.Type != Audio || defaults[m.Group] == nil:
			case defaults[m.Group] == m:
				list = list.with("DEFAULT", "YES").with("AUTOSELECT", "YES")
			default:
				list = list.with("DEFAULT", "NO")
			}
			l.value = list.String()
		}
		if keep {
			out.WriteString(l.String())
		}
	}
	return out.String()
}

// ReduceMedia writes the playlist from the first segment that keep accepts to the last. Those that
// it refuses between them become gaps. Each keeps its sequence numbers, its key and its init segment.
func (p *Playlist) ReduceMedia(keep func(manifest.Segment) bool) string {
	first, last := slices.IndexFunc(p.Segments, keep), -1
	for i, s := range p.Segments {
		if keep(s) {
			last = i
		}
	}
	var out strings.Builder
	var before skipped
	next := 0
	for l := range lines(p.text) {
		switch {
		case l.name == "#EXT-X-ENDLIST" || leadsElsewhere(l):
		case first > 0 && (l.name == mediaSequence || l.name == discontinuitySequence):
			before.add(l)
		case !ofSegment(l):
			out.WriteString(l.String())
		case next < first:
			before.add(l)
		case next <= last:
			if next > 0 && next == first && !before.written {
				out.WriteString(before.write())
			}
			s := p.Segments[next]
			if l.name == "#EXT-X-BYTERANGE" {
				l.value = strconv.FormatInt(s.Range.Len(), 10) + "@" + strconv.FormatInt(s.Range.Start, 10)
			}
			if l.name == "#EXTINF" && !s.Gap && !keep(s) {
				out.WriteString("#EXT-X-GAP\n")
			}
			out.WriteString(l.String())
		}
		if l.name == "" {
			next++
		}
	}
	return out.String() + "#EXT-X-ENDLIST\n"
}

// ofSegment reports whether a line applies to the next segment, and not to the playlist (§4.3.2).
func ofSegment(l line) bool {
	switch l.name {
	case "", "#EXTINF", "#EXT-X-BYTERANGE", "#EXT-X-DISCONTINUITY", "#EXT-X-KEY", "#EXT-X-MAP",
		"#EXT-X-PROGRAM-DATE-TIME", "#EXT-X-GAP", "#EXT-X-BITRATE":
		return true
	}
	return false
}
