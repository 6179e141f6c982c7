// Package index knows what is stored, what is pinned, and what eviction takes first.
// It does no I/O and never blocks.
//
// Its fields are for reading. It changes only through its methods, and each change ends in one
// place, which puts the sums right and tells the owner what has become stale.
package index

import (
	"iter"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/lru"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
)

// Config is what an index is made with.
type Config struct {
	// Router gives the folders' pinned patterns and ages, and Scope is the worker's.
	Router *route.Router
	Scope  string
	// MaxBytes is 0 for no limit.
	MaxBytes int64
	Stamps   *event.Stamps
	// HasPin reports whether a key has a saved pin. Repin must follow each change in its answer.
	HasPin func(key string) bool
	// OnEdit is called at the end of each change.
	OnEdit func(Stale)
}

// Stale is what an edit of one resource has left out of date on disk.
type Stale struct {
	Key string
	// Row is set if what is saved of the resource has changed.
	Row bool
	// Ticket is set if an earlier ticket could serve what the index would not.
	Ticket bool
	// Files have left the index.
	Files []*File
	// Written is set if the resource is no longer marked as written.
	Written bool
}

// Sums are the figures of some resources.
type Sums struct {
	// Bytes counts files with their footers, and PinnedBytes those of them that are never evicted.
	Bytes, PinnedBytes int64
	// Resources counts those that have something to serve.
	Resources int
}

func (s *Sums) replace(old, now Sums) {
	s.Bytes += now.Bytes - old.Bytes
	s.PinnedBytes += now.PinnedBytes - old.PinnedBytes
	s.Resources += now.Resources - old.Resources
}

// Index has the questions and the edits that any user of the store may make.
type Index struct {
	budget
	config    Config
	resources map[string]*Resource
	// active is set once every resource has been added. Pins and recency count from then on.
	active bool

	total    Sums
	accounts map[string]Sums

	needs map[string]Need
	// inParts counts, by key, the downloads that want only some of a resource.
	inParts map[string]int

	// recency holds the files that are not pinned. While unsorted is set, some are out of order.
	recency  lru.List[*File]
	unsorted bool
	leased   []*File
	// nextExpiry is a time, in milliseconds, before which nothing expires.
	nextExpiry int64
}

// Editor has the edits that follow what happens on disk. Only the store has one.
type Editor struct{ x *Index }

// New returns an empty index, and its editor.
func New(config Config) (*Index, Editor) {
	x := &Index{
		budget: newBudget(config.MaxBytes), config: config, resources: map[string]*Resource{},
		accounts: map[string]Sums{}, needs: map[string]Need{}, inParts: map[string]int{},
	}
	return x, Editor{x}
}

// edited ends every change to res.
func (x *Index) edited(res *Resource, stale Stale) {
	if x.resources[res.Key] == res {
		x.recount(res)
		stale.Key = res.Key
		x.config.OnEdit(stale)
	}
}

func (x *Index) recount(res *Resource) {
	now := res.sums()
	if now == res.counted {
		return
	}
	account := res.account
	sums := x.accounts[account]
	sums.replace(res.counted, now)
	x.total.replace(res.counted, now)
	x.accounts[account], res.counted = sums, now
	if sums == (Sums{}) {
		delete(x.accounts, account)
	}
}

// Loaded reports whether the index knows all that is on disk.
func (x *Index) Loaded() bool { return x.active }

// Resource returns what is known of key, or nil.
func (e Editor) Resource(key string) *Resource { return e.x.resources[key] }

// Current returns the version that is served for key, as far as is known without I/O, or nil.
// Like All and Keys, it shows nothing of another account's.
func (x *Index) Current(key string) *Version {
	if res := x.resources[key]; res != nil && x.inUse(res.account) {
		return res.Current
	}
	return nil
}

// All yields, in no order, each served version that has a file. The caller must not block.
func (x *Index) All() iter.Seq[*Version] {
	return func(yield func(*Version) bool) {
		for _, res := range x.resources {
			if res.Current.HasFiles() && x.inUse(res.account) && !yield(res.Current) {
				return
			}
		}
	}
}

// Keys yields the keys that All has now. The caller may block.
func (x *Index) Keys() iter.Seq[string] {
	keys := make([]string, 0, x.total.Resources)
	for v := range x.All() {
		keys = append(keys, v.Resource.Key)
	}
	return slices.Values(keys)
}

// Count is the number of resources that have something to serve, of all accounts.
func (x *Index) Count() int { return x.total.Resources }

// PinnedBytes is the size of the files that are never evicted.
func (x *Index) PinnedBytes() int64 { return x.total.PinnedBytes }
