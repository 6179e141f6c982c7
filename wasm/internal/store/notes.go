package store

import "time"

// SetSize notes the size of a version that began without one.
func (s *Store) SetSize(v *Version, size int64) { v.Size = max(v.Size, size) }

// MarkManifest notes that v, which format 1 stored, is a manifest.
func (s *Store) MarkManifest(v *Version) { v.Manifest = true }

// SetAccessed notes a use of v's resource, without making any file more recent.
func (s *Store) SetAccessed(v *Version, at time.Time) { v.Resource.Accessed = at }

// SetPlayed notes whether enough of v's resource has been played for a folder of fill "played" to want it all.
func (s *Store) SetPlayed(v *Version, played bool) { v.Resource.Played = played }

// SetFillStopped notes whether background fills are to leave v's resource alone.
func (s *Store) SetFillStopped(v *Version, stopped bool) {
	v.Resource.Settled = stopped
	s.Changed()
}

// FillStopped reports whether background fills are to leave the resource alone until it is read again.
func (res *Resource) FillStopped() bool { return res.Settled }
