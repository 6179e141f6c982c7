// Package library keeps HLS and DASH titles. Their segments are resources of the store like any
// other. Their manifests are saved apart, as they were when the segments were listed, so that no
// change at the origin can spoil a title. Every method needs the turn, and may block.
//
// The download queue calls the Planner, and the Watcher calls the queue. They share only the Shelf
// and the Requests.
package library

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

const (
	// MaxTitles limits the titles that are stored.
	MaxTitles = 2000
	// maxOpen is how many records stay in memory.
	maxOpen = 4
	// pruneAfter is the pause before looking for titles of which nothing is left.
	pruneAfter = 5 * time.Second
)

// Shelf is the titles on disk: an index, a record for each, and their pins. A title is in the index
// before its record is written and until that is removed, so that no record is ever orphaned.
type Shelf struct {
	local
	turn *turn.Turn
	// load brings in the store's index.
	load    func() error
	index   record.Keeper
	entries []*entry
	// older is set from reading an index of an older format until its titles have been upgraded.
	opened, older bool
	// recent has the entries whose records are in memory, the latest last.
	recent []*entry
	// gate is held from reading a record to saving the next, and by the loading of one.
	gate       turn.Gate
	pruneAlarm *turn.Alarm
}

// NewShelf touches no file. load brings in the store's index.
func NewShelf(t *turn.Turn, router *route.Router, st *store.Store, load func() error) *Shelf {
	s := &Shelf{local: local{router, st}, turn: t, load: load}
	s.index = record.Keeper{Slots: record.Slots{Files: st.Common, Name: "titles"}, Turn: t, Encode: func(w *record.Writer) { encodeIndex(w, s.entries) }}
	s.pruneAlarm = t.NewAlarm(s.prune)
	return s
}

// enter reads the index if need be, and takes the gate. Without an index the shelf seems empty, and refuses changes.
func (s *Shelf) enter() (leave func()) {
	leave = s.turn.Enter(&s.gate)
	s.opened = s.opened || s.index.Load(func(r *record.Reader) {
		s.entries, s.older = decodeIndex(r), r.Format < 3
		for _, e := range s.entries {
			s.router.Recall(e.key, e.folder, e.url)
		}
	}) == nil
	if s.older && s.store.Loaded() && s.router.Account == "" {
		s.older = s.upgrade() != nil
	}
	return leave
}

// Err is nil once the index has been read. It does not block.
func (s *Shelf) Err() error {
	if !s.opened {
		return fault.New(fault.Storage, "The list of titles cannot be read.")
	}
	return nil
}

// Upgrade brings the titles of an older format up to date. They are nobody's, so no other account can.
func (s *Shelf) Upgrade() {
	if s.store.Pins.HasOlder() {
		s.all()
	}
}

// upgrade gives the pins of format 2 to their titles, and saves each title anew.
func (s *Shelf) upgrade() error {
	listed := map[userdata.Owner][]string{}
	for _, e := range s.entries {
		if snap := s.parsed(e); snap != nil && s.promised(e.key) {
			keys := []string{e.key}
			for key := range snap.uses {
				keys = append(keys, key, olderSpelling(key))
			}
			listed[owner(e.key)] = keys
		}
	}
	if err := s.store.Pins.AssignOlder(listed); err != nil {
		return err
	}
	for _, e := range s.entries {
		if snap := s.parsed(e); snap != nil {
			_ = s.commit(e.key, snap.with(snap.selections), s.promised(e.key)) // the older record still serves
		}
	}
	s.index.Changed()
	return s.index.Flush()
}

// all must not have the gate, as it may read the index. Nor must find and get.
func (s *Shelf) all() []*entry {
	if !s.opened || s.older {
		s.enter()()
	}
	return slices.Clip(s.entries)
}

func (s *Shelf) find(key string) *entry {
	s.all()
	return s.entry(key)
}

// get returns the parsed title at key, or nil.
func (s *Shelf) get(key string) *snapshot {
	e := s.find(key)
	if e != nil && e.snap == nil {
		defer s.enter()()
	}
	return s.parsed(e)
}

func (s *Shelf) entry(key string) *entry {
	if i := slices.IndexFunc(s.entries, func(e *entry) bool { return e.key == key }); i >= 0 {
		return s.entries[i]
	}
	return nil
}

func recordName(key string) string { return "title-" + hash(key, 12) }

// read returns an entry's record, or nil. e may be nil. It needs the gate, unless the record is in memory.
// Another account's is never read.
func (s *Shelf) read(e *entry) *snapshot {
	if e == nil || !s.router.Sees(e.key) {
		return nil
	}
	if e.snap == nil {
		loaded := &snapshot{}
		e.slots = record.Slots{Files: s.store.Common, Name: recordName(e.key)}
		if e.slots.Load(loaded.decode) != nil || loaded.documents == nil {
			return nil
		}
		e.snap = loaded
	}
	s.recent = append(slices.DeleteFunc(s.recent, func(other *entry) bool { return other == e }), e)
	if len(s.recent) > maxOpen {
		s.recent[0].snap, s.recent = nil, s.recent[1:]
	}
	return e.snap
}

func (s *Shelf) parsed(e *entry) *snapshot {
	if snap := s.read(e); snap != nil && snap.parse(s.router.Key) == nil {
		return snap
	}
	return nil
}

func owner(key string) userdata.Owner { return userdata.Owner{Kind: userdata.Title, Name: key} }

// pinned reports whether the title at key is to pin its files. A download or a saved item protects them by itself.
func (s *Shelf) pinned(key string) bool {
	return slices.ContainsFunc(s.store.PinnedBy(key), func(o userdata.Owner) bool { return !o.Kind.IsPersonal() })
}

// Readable reports whether the manifests of the title at key are saved, and can be read.
func (s *Shelf) Readable(key string) bool { return s.get(key) != nil }

// promised reports whether the title at key is pinned, also where no folder takes it now, or belongs to a saved item.
func (s *Shelf) promised(key string) bool { return s.pinned(key) || s.store.Pins.Owners(key) != nil }

// commit saves a title's next record, and moves its pins to that one's files. After an error the
// pins are as they were. It needs the gate.
func (s *Shelf) commit(key string, next *snapshot, pinned bool) error {
	if err := next.parse(s.router.Key); err != nil {
		return err
	}
	var keys []string
	if pinned {
		keys = append(slices.Collect(maps.Keys(next.uses)), key)
		if next.downloaded() && next.countWhole(s) == len(next.selections) {
			next.ready = next.title.Entire(next.renditions()).Write(next.documents[0].URL)
		}
	}
	// Pin first: a record on disk that says the title is ready must never lack its pins.
	pins := s.store.Pins
	before := pins.Of(owner(key))
	err := pins.Add(owner(key), keys...)
	if err == nil {
		err = s.save(key, next, pinned)
	}
	if err != nil {
		return errors.Join(err, pins.Replace(owner(key), before))
	}
	return pins.Replace(owner(key), keys)
}

func (s *Shelf) save(key string, next *snapshot, pinned bool) error {
	if err := s.Err(); err != nil {
		return err
	}
	e := s.entry(key)
	if e == nil {
		if len(s.entries) >= MaxTitles {
			return fault.New(fault.InvalidArgument, "At most %d titles can be stored. Delete some.", MaxTitles)
		}
		e = &entry{key: key}
		s.entries = append(s.entries, e)
	}
	s.read(e) // for the count of its slots
	if e.cover(next, pinned, s.router) {
		s.index.Changed()
	}
	err := s.index.Flush()
	if err == nil {
		err = e.slots.Save(next.encode)
	}
	if err != nil {
		return fault.New(fault.Storage, "The manifests of %s cannot be saved: %v. Free some disk space.", key, err)
	}
	e.snap, e.state = next, nil
	s.read(e)
	return nil
}

// remove leaves no trace of the chosen titles, or of their pins. It needs the gate.
func (s *Shelf) remove(chosen func(key string) bool) (err error) {
	count := len(s.entries)
	for _, e := range s.entries {
		if !chosen(e.key) {
			continue
		}
		name := recordName(e.key)
		failure := s.store.Pins.Replace(owner(e.key), nil)
		if failure == nil {
			failure = errors.Join(s.store.Common.RemoveFile(name+".0"), s.store.Common.RemoveFile(name+".1"))
		}
		if e.snap, err = nil, cmp.Or(err, failure); failure == nil {
			s.entries = slices.DeleteFunc(slices.Clone(s.entries), func(other *entry) bool { return other == e })
		}
	}
	if len(s.entries) == count {
		return err
	}
	s.index.Changed()
	return errors.Join(err, s.index.Scrub())
}

// usedByOthers returns those of keys that a title uses which is not chosen. It needs the gate.
func (s *Shelf) usedByOthers(chosen func(key string) bool, keys []string) map[string]bool {
	used := map[string]bool{}
	for _, e := range s.entries {
		if chosen(e.key) {
			continue
		}
		if used[e.key] = true; slices.ContainsFunc(keys, e.mayUse) {
			if snap := s.parsed(e); snap != nil {
				maps.Copy(used, snap.uses)
			}
		}
	}
	return used
}

// Keeps reports whether key belongs to a title that is downloaded or pinned, and so is never checked
// against its origin: a newer segment or key would not go with the others. It reads no title.
func (s *Shelf) Keeps(key string) bool {
	mayUse := func(e *entry) bool { return e.mayUse(key) }
	if !slices.ContainsFunc(s.all(), mayUse) || s.load() != nil {
		return false
	}
	sum, owners := hash(key, hashBytes), s.store.PinnedBy(key)
	return slices.ContainsFunc(s.all(), func(e *entry) bool {
		return e.key != key && slices.Contains(owners, owner(e.key)) || mayUse(e) && slices.Contains(e.hashes, sum)
	})
}

// Lost tells that stored bytes went. It does not block.
func (s *Shelf) Lost() {
	for _, e := range s.entries {
		e.state = nil
	}
	s.pruneAlarm.Within(pruneAfter)
}

// Wiped tells that the whole store went, and the records with it. It does not block.
func (s *Shelf) Wiped() {
	for _, e := range s.entries {
		e.snap = nil
	}
	s.entries = nil
}

// prune removes the titles that have no segment left, and that nobody waits for.
func (s *Shelf) prune() {
	if !s.store.Loaded() {
		return
	}
	defer s.enter()()
	_ = s.remove(func(key string) bool { // the next loss tries again
		e := s.entry(key)
		if e == nil || !s.router.Sees(key) || s.store.Current(e.witness).HasFiles() || s.store.Index.Protected(key) {
			return false
		}
		if snap := s.parsed(e); snap != nil {
			for _, f := range snap.files {
				if !f.Opens && s.store.Current(f.Key).HasFiles() {
					e.witness = f.Key
					return false
				}
			}
		}
		return !s.store.Index.Protected(key)
	})
}
