package saved

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// stage is where an item is. The numbers are stored.
type stage int

const (
	// pending has a download in the queue, or is going to get one.
	pending stage = iota
	completed
	failed
	cancelled
	// removing is gone as far as pages can tell. Its record stays until its files and pins have gone too.
	removing
)

// item is one saved item's record. It is never changed in place: an edit puts a copy in its stead.
type item struct {
	id, data string
	// savedAt is in microseconds, and orders the list. expiresAt is in milliseconds, and 0 for never.
	savedAt, expiresAt    int64
	priority, maxAttempts int
	unplayable            []string

	// An item stays while the user has saved it, or a group keeps it.
	byUser bool
	groups []membership

	stage stage
	// repairing is set while what was once whole is fetched again.
	repairing bool
	// files has the optional ones last. version changes with the list.
	files   []file
	version int64
	// former holds the files of earlier versions, until the new ones are whole and these are removed.
	former []file
	// pins counts the keys that it pinned when it was last completed, and partial has the ranges of
	// those that it needs only in part. The keys themselves are in the store's pins.
	pins    int
	partial map[string]span.Set

	*memory
}

// memory is what this worker knows of an item. All the item's copies share it.
type memory struct {
	page       *page
	downloadID string
	// lost is set if bytes that it pins are missing, and unpinned if a page has deleted or unpinned a file that it needs.
	lost, unpinned bool
	// released holds the keys that it has stopped pinning, and whose bytes are yet to be removed.
	released []string
	// retryAt holds back a download that has failed, and that nobody waits for.
	retryAt time.Time
	// wantsRoom is set if that was for want of room, and probing while its origin is being asked.
	wantsRoom, probing bool
	// told is the state and the wait of its download's last report.
	told [2]string
	// listed is its Status as JSON, which holds while the item and the connection are the same.
	listed struct {
		json       jsontext.Raw
		item       *item
		connection fill.Connection
	}
}

// membership is an item's place in a group. One that is leaving is no longer listed.
type membership struct {
	group   string
	place   int
	leaving bool
}

// file is a plain file or a title. url and key are empty once its folder has been cleared.
type file struct {
	url, key string
	// options is the rest of its download.Item, as JSON.
	options         string
	optional, title bool

	// These are from the last download that ended.
	written bool
	bytes   int64
	err     *fault.Error
}

func owner(id string) userdata.Owner { return userdata.Owner{Kind: userdata.Saved, Name: id} }

func (it *item) expired(now time.Time) bool {
	return it.expiresAt != 0 && now.UnixMilli() >= it.expiresAt
}

// whole reports whether all that it needs is stored and pinned.
func (it *item) whole() bool { return it.stage == completed && !it.lost && !it.unpinned }

func (it *item) in(group string) int {
	return slices.IndexFunc(it.groups, func(m membership) bool { return m.group == group })
}

// join gives it a place in a group, or another one.
func (it *item) join(m membership) {
	it.groups = slices.Clone(it.groups)
	if i := it.in(m.group); i >= 0 {
		it.groups[i] = m
	} else {
		it.groups = append(it.groups, m)
	}
}

// leave takes it out of a group, and has it removed if nothing else keeps it.
func (it *item) leave(group string) {
	it.groups = slices.DeleteFunc(slices.Clone(it.groups), func(m membership) bool { return m.group == group })
	if len(it.groups) == 0 && !it.byUser {
		it.stage = removing
	}
}

// restart has it fetched again. What is stored is not fetched twice.
func (it *item) restart() {
	it.stage, it.files = pending, slices.Clone(it.files)
	for i, f := range it.files {
		if f.url != "" {
			it.files[i].err = nil
		}
	}
	it.retryAt, it.wantsRoom = time.Time{}, false
}

// strike has it stop naming the chosen keys.
func (it *item) strike(chosen func(key string) bool) {
	files := it.files
	it.files, it.partial = nil, maps.Clone(it.partial)
	it.former = slices.DeleteFunc(slices.Clone(it.former), func(f file) bool { return chosen(f.key) })
	maps.DeleteFunc(it.partial, func(key string, _ span.Set) bool { return chosen(key) })
	for _, f := range files {
		switch {
		case f.url == "" || !chosen(f.key):
			it.files = append(it.files, f)
		case !f.optional:
			if it.files = append(it.files, file{err: errCleared}); it.stage == completed {
				it.stage = failed
			}
		case f.written:
			it.pins--
		}
	}
}

// failure returns the first required file that has failed, or nil.
func (it *item) failure() *file {
	if i := slices.IndexFunc(it.files, func(f file) bool { return !f.optional && f.err != nil }); i >= 0 {
		return &it.files[i]
	}
	return nil
}

func (it *item) totalBytes() (n int64) {
	for _, f := range it.files {
		n += f.bytes
	}
	return n
}

// is reports whether both ask for the same bytes, whatever their URLs' signatures.
func (f file) is(other file) bool { return f.key == other.key && f.options == other.options }

// asked is the file as the queue takes it. With isManifest it is a title, unless its options are a plain file's.
func (f file) asked(isManifest bool) download.Item {
	asked := download.Item{Optional: f.optional}
	_ = jsontext.Unmarshal([]byte(cmp.Or(f.options, "{}")), &asked) // Marshal wrote it
	if f.title || isManifest && !plainOnly(asked) {
		asked.Manifest = f.url
	} else {
		asked.URL = f.url
		asked.MaxHeight, asked.MaxBandwidth, asked.Audio, asked.Text = nil, nil, nil, nil
	}
	return asked
}

func plainOnly(asked download.Item) bool {
	return asked.SHA256 != "" || asked.Size != nil || asked.Ranges != nil
}
