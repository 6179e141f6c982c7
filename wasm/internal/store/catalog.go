package store

import (
	"maps"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
)

// catalog is the index as it was last written. It can be rebuilt from the spans, but for recency.
//
// It is right about every folder that it lists, unless that folder has a marker: an empty file that
// is made before the folder first changes, and removed once the catalog has been written again. So
// a start scans only the folders that are marked or not listed.
type catalog struct {
	counters         Counters
	savedAt, sweptAt int64
	resources        []*Resource
}

func (c catalog) encode() []byte {
	w := record.NewWriter()
	w.Int(c.savedAt, c.sweptAt, c.counters.Hits, c.counters.Misses, c.counters.BytesFromCache, c.counters.BytesFromNetwork)
	w.Len(len(c.resources))
	for _, res := range c.resources {
		w.Text(res.Key, res.Folder)
		w.Int(res.Accessed.UnixMilli(), res.Checked.UnixMilli())
		w.Bool(res.Settled, res.Next != nil, !res.Written.IsZero(), res.Played)
		for v := range res.versions {
			w.Int(v.id, v.Size)
			w.Text(v.Type, v.ETag, v.LastModified)
			w.Text(v.Headers, v.FinalURL)
			w.Int(int64(v.Source), int64(v.Reuse))
			w.Bool(v.Manifest)
			w.Len(len(v.files))
			for _, f := range v.files {
				w.Ranges(f.extents)
				w.Int(f.footerLen, f.stamp, max(f.leasedUntil.Unix(), 0))
				w.Bool(f.pack, f.read)
				w.Int(f.format)
				w.Bool(f.essential)
			}
		}
	}
	return w.Seal()
}

func decodeCatalog(data []byte) (c catalog, err error) {
	r, err := record.Open(data)
	if err != nil {
		return c, err
	}
	c.savedAt, c.sweptAt, c.counters = r.Int(), r.Int(), Counters{r.Int(), r.Int(), r.Int(), r.Int()}
	for range r.More {
		res := &Resource{Key: r.Text(), Folder: r.Text(), onDisk: true}
		res.Accessed, res.Checked, res.Settled = time.UnixMilli(r.Int()), time.UnixMilli(r.Int()), r.Bool()
		hasNext := r.Bool()
		if r.Format >= 2 && r.Bool() {
			res.Written = time.Now()
		}
		res.Played = r.Format >= 2 && r.Bool()
		res.dir, res.Current = dirName(res.Key), decodeVersion(r, res)
		if hasNext {
			res.Next = decodeVersion(r, res)
		}
		c.resources = append(c.resources, res)
	}
	if err := r.Err(); err != nil {
		return catalog{}, err
	}
	return c, nil
}

func decodeVersion(r *record.Reader, res *Resource) *Version {
	v := &Version{Resource: res, id: r.Int()}
	v.Size, v.Type, v.ETag, v.LastModified = r.Int(), r.Text(), r.Text(), r.Text()
	if r.Format >= 2 {
		v.Headers, v.FinalURL = r.Text(), r.Text()
		v.Source, v.Reuse, v.Manifest = httprange.Source(r.Int()), httprange.Reuse(r.Int()), r.Bool()
	}
	r.Require(v.Size >= 0 && v.Valid())
	for range r.More {
		f := &file{extents: r.Ranges(), footerLen: r.Int(), stamp: r.Int()}
		if until := time.Unix(r.Int(), 0); until.After(time.Now()) {
			f.leasedUntil = until
		}
		if f.pack, f.read, f.format = r.Bool(), r.Bool(), 1; r.Format >= 2 {
			f.format, f.essential = r.Int(), r.Bool()
		}
		r.Require(len(f.extents) > 0 && f.extents[len(f.extents)-1].End <= v.Size &&
			0 < f.format && f.format <= footer.Format && 0 < f.footerLen && f.footerLen <= footer.MaxBytes && v.add(f))
	}
	return v
}

// Changed has the catalog written soon: in one second for a small one, in at most eight for a large one.
func (s *Store) Changed() {
	if !s.closed && !s.flushAlarm.IsSet() {
		s.flushAlarm.Within(min(time.Second+time.Duration(len(s.resources))*2*time.Millisecond, 8*time.Second))
	}
}

// Flush empties the trash and writes the catalog.
func (s *Store) Flush() error {
	return s.change(func() error {
		if err := s.verify(); err != nil {
			return err
		}
		s.Expire()
		s.shrink("budget")
		s.flushAlarm.Stop()
		if s.used > max(s.Limit(), s.pinnedBytes) {
			s.flushAlarm.Within(shrinkAgainAfter)
		}

		c := catalog{counters: s.Counters, savedAt: s.stamps.Next(), sweptAt: s.sweptAt}
		inTrash, listed := map[string]bool{}, map[string]bool{}
		for _, d := range s.trash {
			inTrash[d.res.dir] = true
			if !d.graceEnds.IsZero() && time.Since(d.graceEnds) < grace {
				s.Changed()
			}
		}
		for _, res := range s.resources {
			if res.Current.HasFiles() && res.Current.Size >= 0 && (res.Next == nil || res.Next.Size >= 0) && !inTrash[res.dir] {
				c.resources, listed[res.dir] = append(c.resources, res), true
			}
		}
		// Until the write is known to have worked, either catalog may be the one on disk.
		maps.Copy(s.listed, listed)
		if err := s.dir.Write(catalogFile, blob.Bytes(c.encode())); err != nil {
			return err
		}
		s.listed = listed
		for dir := range s.marked {
			delete(s.marked, dir)
			if err := s.dir.Remove(dir + markerSuffix); err != nil {
				return err
			}
		}
		return nil
	})
}

// mark must come before any change to a folder. It needs the gate.
func (s *Store) mark(dir string) error {
	if !s.listed[dir] || s.marked[dir] {
		return nil
	}
	if s.dir.Write(dir+markerSuffix) == nil {
		s.marked[dir] = true
		return nil
	}
	// With the quota full there may be no room for a marker, and yet files must be able to go.
	return s.dropCatalog()
}

func (s *Store) dropCatalog() error {
	if err := s.dir.Remove(catalogFile); err != nil {
		return err
	}
	clear(s.listed)
	s.Changed()
	return nil
}
