// Package store keeps resources as immutable span files, inside a budget. docs/format.md has the layout.
//
// Every method needs the turn. Disk changes wait for the index and pass through one gate; reads wait
// for neither. Data is written first and the catalog last, and whatever is damaged is a miss.
package store

import (
	"cmp"
	"errors"
	"iter"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/lru"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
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
}

// Owner is what the store asks of the rest of the cache. Only Prepare, Quota and Pin may block.
type Owner interface {
	// Prepare makes Pinned right. It runs before the index is loaded.
	Prepare() error
	// Quota is the browser's estimate, or 0.
	Quota() int64
	Pinned(key string) bool
	Pin(key string) error
	// Route gives any URL's key, and the folder that takes it, if one does.
	Route(url string) (key, folder string)
	// MaxAge is 0 for a folder whose resources never expire.
	MaxAge(folder string) time.Duration
	// InUse reports whether v is being read or filled.
	InUse(v *Version) bool
	// Spared reports whether a reader needs r. For a version's own sake, less is spared.
	Spared(v *Version, r span.Range, forItself bool) bool
	// Lost tells that stored bytes went. wiped is set when the whole store did.
	Lost(wiped bool)
	Emit(event.Event)
}

// Counters are kept with the catalog.
type Counters struct{ Hits, Misses, BytesFromCache, BytesFromNetwork int64 }

// Store is the index and the files that it describes.
type Store struct {
	Counters Counters

	turn   *turn.Turn
	dir    disk.Dir
	config Config
	owner  Owner
	stamps event.Stamps

	resources map[string]*Resource
	// foreign holds the folders that we neither read nor change, and why.
	foreign map[string]error
	recency lru.List[*file]
	leased  []*file
	trash   []litter
	budget

	loading, changing turn.Gate
	loaded, closed    bool
	loadErr           error
	loadFailedAt      time.Time

	// listed holds the folders that the catalog on disk describes, and marked those with a marker.
	listed, marked map[string]bool
	flushAlarm     *turn.Alarm
	sweptAt        int64
}

// New touches no file.
func New(t *turn.Turn, files blob.FS, config Config, owner Owner) *Store {
	s := &Store{
		turn: t, dir: disk.Dir{Turn: t, FS: files, Root: Root}, config: config, owner: owner,
		resources: map[string]*Resource{}, foreign: map[string]error{},
		listed: map[string]bool{}, marked: map[string]bool{},
	}
	s.configured = cmp.Or(config.MaxBytes, span.Endless)
	s.flushAlarm = t.NewAlarm(func() { _ = s.Flush() }) // the next change tries again
	return s
}

// Lookup makes Current right for key. Until the index is loaded it opens that one folder alone, and
// in it the span at pos, which is about to be read.
func (s *Store) Lookup(key string, pos int64) error {
	if s.loadErr != nil {
		if err := s.Load(); err != nil {
			return err
		}
	}
	if s.resources[key] != nil {
		return nil
	}
	dir := dirName(key)
	if !s.loaded {
		found, err := s.scan(dir, pos)
		switch {
		case s.loaded || s.resources[key] != nil: // someone was quicker, and knows better
		case err != nil:
			return err
		case found.Current != nil:
			s.register(found)
		case s.config.ImportLegacy:
			if err := s.Load(); err != nil {
				return err
			}
		}
	}
	return s.foreign[dir]
}

// Current returns the version that is served for key, as far as is known without I/O, or nil.
func (s *Store) Current(key string) *Version {
	if res := s.resources[key]; res != nil {
		return res.Current
	}
	return nil
}

// All yields, in no order, the served version of each resource that has a file.
func (s *Store) All() iter.Seq[*Version] {
	return func(yield func(*Version) bool) {
		for _, res := range s.resources {
			if res.Current.HasFiles() && !yield(res.Current) {
				return
			}
		}
	}
}

// Begin starts an empty version of a resource that has been looked up. It takes the place of all
// others or, as a replacement, waits beside the current one for Promote. It never blocks.
func (s *Store) Begin(key, folder string, rep httprange.Representation, replacement bool) *Version {
	res := s.resources[key]
	if res == nil {
		res = &Resource{Key: key, dir: dirName(key), Accessed: time.Now()}
		s.register(res)
	}
	v := &Version{Representation: rep, Resource: res, id: s.stamps.Next()}
	s.retire(res.Next)
	if replacement && res.Current != nil {
		res.Next = v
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

// Drop forgets a version at once, with its replacement. The files go soon after.
func (s *Store) Drop(v *Version) {
	if v.Gone {
		return
	}
	s.retire(v.Resource.Next)
	s.retire(v)
	s.tidy(v.Resource)
}

// Release tells that v is no longer in use. It goes if it is empty or its size was never learnt.
func (s *Store) Release(v *Version) {
	if !v.HasFiles() || v.Size < 0 {
		s.Drop(v)
	}
}

// Close writes the catalog, and from then on changes nothing on disk.
func (s *Store) Close() {
	if s.loaded {
		_ = s.Flush() // the markers tell the next worker what changed
	}
	leave := s.turn.Enter(&s.changing)
	s.closed = true
	leave()
	s.turn.Enter(&s.loading)()
	s.flushAlarm.Stop()
}

func (s *Store) register(res *Resource) {
	s.resources[res.Key] = res
	res.pinned = s.loaded && s.owner.Pinned(res.Key)
	for v := range res.versions {
		for _, f := range v.files {
			s.used += f.size()
		}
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
		if !v.HasFiles() && !s.owner.InUse(v) {
			s.retire(v)
		}
	}
	if res.Current == nil {
		res.Current, res.Next = res.Next, nil
	}
	if res.Current == nil && s.loaded {
		delete(s.resources, res.Key)
		if res.onDisk {
			s.trash = append(s.trash, litter{res: res})
			s.Changed()
		}
	}
}
