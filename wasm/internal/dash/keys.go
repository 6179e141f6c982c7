package dash

import (
	"math"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// isSegmentEncryption reports whether a ContentProtection element says that whole segments are
// encrypted with keys that are fetched by URL (ISO/IEC 23009-4).
func isSegmentEncryption(protection *node) bool {
	return strings.HasPrefix(protection.get("schemeIdUri"), "urn:mpeg:dash:sea:") && slices.ContainsFunc(protection.children, namesKey)
}

// namesKey is true of a CryptoPeriod and of a CryptoTimeline.
func namesKey(n *node) bool { return n.get("keyUriTemplate") != "" }

func (m *MPD) noteProtection(n *node) {
	for _, protection := range n.all("ContentProtection") {
		m.DRM = m.DRM || !isSegmentEncryption(protection)
		for _, child := range protection.children {
			m.AddKey(child.get("keyUriTemplate"))
		}
	}
}

// keyRun is the segments from first up to end, whose key changes every so many.
type keyRun struct {
	node              *node
	first, end, every int64
}

// keys follows a track's segments, in order, through their keys.
type keys struct {
	runs []keyRun
	// needs is what a segment needs under the key that is in force up to the index until.
	needs []manifest.Part
	until int64
}

func (t *Track) readKeys() *keys {
	k := &keys{}
	if t.r.encryption == nil {
		return k
	}
	t.Work += t.r.encryption.bytes
	const endless = math.MaxInt32
	var end int64
	for _, n := range t.r.encryption.children {
		if !namesKey(n) {
			continue
		}
		count := func(name string, otherwise int64) int64 { return min(t.number(n, name, otherwise), endless) }
		run, periods := keyRun{node: n, first: end + count("startOffset", 0) + count("firstStartOffset", 0), every: max(1, count("numSegments", endless))}, int64(1)
		if local(n.name) == "CryptoTimeline" {
			periods = count("numCryptoPeriods", endless)
		}
		run.end = min(run.first+periods*run.every, endless)
		k.runs, end = append(k.runs, run), run.end
	}
	return k
}

// needsOf returns a segment's init segment and index, after its key and any file that holds its IV.
func (k *keys) needsOf(t *Track, segment tick) []manifest.Part {
	for len(k.runs) > 0 && k.runs[0].end <= segment.index {
		k.runs = k.runs[1:]
	}
	if len(k.runs) == 0 || segment.index < k.runs[0].first {
		return t.needs
	}
	if run := k.runs[0]; segment.index >= k.until {
		// A key is named after the first segment that it is for.
		segment.index -= (segment.index - run.first) % run.every
		k.needs, k.until = nil, segment.index+run.every
		for _, name := range []string{"keyUriTemplate", "ivUriTemplate"} {
			if template := run.node.get(name); template != "" {
				if part := t.fromTemplate(template, segment); manifest.IsHTTP(part.URL) {
					k.needs = append(k.needs, part)
				}
			}
		}
		k.needs = append(k.needs, t.needs...)
	}
	return k.needs
}
