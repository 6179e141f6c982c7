package library

import (
	"encoding/hex"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/sha256"
)

const (
	// A title whose files lie in more than maxPrefixes directories is taken to have them anywhere on their origins.
	maxPrefixes = 16
	hashBytes   = 5
)

// The index lists each entry's older fields, and then a group of these for each.
const (
	tagEntry record.Tag = iota + 1
	tagURL
	tagHashes
	tagFolder
)

// entry is a title's line in the index: enough to tell, without its record, what may belong to it.
type entry struct {
	key string
	// documents holds the keys of its manifests. Those of its files each begin with one of prefixes.
	documents, prefixes []string
	// witness is the key of the segment that is evicted last.
	witness string
	// url and folder are the manifest's, where a cacheKey keeps the key from telling them.
	url, folder string
	// hashes has those of its files' keys, while it is downloaded and no pins tell which they are.
	hashes []string

	snap  *snapshot
	slots record.Slots
	// state is kept for a title that is complete, until something is lost.
	state *State
}

func (e *entry) mayUse(key string) bool {
	return slices.ContainsFunc(e.prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
}

func hash(text string, bytes int) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:bytes])
}

// cover widens the entry to a title's next record. It reports a change.
func (e *entry) cover(next *snapshot, pinned bool, router *route.Router) (changed bool) {
	add := func(list *[]string, text string) {
		if !slices.Contains(*list, text) {
			*list, changed = append(*list, text), true
		}
	}
	for _, d := range next.documents {
		add(&e.documents, router.Key(d.URL))
	}
	if match, taken := router.MatchKey(e.key); taken && match.Folder.CacheKey != nil {
		e.url, e.folder = match.RequestURL, match.Folder.Name
	}
	var hashes []string
	for _, f := range next.files {
		if !pinned && next.downloaded() {
			hashes = append(hashes, hash(f.Key, hashBytes))
		}
		if e.witness == "" && !f.Opens {
			e.witness = f.Key
		}
		if e.mayUse(f.Key) {
			continue
		}
		prefix, _, _ := strings.Cut(f.Key, "?")
		if len(e.prefixes) >= maxPrefixes {
			prefix = strings.Join(strings.SplitAfterN(prefix, "/", 4)[:3], "")
		}
		add(&e.prefixes, prefix[:strings.LastIndexByte(prefix, '/')+1])
	}
	changed, e.hashes = changed || !slices.Equal(hashes, e.hashes), hashes
	return changed
}

func encodeIndex(w *record.Writer, entries []*entry) {
	w.Len(len(entries))
	for _, e := range entries {
		w.Text(e.key, e.witness)
		w.Texts(e.documents)
		w.Texts(e.prefixes)
	}
	for _, e := range entries {
		w.PutGroup(tagEntry, func() {
			w.PutText(tagURL, e.url)
			w.PutTexts(tagHashes, e.hashes)
			w.PutText(tagFolder, e.folder)
		})
	}
}

func decodeIndex(r *record.Reader) (entries []*entry) {
	for range r.More {
		entries = append(entries, &entry{key: r.Text(), witness: r.Text(), documents: r.Texts(), prefixes: r.Texts()})
	}
	rest := entries
	for fields := range r.Tagged().Groups(tagEntry) {
		if len(rest) > 0 {
			e := rest[0]
			e.url, e.hashes, e.folder, rest = fields.Text(tagURL), fields.Texts(tagHashes), fields.Text(tagFolder), rest[1:]
		}
	}
	return entries
}
