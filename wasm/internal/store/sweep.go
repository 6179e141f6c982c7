package store

import (
	"errors"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
)

const (
	sweepEvery = 24 * time.Hour
	// sweepDelay keeps the sweep away from the requests that started the worker.
	sweepDelay = 5 * time.Second
)

// claimFormat checks the store's format file, and writes it if it is missing or torn.
func (s *Store) claimFormat() error {
	data, err := s.dir.ReadFile(formatFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	switch format, _ := httprange.Number(strings.TrimSpace(string(data))); {
	case format > footer.Format:
		return footer.ErrNewer
	case format == footer.Format:
		return nil
	}
	if err := s.dir.Mkdir("."); err != nil {
		return err
	}
	return s.dir.Write(formatFile, blob.Bytes(strconv.Itoa(footer.Format)))
}

// Verify puts the index right if the store has been wiped beneath us.
func (s *Store) Verify() error {
	if err := s.AwaitIndex(); err != nil {
		return err
	}
	if _, err := s.dir.Open(formatFile); err == nil {
		return nil
	}
	return s.gated(s.verify)
}

// verify takes a missing format file as the sign of a wipe. It needs the gate.
func (s *Store) verify() error {
	if _, err := s.dir.Open(formatFile); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	clear(s.catalog.marked)
	clear(s.foreign)
	s.directory.stale, s.tickets.void = true, true
	if err := s.dropCatalog(); err != nil {
		return err
	}
	if err := s.auditBundles(); err != nil {
		return err
	}
	for res := range s.withFolders {
		if err := s.audit(res); err != nil {
			return err
		}
	}
	_ = s.emptyTrash() // what stays is still counted
	if err := s.claimFormat(); err != nil {
		return err
	}
	s.lost(true)
	return nil
}

// inquire follows the loss of one file by looking for more.
func (s *Store) inquire(res *Resource) {
	_ = s.change(func() error { return errors.Join(s.verify(), s.audit(res), s.auditBundles()) }) // each read checks for itself anyway
}

// Sweep compares every folder with the index. It removes orphans, swap files, stale versions and
// files that are empty or short.
func (s *Store) Sweep() {
	_ = s.change(s.auditBundles) // each read checks for itself anyway
	for res := range s.withFolders {
		if errors.Is(s.change(func() error { return s.audit(res) }), ErrClosed) {
			return
		}
		for v := range res.versions {
			for _, f := range slices.Clone(v.files) {
				_ = s.open(f) // the damaged are dropped
			}
		}
	}
	s.sweptAt = time.Now().Unix()
	s.Changed()
}

// withFolders yields the resources that have a folder, unfolding each only when it is reached.
func (s *Store) withFolders(yield func(*Resource) bool) {
	keys := slices.Collect(maps.Keys(s.resources))
	for key, r := range s.catalog.rows {
		if r.folded && r.bundle == nil {
			keys = append(keys, key)
		}
	}
	for _, key := range keys {
		if res := s.resource(key); res != nil && res.onDisk && !yield(res) {
			return
		}
	}
}

// audit makes a folder and its index agree, by name. It needs the gate.
func (s *Store) audit(res *Resource) error {
	if s.resource(res.Key) != res || !res.onDisk {
		return nil
	}
	entries, err := s.dir.List(res.dir)
	if err != nil {
		return err
	}
	indexed, present := res.fileNames(), map[string]bool{}
	var orphans []string
	for _, entry := range entries {
		if _, err := parseName(entry.Name()); errors.Is(err, footer.ErrNewer) {
			s.disown(res, err)
			return nil
		}
		present[entry.Name()] = true
		if !indexed[entry.Name()] {
			orphans = append(orphans, entry.Name())
		}
	}
	s.sweepUp(res, orphans...)
	for v := range res.versions {
		s.dropDamaged(v, func(f *file) bool { return f.bundle == nil && !present[f.name()] })
	}
	return nil
}

func (res *Resource) fileNames() map[string]bool {
	names := map[string]bool{writtenFile: !res.Written.IsZero()}
	for v := range res.versions {
		for _, f := range v.files {
			names[f.name()] = true
		}
	}
	return names
}
