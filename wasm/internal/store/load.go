package store

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/clock"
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
	dirs, pages, err := s.listRoot()
	if err != nil {
		return err
	}
	bundles, junk, err := s.listBundles()
	if err != nil {
		return err
	}
	saved, err := s.readCatalog(pages)
	if err != nil {
		return err
	}

	s.sweepUp(&Resource{dir: bundlesDir, fresh: true}, junk...)
	for _, b := range bundles {
		s.addBundle(b)
	}
	s.catalog.pages = saved.pages
	// A folder wins over a bundle, so no bundle's member is indexed until the folders are.
	doubted := s.loadFolders(dirs, saved)
	s.loadBundles(saved, doubted)
	if s.config.ImportLegacy {
		s.importLegacy()
	}
	s.loadDirectory()
	s.loadTickets()
	s.activate(saved.head)
	return nil
}

// listRoot returns the resource folders and the catalog's pages, reads the markers and removes swap files.
func (s *Store) listRoot() (dirs map[string]bool, pages []int64, err error) {
	entries, err := s.dir.List(".")
	dirs = map[string]bool{}
	for _, entry := range entries {
		name := entry.Name()
		if dir, isMarker := strings.CutSuffix(name, markerSuffix); isMarker && isDirName(dir) {
			err = cmp.Or(err, s.readMarker(dir))
		} else if number, isPage := parsePageName(name); isPage {
			pages = append(pages, number)
		} else if isDirName(name) && entry.IsDir() {
			dirs[name] = true
		} else if strings.HasSuffix(name, swapSuffix) {
			_ = s.dir.Remove(name) // it harms nothing but the quota
		}
	}
	return dirs, pages, err
}

// loadFolders takes the catalog's word for the folders that it is right about, and scans the others.
// It returns, by key, the rows that it did not believe.
func (s *Store) loadFolders(dirs map[string]bool, saved savedCatalog) (doubted map[string]*row) {
	doubted = map[string]*row{}
	for _, r := range saved.rows {
		if r.bundleID != 0 {
			continue
		}
		dir := dirName(r.summary.key)
		if dirs[dir] && !s.catalog.marked[dir] && s.believe(r) {
			delete(dirs, dir)
			continue
		}
		doubted[r.summary.key] = r.doubt()
		if !dirs[dir] && s.catalog.rows[r.summary.key] == nil {
			s.bin(&Resource{dir: dir}) // so that it has a marker before it is made again
		}
	}
	rest := slices.Collect(maps.Keys(dirs))
	s.turn.Each(len(rest), scanAtOnce, func(i int) { s.loadDir(rest[i], doubted, saved.savedAt) })
	return doubted
}

// loadBundles believes the catalog about each bundle whose every byte it accounts for, and reads the others.
func (s *Store) loadBundles(saved savedCatalog, doubted map[string]*row) {
	for _, r := range saved.rows {
		if r.bundleID == 0 {
			continue
		}
		if r.bundle = s.bundles.byID[r.bundleID]; r.bundle != nil && s.believe(r) {
			continue
		}
		doubted[r.summary.key] = r.doubt()
		if opened := s.resources[r.summary.key]; opened != nil {
			s.inherit(opened, r.decode(), saved.savedAt)
		}
	}
	var unknown []*bundle
	for _, b := range s.bundles.byID {
		if b.live != b.size() {
			unknown = append(unknown, b)
		}
	}
	s.turn.Each(len(unknown), scanAtOnce, func(i int) {
		b := unknown[i]
		members, err := s.scanBundle(b)
		if err != nil && !isDamage(err) && b.live == 0 {
			s.forgetBundle(b) // the next start tries it again
			return
		}
		for _, res := range members {
			if s.offerMember(res) {
				s.inherit(res, doubted[res.Key].decode(), saved.savedAt)
			}
		}
		s.noteHole(b)
	})
}

// offerMember indexes a bundle's member, unless its resource has a folder or as new a version.
func (s *Store) offerMember(res *Resource) bool {
	if other := s.resource(res.Key); other != nil {
		if other.bundled() == nil || other.Next != nil || other.Current.hold != nil || other.Current.id >= res.Current.id {
			return false
		}
		s.retire(other.Current)
	}
	s.register(res)
	return true
}

func (s *Store) loadDir(dir string, doubted map[string]*row, savedAt int64) {
	res, err := s.scan(dir, 0)
	if err != nil {
		s.foreign[dir] = err
		return
	}
	if res.Current == nil {
		s.bin(res).whole = true
		return
	}
	if opened := s.resource(res.Key); opened == nil {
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
	_ = s.openAll(s.inherit(res, doubted[res.Key].decode(), savedAt)) // the damaged are dropped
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
		res.Accessed, res.Played = clock.Later(res.Accessed, saved.Accessed), res.Played || saved.Played
		if res.Current != nil && res.Current.id == saved.Current.id {
			// The footers have what the origin said at first, and the catalog what it has said since.
			if saved.Checked.After(res.Checked) {
				res.Checked, res.Current.Details = saved.Checked, saved.Current.Details
			}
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

// activate orders the files by recency, and opens the store for changes.
func (s *Store) activate(saved head) {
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
			}
			for _, f := range v.files {
				if !res.pinned {
					s.enlist(f)
				}
				if !f.leasedUntil.IsZero() {
					s.leased = append(s.leased, f)
				}
			}
		}
	}
	for _, r := range s.catalog.rows {
		if r.folded && r.pinned {
			s.pinnedBytes += r.size
		}
	}
	s.sortRecency()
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
	if s.used > s.Limit() || len(s.catalog.marked) > 0 || s.directory.stale || s.tickets.void || s.tickets.text == "" && len(s.resources) > 0 {
		s.Changed()
	}
	if time.Since(time.Unix(s.sweptAt, 0)) > sweepEvery {
		s.turn.NewAlarm(s.Sweep).Within(sweepDelay)
	}
}
