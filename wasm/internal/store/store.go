// Package store keeps resources as immutable span files, inside a budget. docs/format.md has the layout.
//
// Every method needs the turn. Disk changes wait for the index and pass through one gate; reads wait
// for neither. Data is written first and the catalog last, and whatever is damaged is a miss.
// The store calls nobody: its users tell it what they hold, and ask it what has happened.
package store

import (
	"cmp"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/lru"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// Root is the store's folder.
const Root = ".opfs-range-cache"

// The ways in which the store declines to write.
var (
	ErrTooLarge = errors.New("it can never fit in the budget")
	ErrNoRoom   = errors.New("the budget is taken by what is pinned or being read")
	ErrGone     = errors.New("it was removed")
	ErrClosed   = errors.New("another service worker has taken over the store")
)

// Config is the store's options.
type Config struct {
	// MaxBytes is 0 for no limit but the share of the quota.
	MaxBytes         int64
	MaxCacheFraction float64
	ImportLegacy     bool
	// Router gives keys, and the folders' pinned patterns and ages.
	Router *route.Router
	// Edition stands for the worker's build and options. A worker of another edition refuses our tickets.
	Edition string
	// Terms says, by where a body came from, what may have a ticket.
	Terms map[httprange.Source]Terms
}

// Counters are kept with the catalog.
type Counters struct{ Hits, Misses, BytesFromCache, BytesFromNetwork int64 }

// Store is the index and the files that it describes.
type Store struct {
	Counters Counters
	// Pins is changed through Pin, and saved by its own Flush.
	Pins *userdata.Pins

	turn   *turn.Turn
	dir    disk.Dir
	config Config
	stamps event.Stamps

	// resources holds all but the folded ones. See fold.go.
	resources map[string]*Resource
	folded    int
	// foreign holds the folders that we neither read nor change, and why.
	foreign map[string]error
	recency lru.List[*file]
	// unsorted is set when files have joined recency out of order.
	unsorted bool
	leased   []*file
	// trash is by folder.
	trash map[string]*bin
	// kept holds the keys that unfinished downloads need.
	kept map[string]Need
	// inParts counts, by key, the downloads that want only some of a resource.
	inParts map[string]int
	reports
	budget
	catalog   catalog
	bundles   bundles
	directory directory
	gathering gathering
	tickets   tickets

	loading, changing turn.Gate
	loaded, closed    bool
	loadErr           error
	// opened fires when the index is loaded, or has failed to load.
	opened turn.Signal

	flushAlarm *turn.Alarm
	sweptAt    int64
}

// New touches no file.
func New(t *turn.Turn, files blob.FS, config Config) *Store {
	s := &Store{
		turn: t, dir: disk.Dir{Turn: t, FS: files, Root: Root}, config: config, kept: map[string]Need{},
		resources: map[string]*Resource{}, foreign: map[string]error{},
		inParts: map[string]int{}, trash: map[string]*bin{}, catalog: newCatalog(), bundles: bundles{byID: map[int64]*bundle{}},
	}
	s.Pins = userdata.NewPins(t, s, s.repin)
	s.configured = cmp.Or(config.MaxBytes, span.Endless)
	s.flushAlarm = t.NewAlarm(func() { _ = s.Flush() }) // the next change tries again
	return s
}

// Lookup makes Current right for key. Until the index is loaded it opens that one folder alone, and
// in it the span at pos, which is about to be read. If the folder has nothing, it asks the directory.
func (s *Store) Lookup(key string, pos int64) error {
	if s.loadErr != nil || s.resource(key) != nil {
		return s.loadErr
	}
	dir := dirName(key)
	if !s.loaded {
		found, err := s.scan(dir, pos)
		if err == nil && found.Current == nil && !s.loaded {
			found, err = s.findBundled(key)
		}
		switch {
		case s.loaded || s.resource(key) != nil: // someone was quicker, and knows better
		case err != nil:
			return err
		case found != nil:
			s.register(found)
		}
	}
	return s.foreign[dir]
}

// Current returns the version that is served for key, as far as is known without I/O, or nil.
func (s *Store) Current(key string) *Version {
	if res := s.resource(key); res != nil {
		return res.Current
	}
	return nil
}

// Keys yields, in no order, the key of each resource that has a file. The caller may drop them meanwhile.
func (s *Store) Keys() iter.Seq[string] {
	keys := make([]string, 0, len(s.resources)+s.folded)
	for key, res := range s.resources {
		if res.Current.HasFiles() {
			keys = append(keys, key)
		}
	}
	for key, r := range s.catalog.rows {
		if r.folded {
			keys = append(keys, key)
		}
	}
	return slices.Values(keys)
}

// Count is the number of Keys.
func (s *Store) Count() int {
	n := s.folded
	for _, res := range s.resources {
		if res.Current.HasFiles() {
			n++
		}
	}
	return n
}

// All yields the served version of each of Keys. It unfolds every resource, which costs memory.
func (s *Store) All() iter.Seq[*Version] {
	return func(yield func(*Version) bool) {
		for key := range s.Keys() {
			if v := s.Current(key); v.HasFiles() && !yield(v) {
				return
			}
		}
	}
}

// Unfinished yields those of All that are incomplete or are being replaced. It unfolds nothing.
func (s *Store) Unfinished() iter.Seq[*Version] {
	return func(yield func(*Version) bool) {
		for _, res := range s.resources {
			if v := res.Current; v.HasFiles() && (!v.Complete() || res.Next != nil) && !yield(v) {
				return
			}
		}
	}
}

// Begin starts an empty version of a resource that has been looked up. It takes the place of all
// others or, as a replacement, waits beside the current one for Promote. It never blocks.
func (s *Store) Begin(key, folder string, rep httprange.Representation, replacement bool) *Version {
	res := s.resource(key)
	if res == nil {
		res = &Resource{Key: key, dir: dirName(key), Accessed: time.Now()}
		res.fresh = s.trash[res.dir] == nil
		s.register(res)
	}
	v := &Version{Representation: rep, Resource: res, id: s.stamps.Next()}
	s.retire(res.Next)
	if replacement && res.Current != nil {
		res.Next = v
		s.revoke(res)
		return v
	}
	s.retire(res.Current)
	s.clearWritten(res)
	res.Current, res.Folder, res.Checked = v, folder, time.Now()
	return v
}

// Promote serves a replacement from now on, and drops what it replaces.
func (s *Store) Promote(v *Version) {
	if res := v.Resource; res.Next == v {
		s.retire(res.Current)
		s.clearWritten(res)
		res.Current, res.Next, res.Checked = v, nil, time.Now()
	}
}

// Drop forgets a version at once, with its replacement. The files go soon after. v may be nil.
func (s *Store) Drop(v *Version) {
	if v == nil || v.Gone {
		return
	}
	s.retire(v.Resource.Next)
	s.retire(v)
	s.tidy(v.Resource)
}

// Close writes the catalog, and from then on changes nothing on disk.
func (s *Store) Close() {
	s.Expect(false)
	if s.loaded {
		_ = s.Flush() // the markers tell the next worker what changed
	}
	leave := s.turn.Enter(&s.changing)
	s.closed = true
	s.opened.Notify()
	s.reported.Notify()
	leave()
	s.turn.Enter(&s.loading)()
	s.flushAlarm.Stop()
}

func (s *Store) register(res *Resource) {
	s.config.Router.Recall(res.Key, res.Folder, "")
	s.resources[res.Key] = res
	res.pinned = s.loaded && s.Pinned(res.Key)
	for v := range res.versions {
		for _, f := range v.files {
			if f.bundle != nil {
				f.bundle = s.addBundle(f.bundle)
			}
			s.count(f.bundle, res.Key, f.size())
		}
	}
}

// count enters n bytes of key in the budget. Those in a bundle were entered with it.
func (s *Store) count(b *bundle, key string, n int64) {
	if b == nil {
		s.used += n
	} else {
		b.live, b.hashes = b.live+n, append(b.hashes, keyHash(key)...)
	}
}

// retire moves a version's files to the trash, and takes it out of its resource.
func (s *Store) retire(v *Version) {
	if v == nil {
		return
	}
	s.discardAll(v, func(*file) bool { return true })
	v.Gone = true
	if res := v.Resource; res.Current == v {
		res.Current = nil
	} else if res.Next == v {
		res.Next = nil
	}
}

// tidy forgets what has become empty. Before the index is loaded an empty resource stays, so that
// neither the catalog nor another scan brings it back.
func (s *Store) tidy(res *Resource) {
	if s.resources[res.Key] != res {
		return
	}
	for v := range res.versions {
		if !v.HasFiles() && v.hold == nil {
			s.retire(v)
		}
	}
	if res.Current == nil {
		res.Current, res.Next = res.Next, nil
	}
	if res.Current == nil && s.loaded {
		delete(s.resources, res.Key)
		s.catalog.unlist(res.Key)
		if res.onDisk {
			s.bin(res).whole = true
		}
	}
}
