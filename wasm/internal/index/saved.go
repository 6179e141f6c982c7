package index

import (
	"cmp"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/clock"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

// Add indexes a resource that was found on disk, and reports whether it did. It refuses a key that
// is taken, except by an idle member of a bundle that is older, or is a copy of what a directory has.
func (e Editor) Add(found stored.Resource) bool {
	if other := e.x.resources[found.Key]; other != nil {
		if other.Member() == nil || other.Next != nil || other.Current.hold != nil {
			return false
		}
		id := found.Versions[0].ID
		if id < other.Current.ID || id == other.Current.ID && found.Bundle() != 0 {
			return false
		}
		e.x.retire(other.Current)
	}
	res := &Resource{State: found.State}
	for i, saved := range found.Versions {
		v := &Version{Representation: saved.Representation, Resource: res, ID: saved.ID}
		e.x.config.Stamps.Pass(v.ID)
		for _, f := range saved.Files {
			v.add(f)
		}
		if i == 0 {
			res.Current = v
		} else {
			res.Next = v
		}
	}
	e.x.insert(res, found.RequestURL)
	return true
}

func (x *Index) insert(res *Resource, requestURL string) {
	x.config.Router.Recall(res.Key, res.Folder, requestURL)
	x.resources[res.Key], res.account = res, x.config.Router.AccountOf(res.Key)
	if x.active {
		x.activate(res)
	}
	x.recount(res)
}

// Activate tells that every resource has been added, and that the saved pins have been read.
func (e Editor) Activate() {
	e.x.active, e.x.leased = true, nil
	for _, res := range e.x.resources {
		e.x.activate(res)
		e.x.recount(res)
		e.x.tidy(res)
	}
}

// activate gives res its folder, its pin and its files' places in the order of eviction.
func (x *Index) activate(res *Resource) {
	match, reached := x.config.Router.MatchKey(res.Key)
	if match.Folder != nil {
		set(x, res, &res.Folder, match.Folder.Name)
	}
	if reached && res.Scope == "" {
		set(x, res, &res.Scope, x.config.Scope)
	}
	if res.Scope == x.config.Scope {
		set(x, res, &res.PatternPinned, reached && match.Pinned)
	}
	res.pinned = x.pinning(res, match, reached).protects()
	x.nextExpiry = min(x.nextExpiry, x.Expiry(res))
	for v := range res.Versions {
		for _, f := range v.files {
			if !res.pinned {
				x.recency.Touch(&f.node)
				x.unsorted = true
			}
			if f.LeasedUntil != 0 {
				x.leased = append(x.leased, f)
			}
		}
	}
}

// Describe returns what is to be saved of key. It fails if there is nothing, or a size is unknown.
func (e Editor) Describe(key string) (saved stored.Resource, ok bool) {
	res := e.x.resources[key]
	if res == nil || !res.Current.HasFiles() {
		return saved, false
	}
	saved = stored.Resource{State: res.State, RequestURL: e.x.config.Router.RequestURL(key)}
	for v := range res.Versions {
		if !v.HasFiles() {
			continue
		}
		if v.Size < 0 {
			return saved, false
		}
		files := make([]stored.File, len(v.files))
		for i, f := range v.files {
			files[i] = f.File
		}
		saved.Versions = append(saved.Versions, stored.Version{ID: v.ID, Representation: v.Representation, Files: files})
	}
	return saved, true
}

// spanID is the same for a file in a row and in a scan.
type spanID struct{ version, start, size int64 }

func idOf(s stored.Span) spanID { return spanID{s.VersionID, s.Extents[0].Start, s.Size()} }

// Inherit copies to a resource that was scanned what only its outdated row knows, if it has a row.
// It returns the files that the row lacks. Those were written after savedAt, and so count as recent.
func (e Editor) Inherit(res *Resource, row stored.Resource, savedAt int64) (unseen []*File) {
	before := map[spanID]stored.File{}
	for _, v := range row.Versions {
		for _, f := range v.Files {
			before[idOf(f.Span)] = f
		}
	}
	for _, f := range res.Files() {
		old, seen := before[idOf(f.Span)]
		if !seen {
			old.Stamp, unseen = savedAt, append(unseen, f)
		}
		delete(before, idOf(f.Span))
		f.Stamp, f.Read, f.LeasedUntil = max(f.Stamp, old.Stamp), f.Read || old.Read, max(f.LeasedUntil, old.LeasedUntil)
		if old.Essential {
			f.markEssential()
		}
	}
	if len(row.Versions) > 0 {
		e.x.config.Router.Recall(res.Key, row.Folder, row.RequestURL)
		res.inherit(row, len(before) > 0)
	}
	e.x.unsorted = true
	e.x.edited(res, Stale{Row: true})
	return unseen
}

func (res *Resource) inherit(row stored.Resource, lostFiles bool) {
	res.Accessed, res.Played = clock.Later(res.Accessed, row.Accessed), res.Played || row.Played
	res.Scope, res.PatternPinned = cmp.Or(row.Scope, res.Scope), row.PatternPinned
	// The footers have what the origin said at first, and the row what it has said since.
	if v := row.Versions[0]; res.Current != nil && res.Current.ID == v.ID && row.Checked.After(res.Checked) {
		res.Checked, res.Current.Details = row.Checked, v.Details
	}
	// Files that the row has and the directory lacks were evicted: a fill must not bring them back.
	if res.Accessed.Equal(row.Accessed) {
		res.Stopped = row.Stopped || lostFiles
	}
}
