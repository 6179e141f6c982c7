package store

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/catalog"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/volume"
)

// loading is the state of Load.
type loading struct {
	queue turn.Gate
	err   error
	// ended fires when the index is loaded, or has failed to load.
	ended turn.Signal
}

// Lookup makes Current right for key. Until the index is loaded it opens that one directory alone,
// and in it the span at pos, which is about to be read. If that has nothing, it asks the locator.
func (s *Store) Lookup(key string, pos int64) error {
	known := func() bool { return s.editor.Resource(key) != nil }
	if s.loading.err != nil || known() {
		return s.loading.err
	}
	if !s.Loaded() {
		found, err := s.volume.Find(key, pos)
		switch {
		case s.Loaded() || known(): // someone was quicker, and knows better
		case err != nil:
			return err
		case found.Versions != nil:
			s.add(found.Resource, found.Bodies...)
		}
	}
	return s.volume.Unreadable(key)
}

// add indexes a resource that is on disk, unless the index refuses, and keeps the handles to its files.
func (s *Store) add(found stored.Resource, proved ...volume.Body) bool {
	if !s.editor.Add(found) {
		return false
	}
	s.volume.Claim(found)
	for _, body := range proved {
		for _, f := range s.editor.Resource(found.Key).Files() {
			if f.VersionID == body.VersionID && f.Pack == body.Pack && slices.Equal(f.Extents, body.Extents) {
				s.Bodies.handles[f] = body.Handle
			}
		}
	}
	return true
}

// Load brings the whole index into memory, once. Eviction begins with it, so SetNeed must have been
// told everything. quota is the browser's estimate, or 0.
func (s *Store) Load(quota int64) error {
	defer s.turn.Enter(&s.loading.queue)()
	if s.Loaded() {
		return nil
	}
	if quota > 0 {
		s.editor.CapLimit(int64(float64(quota) * s.config.MaxCacheFraction))
	}
	l := loader{outdated: map[string]stored.Resource{}}
	err := s.gated(func(w writer) error {
		l.writer = w
		return l.load()
	})
	if err == nil {
		if s.config.ImportLegacy && s.config.Router.Account == "" {
			s.importLegacy()
		}
		s.activate(l.head)
	}
	s.Fail(err)
	if err == nil {
		_ = s.Pins.Replace(parked, nil) // the next start tries again
	}
	return err
}

// Fail turns the store off, for the given reason, until the next Load.
func (s *Store) Fail(why error) {
	s.loading.err = why
	s.loading.ended.Notify()
}

// AwaitIndex returns once Load has been called and has ended, with its error.
func (s *Store) AwaitIndex() error {
	_ = s.turn.Until(context.Background(), &s.loading.ended, func() bool { return s.Loaded() || s.gate.closed || s.loading.err != nil })
	if s.Loaded() {
		return nil
	}
	return cmp.Or(s.loading.err, ErrClosed)
}

// loader brings what is on disk into the index.
type loader struct {
	writer
	head catalog.Head
	// dirs holds the directories that no row has accounted for.
	dirs map[string]bool
	// outdated holds, by key, the rows that could not be taken as they are.
	outdated map[string]stored.Resource
}

func (l *loader) load() (err error) {
	if err := l.disk.ClaimFormat(); err != nil {
		return err
	}
	if err := l.s.Pins.Open(); err != nil {
		return err
	}
	var others []string
	if l.dirs, others, err = l.disk.ListRoot(); err != nil {
		return err
	}
	if _, err := l.disk.ListBundles(); err != nil {
		return err
	}
	if l.head, err = l.s.catalog.Read(others, l.takeRow); err != nil {
		return err
	}
	l.scan(slices.Collect(maps.Keys(l.dirs)), l.s.volume.Unclaimed)
	return nil
}

// takeRow indexes a row, unless the disk may differ from it. A directory wins over a bundle.
func (l *loader) takeRow(row stored.Resource) {
	dir := volume.DirName(row.Key)
	right := l.dirs[dir] && !l.s.catalog.Marked(dir)
	if row.Bundle() != 0 {
		right = !l.dirs[dir] && l.s.volume.Encloses(row.Versions[0].Files[0].Span)
	}
	opened := l.s.editor.Resource(row.Key)
	if right && opened == nil && l.s.add(row) {
		delete(l.dirs, dir)
		return
	}
	l.outdated[row.Key] = row
	l.s.catalog.Changed(row.Key)
	if opened.Member() != nil {
		l.s.editor.Inherit(opened, row, l.head.SavedAt)
	}
}

// scan reads the directories, and then the bundles that there are to read by then. What cannot be
// read is left out, and rescan tries it again.
func (l *loader) scan(dirs []string, bundles func() []int64) {
	l.s.turn.Each(len(dirs), volume.ScanAtOnce, func(i int) { l.scanDir(dirs[i]) })
	ids := bundles()
	l.s.turn.Each(len(ids), volume.ScanAtOnce, func(i int) {
		if l.s.volume.ScanBundle(ids[i], l.takeMember) == nil {
			l.s.Changed()
		}
	})
}

func (l *loader) takeMember(member stored.Resource) {
	if l.s.add(member) {
		l.s.editor.Inherit(l.s.editor.Resource(member.Key), l.outdated[member.Key], l.head.SavedAt)
	}
}

func (l *loader) scanDir(dir string) {
	found, err := l.s.volume.Scan(dir)
	if err != nil {
		return
	}
	l.s.Changed()
	if found.Versions == nil {
		l.s.volume.Sweep(found.Listing, nil)
		return
	}
	// A lookup may have got here first, and what it found may have been replaced since.
	l.s.add(found.Resource, found.Bodies...)
	res := l.s.editor.Resource(found.Key)
	l.s.volume.Sweep(found.Listing, spansIn(res))
	// A file that the catalog has not seen may be a write that was cut off. The damaged are dropped.
	_ = l.s.Bodies.openAll(l.s.editor.Inherit(res, l.outdated[res.Key], l.head.SavedAt))
}

// rescan tries again the directories and bundles that storage failed to let us read.
func (s *Store) rescan() {
	if !s.volume.HasUnscanned() {
		return
	}
	_ = s.change(func(w writer) error { // a store that is closed has nothing to find
		dirs, bundles := w.s.volume.Unscanned()
		(&loader{writer: w}).scan(dirs, func() []int64 { return bundles })
		return nil
	})
}

// activate opens the store for changes.
func (s *Store) activate(head catalog.Head) {
	locatorIsStale := s.volume.RetireLocator()
	s.tickets.Read()
	s.tickets.RevokeIf(func(key string, _ int64) bool { return s.editor.Resource(key) == nil })
	s.stamps.Pass(head.SavedAt)
	s.Counters.Hits += head.Hits
	s.Counters.Misses += head.Misses
	s.Counters.BytesFromCache += head.BytesFromCache
	s.Counters.BytesFromNetwork += head.BytesFromNetwork
	s.sweptAt = head.SweptAt
	s.editor.Activate()
	s.Expire()
	lacksTickets := s.tickets.Void() || s.tickets.Empty() && s.Index.Count() > 0
	if s.Used() > s.Index.Limit() || s.catalog.HasMarkers() || locatorIsStale || lacksTickets {
		s.Changed()
	}
	if time.Since(time.Unix(s.sweptAt, 0)) > sweepEvery {
		s.turn.NewAlarm(s.sweep).Within(sweepDelay)
	}
}

// importLegacy moves in the files that one of our folders takes. Others stay where they are, as do
// those that cannot be read or moved now: the next start tries them again.
func (s *Store) importLegacy() {
	for found := range s.volume.LegacyFiles {
		key, folder := s.config.Router.Place(found.URL)
		if folder == "" || s.volume.Unreadable(key) != nil {
			continue
		}
		if !found.Pinned || s.Pins.Add(userdata.Owner{Kind: userdata.User}, key) == nil {
			_ = s.gated(func(w writer) error { return w.importFile(found, key, folder) })
		}
	}
}

func (w writer) importFile(found volume.Legacy, key, folder string) error {
	if w.s.Current(key).Complete() {
		return w.disk.RemoveLegacy(found)
	}
	v := w.s.Index.Begin(key, folder, found.Representation, false)
	if err := w.emptyTrash(); err != nil {
		return err
	}
	moved, err := w.disk.Import(found, key, v.ID)
	if err != nil {
		return err
	}
	file := stored.File{Span: moved, Read: true}
	if used := time.UnixMilli(found.LastAccessed); found.LastAccessed > 0 && used.Before(time.Now()) {
		w.s.Index.SetAccessed(v, used)
		file.Stamp = used.UnixMicro()
	}
	return w.admit(v, file)
}
