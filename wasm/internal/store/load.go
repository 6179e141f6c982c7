package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
)

const scanAtOnce = 8

// Loaded reports whether the index is in memory.
func (s *Store) Loaded() bool { return s.loaded }

// Load brings the whole index into memory, once. Eviction begins with it, so Keep must have been
// told everything. quota is the browser's estimate, or 0.
func (s *Store) Load(quota int64) error {
	defer s.turn.Enter(&s.loading)()
	switch {
	case s.loaded:
		return nil
	case s.closed:
		return ErrClosed
	}
	s.Fail(s.load(quota))
	return s.loadErr
}

// Fail turns the store off, for the given reason, until the next Load.
func (s *Store) Fail(why error) {
	s.loadErr = why
	s.opened.Notify()
}

// AwaitIndex returns once Load has been called and has ended, with its error.
func (s *Store) AwaitIndex() error {
	_ = s.turn.Until(context.Background(), &s.opened, func() bool { return s.loaded || s.closed || s.loadErr != nil })
	if s.loaded {
		return nil
	}
	return cmp.Or(s.loadErr, ErrClosed)
}

func (s *Store) load(quota int64) error {
	if err := s.claimFormat(); err != nil {
		return err
	}
	if err := s.Pins.Open(); err != nil {
		return err
	}
	if quota > 0 {
		s.configured = min(s.configured, int64(float64(quota)*s.config.MaxCacheFraction))
	}
	data, err := s.dir.ReadFile(catalogFile)
	var saved catalog
	if err == nil {
		if saved, err = decodeCatalog(data); errors.Is(err, footer.ErrNewer) {
			return err
		}
	}
	if err != nil {
		// One that merely could not be read must not be believed by a later start.
		if err := s.dir.Remove(catalogFile); err != nil {
			return err
		}
		saved.sweptAt = time.Now().Unix()
	}
	dirs, err := s.listRoot()
	if err != nil {
		return err
	}

	known := map[string]*Resource{}
	for _, res := range saved.resources {
		known[res.dir], s.listed[res.dir] = res, true
	}
	s.turn.Each(len(dirs), scanAtOnce, func(i int) { s.loadDir(dirs[i], known[dirs[i]], saved.savedAt) })
	if s.config.ImportLegacy {
		s.importLegacy()
	}
	s.activate(saved)
	return nil
}

// listRoot returns the resource folders, notes the markers and removes swap files.
func (s *Store) listRoot() (dirs []string, err error) {
	entries, err := s.dir.List(".")
	for _, entry := range entries {
		name := entry.Name()
		if dir, isMarker := strings.CutSuffix(name, markerSuffix); isMarker && isDirName(dir) {
			s.marked[dir] = true
		} else if isDirName(name) && entry.IsDir() {
			dirs = append(dirs, name)
		} else if strings.HasSuffix(name, swapSuffix) {
			_ = s.dir.Remove(name) // it harms nothing but the quota
		}
	}
	return dirs, err
}

// loadDir indexes one folder. saved is what the catalog says of it, or nil.
func (s *Store) loadDir(dir string, saved *Resource, savedAt int64) {
	if saved != nil && !s.marked[dir] && s.resources[saved.Key] == nil {
		s.register(saved)
		return
	}
	res, err := s.scan(dir, 0)
	if err != nil {
		s.foreign[dir] = err
		return
	}
	if res.Current == nil {
		s.sweepUp(res, "")
		return
	}
	if opened := s.resources[res.Key]; opened == nil {
		s.register(res)
	} else {
		// A lookup got here first, and what it found may have been replaced since.
		opened.onDisk, opened.junk = true, nil
		for v := range res.versions {
			for _, f := range v.files {
				res.junk = append(res.junk, f.name())
			}
		}
		indexed := opened.fileNames()
		opened.junk = slices.DeleteFunc(res.junk, func(name string) bool { return indexed[name] })
		res = opened
	}
	s.sweepUp(res, res.junk...)
	res.junk = nil
	// A file that the catalog has not seen may be a write that was cut off.
	_ = s.openAll(s.inherit(res, saved, savedAt)) // the damaged are dropped
	s.Changed()
}

// inherit copies to a scanned resource what only the catalog knows, and returns the files that are
// new to the catalog. Those were written just before the last worker ended, so they count as recent.
func (s *Store) inherit(res, saved *Resource, savedAt int64) (unseen []*file) {
	before := map[string]*file{}
	if saved != nil {
		for v := range saved.versions {
			for _, f := range v.files {
				before[f.name()] = f
			}
		}
		res.Accessed, res.Played = later(res.Accessed, saved.Accessed), res.Played || saved.Played
		if res.Current != nil && res.Current.id == saved.Current.id {
			res.Checked = later(res.Checked, saved.Checked)
		}
	}
	for v := range res.versions {
		for _, f := range v.files {
			if old := before[f.name()]; old != nil {
				delete(before, f.name())
				f.stamp, f.read = max(f.stamp, old.stamp), f.read || old.read
				if old.essential && !f.essential {
					f.essential, v.essentials = true, append(v.essentials, f)
				}
				if !old.leasedUntil.IsZero() {
					s.lease(f, old.leasedUntil)
				}
			} else {
				f.stamp = max(f.stamp, savedAt)
				unseen = append(unseen, f)
			}
		}
	}
	// Files that the catalog had and the folder lacks were evicted: a fill must not bring them back.
	if saved != nil && res.Accessed.Equal(saved.Accessed) {
		res.Settled = saved.Settled || len(before) > 0
	}
	return unseen
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// activate orders the files by recency, and opens the store for changes.
func (s *Store) activate(saved catalog) {
	var evictable []*file
	s.leased = nil
	for _, res := range s.resources {
		res.pinned = s.Pinned(res.Key)
		if _, folder := s.config.Router.Place(res.Key); folder != "" {
			res.Folder = folder
		}
		for v := range res.versions {
			s.stamps.Pass(v.id)
			if res.pinned {
				s.pinnedBytes += v.diskBytes
			} else {
				evictable = append(evictable, v.files...)
			}
			for _, f := range v.files {
				if !f.leasedUntil.IsZero() {
					s.leased = append(s.leased, f)
				}
			}
		}
	}
	order.By(evictable, colderFirst)
	for _, f := range evictable {
		s.recency.Touch(&f.Node)
	}
	s.stamps.Pass(saved.savedAt)
	s.Counters.Hits += saved.counters.Hits
	s.Counters.Misses += saved.counters.Misses
	s.Counters.BytesFromCache += saved.counters.BytesFromCache
	s.Counters.BytesFromNetwork += saved.counters.BytesFromNetwork
	s.loaded, s.sweptAt = true, saved.sweptAt

	for _, res := range s.resources {
		s.tidy(res)
	}
	s.Expire()
	if s.used > s.Limit() || len(s.marked) > 0 {
		s.Changed()
	}
	if time.Since(time.Unix(s.sweptAt, 0)) > sweepEvery {
		s.turn.NewAlarm(s.Sweep).Within(sweepDelay)
	}
}
