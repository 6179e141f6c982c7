package library

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	// MaxTitles limits the titles that are stored.
	MaxTitles = 2000
	// maxOpen is how many editions stay in memory.
	maxOpen = 4
	// A title whose files lie in more than maxFolders is taken to have them anywhere on their origins.
	maxFolders = 16
)

// entry is a title's line in the index: enough to tell, without its edition, what may belong to it.
type entry struct {
	key string
	// documents holds the keys of its manifests. Those of its files each begin with one of prefixes.
	documents, prefixes []string
	// witness is the key of the segment that is evicted last.
	witness string

	edition *edition
	slots   record.Slots
	// summary is kept for a title that is complete, until something is lost.
	summary *Summary
}

func (e *entry) mayUse(key string) bool {
	return slices.ContainsFunc(e.prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
}

// shelf is the titles on disk: an index, and a record for each edition. A title is in the index
// before its edition is written and until that is removed, so that no record is ever orphaned.
type shelf struct {
	*Parts
	index   record.Keeper
	entries []*entry
	opened  bool
	// recent has the entries whose editions are in memory, the latest last.
	recent []*entry
	// gate is held from reading an edition to saving the next, and by the loading of one.
	gate turn.Gate
}

func newShelf(parts *Parts) *shelf {
	s := &shelf{Parts: parts}
	s.index = record.Keeper{Slots: record.Slots{Files: parts.Store, Name: "titles"}, Turn: parts.Turn, Encode: func(w *record.Writer) {
		w.Len(len(s.entries))
		for _, e := range s.entries {
			w.Text(e.key, e.witness)
			w.Texts(e.documents)
			w.Texts(e.prefixes)
		}
	}}
	return s
}

// enter reads the index if need be, and takes the gate. Without an index the shelf seems empty, and refuses changes.
func (s *shelf) enter() (leave func()) {
	leave = s.Turn.Enter(&s.gate)
	s.opened = s.opened || s.index.Load(func(r *record.Reader) {
		for range r.More {
			s.entries = append(s.entries, &entry{key: r.Text(), witness: r.Text(), documents: r.Texts(), prefixes: r.Texts()})
		}
	}) == nil
	return leave
}

// all blocks only the first time.
func (s *shelf) all() []*entry {
	if !s.opened {
		s.enter()()
	}
	return slices.Clip(s.entries)
}

// find must not have the gate, as it may read the index. entry is the same for those who have it.
func (s *shelf) find(key string) *entry {
	s.all()
	return s.entry(key)
}

func (s *shelf) entry(key string) *entry {
	if i := slices.IndexFunc(s.entries, func(e *entry) bool { return e.key == key }); i >= 0 {
		return s.entries[i]
	}
	return nil
}

func recordName(key string) string {
	sum := sha256.Sum256([]byte(key))
	return "title-" + hex.EncodeToString(sum[:12])
}

// read returns an entry's edition, or nil. e may be nil. It needs the gate.
func (s *shelf) read(e *entry) *edition {
	if e == nil {
		return nil
	}
	if e.edition == nil {
		loaded := &edition{}
		e.slots = record.Slots{Files: s.Store, Name: recordName(e.key)}
		if e.slots.Load(loaded.decode) != nil || loaded.documents == nil {
			return nil
		}
		e.edition = loaded
	}
	s.use(e)
	return e.edition
}

func (s *shelf) use(e *entry) {
	s.recent = append(slices.DeleteFunc(s.recent, func(other *entry) bool { return other == e }), e)
	if len(s.recent) > maxOpen {
		s.recent[0].edition, s.recent = nil, s.recent[1:]
	}
}

// parsed is read for an edition that is to be worked with.
func (s *shelf) parsed(e *entry) *edition {
	if found := s.read(e); found != nil && found.parse(s.Router.Key) == nil {
		return found
	}
	return nil
}

// get takes the gate to call read or parsed, unless the edition is at hand.
func (s *shelf) get(e *entry, parse bool) *edition {
	if e == nil {
		return nil
	}
	if e.edition == nil {
		defer s.enter()()
	}
	if parse {
		return s.parsed(e)
	}
	return s.read(e)
}

// save puts an edition, which is parsed, in place of any other of the title. It needs the gate.
func (s *shelf) save(key string, next *edition) error {
	if !s.opened {
		return fault.New(fault.Storage, "The list of titles cannot be read.")
	}
	e := s.entry(key)
	if e == nil {
		if len(s.entries) >= MaxTitles {
			return fault.New(fault.InvalidArgument, "At most %d titles are stored. Delete some.", MaxTitles)
		}
		e = &entry{key: key}
		s.entries = append(s.entries, e)
	}
	s.read(e) // for the count of its slots
	if s.describe(e, next) {
		s.index.Changed()
	}
	err := s.index.Flush()
	if err == nil {
		err = e.slots.Save(next.encode)
	}
	if err != nil {
		return fault.New(fault.Storage, "The manifests of %s cannot be saved: %v. Free some disk space.", key, err)
	}
	e.edition, e.summary = next, nil
	s.use(e)
	return nil
}

// describe makes the entry cover an edition as well as it did the one before. It reports a change.
func (s *shelf) describe(e *entry, next *edition) (changed bool) {
	add := func(list *[]string, text string) {
		if !slices.Contains(*list, text) {
			*list, changed = append(*list, text), true
		}
	}
	for _, d := range next.documents {
		add(&e.documents, s.Router.Key(d.URL))
	}
	for _, f := range next.files {
		if e.mayUse(f.Key) {
			continue
		}
		path, _, _ := strings.Cut(f.Key, "?")
		if len(e.prefixes) >= maxFolders {
			path = strings.Join(strings.SplitAfterN(path, "/", 4)[:3], "")
		}
		add(&e.prefixes, path[:strings.LastIndexByte(path, '/')+1])
	}
	if i := slices.IndexFunc(next.files, func(f *title.File) bool { return !f.Opens }); i >= 0 && e.witness == "" {
		e.witness = next.files[i].Key
	}
	return changed
}

// remove leaves no trace of the entries. It needs the gate.
func (s *shelf) remove(gone ...*entry) (err error) {
	for _, e := range gone {
		name := recordName(e.key)
		if failure := errors.Join(s.Store.RemoveFile(name+".0"), s.Store.RemoveFile(name+".1")); failure != nil {
			err = failure
			continue
		}
		e.edition = nil
		s.entries = slices.DeleteFunc(slices.Clone(s.entries), func(other *entry) bool { return other == e })
		s.index.Changed()
	}
	if len(gone) == 0 {
		return nil
	}
	return errors.Join(err, s.index.Scrub())
}

// neededBy returns those of keys that another title than e's uses, if test accepts that one. It needs the gate.
func (s *shelf) neededBy(e *entry, keys map[string]bool, test func(other *entry) bool) map[string]bool {
	needed := map[string]bool{}
	for _, other := range s.entries {
		if other == e || !test(other) {
			continue
		}
		var found *edition
		for key := range keys {
			if found == nil && other.mayUse(key) {
				if found = s.parsed(other); found == nil {
					break
				}
			}
			if found != nil && found.uses[key] != nil || other.key == key {
				needed[key] = true
			}
		}
	}
	return needed
}
