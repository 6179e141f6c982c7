package cache

import (
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
)

const (
	// A file of up to smallFileBytes arrives, and is evicted, in about one piece.
	smallFileBytes = 512 << 10
	maxLocated     = 1024
	maxIndexes     = 4
)

// Times is what would play offline.
type Times struct {
	DurationSeconds float64             `json:"durationSeconds"`
	Exact           bool                `json:"exact"`
	Stored          []timeline.Interval `json:"stored"`
}

// timelines reads the indexes of stored media.
type timelines struct {
	c *Cache
	// located holds the versions whose essentials are being looked for, and those for which that is over.
	located map[*store.Version]search
	// indexes holds the last few that were read, the newest last.
	indexes []readIndex
}

// search is how far the look for a version's essentials has got.
type search int

const (
	notBegun search = iota
	awaitsBytes
	searching
	// searchAgain is set when more has been stored during a search.
	searchAgain
	found
)

type readIndex struct {
	version *store.Version
	// storedBytes is how much there was to read it from.
	storedBytes int64
	*timeline.Index
}

// locate finds the bytes that a browser needs to open and seek v, and has them fetched early and evicted last. It
// is called whenever more of v is stored. It skips a file that was stored in one piece, as that is evicted in one.
func (t *timelines) locate(v *store.Version) {
	switch state := t.located[v]; {
	case v.Size <= smallFileBytes || state == found || state == notBegun && v.Complete() && v.Size <= t.c.store.Index.SpanBytes():
		return
	case state == searching || state == searchAgain:
		t.located[v] = searchAgain
		return
	case len(t.located) >= maxLocated:
		clear(t.located)
	}
	t.located[v] = searching
	t.c.turn.Go(func() {
		stored := slices.Clone(v.Stored)
		essentials := timeline.Essentials(t.c.store.Bodies.Reader(v), v.Size, stored)
		again := t.located[v] == searchAgain
		if t.located[v] = awaitsBytes; v.Gone {
			delete(t.located, v)
			return
		}
		t.c.fills.Prefer(v.Resource.Key, essentials)
		t.c.store.Index.MarkEssential(v, essentials)
		if stored.Covers(span.Range{End: 1 << 10}) && !slices.ContainsFunc(essentials, func(r span.Range) bool { return !stored.Covers(r) }) {
			t.located[v] = found
		} else if again {
			t.locate(v)
		}
	})
}

// times is nil unless v is media. Without a usable index, none of it is known to play.
func (t *timelines) times(v *store.Version) *Times {
	index, err := t.index(v)
	switch {
	case errors.Is(err, timeline.ErrNotMedia):
		return nil
	case err != nil:
		return &Times{}
	}
	return &Times{index.Duration, index.Exact, index.Stored(v.Stored)}
}

func (t *timelines) index(v *store.Version) (*timeline.Index, error) {
	t.indexes = slices.DeleteFunc(t.indexes, func(read readIndex) bool {
		// An estimate may improve with more bytes.
		return read.version.Gone || !read.Exact && read.storedBytes != read.version.Stored.Len()
	})
	if i := slices.IndexFunc(t.indexes, func(read readIndex) bool { return read.version == v }); i >= 0 {
		return t.indexes[i].Index, nil
	}
	stored := slices.Clone(v.Stored)
	index, err := timeline.Read(t.c.store.Bodies.Reader(v), v.Size, stored)
	if err == nil {
		t.indexes = append(slices.Delete(t.indexes, 0, max(0, len(t.indexes)+1-maxIndexes)), readIndex{v, stored.Len(), index})
	}
	return index, err
}

func times(c *Cache, p urlParams) (any, error) {
	key := c.router.Key(p.URL)
	v := storedVersion(c, key)
	if ofTitle, isTitle := titleTimes(c, p.URL); isTitle {
		return ofTitle, nil
	}
	if v == nil || v.Size <= 0 {
		return (*Times)(nil), nil
	}
	// Without its first bytes, only its type tells what a file is.
	if !v.Stored.Covers(span.Range{End: 1}) && !origin.IsMedia(v.Type) {
		return (*Times)(nil), nil
	}
	return c.timelines.times(v), nil
}
