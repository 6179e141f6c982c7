package store

import (
	"time"
	"weak"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
)

// A resource takes about a kilobyte of memory, and its row a quarter of that. So in a store of
// thousands, plain resources that are idle are folded: only their rows are kept, and any use unfolds
// them. One that somebody still points to comes back as the same object, so callers cannot tell.

// unfoldedAtMost is how many plain resources stay unfolded. Tests lower it.
var unfoldedAtMost = 512

// resource returns what is known of key without I/O, or nil.
func (s *Store) resource(key string) *Resource {
	if r := s.catalog.rows[key]; r != nil && r.folded {
		s.unfoldRow(r)
	}
	return s.resources[key]
}

// unfold must come before any change to a version that the caller has held across a wait.
func (s *Store) unfold(v *Version) { s.resource(v.Resource.Key) }

func (s *Store) unfoldRow(r *row) {
	res := r.sleeper.Value()
	r.folded, r.sleeper = false, weak.Pointer[Resource]{}
	s.folded--
	if res == nil {
		res = r.decode()
	}
	if res == nil {
		// Its files stay counted, and the next start finds them by their footers.
		s.catalog.unlist(r.key())
		return
	}
	s.resources[res.Key] = res
	if _, folder := s.config.Router.Place(res.Key); folder != "" {
		res.Folder = folder
	}
	f := res.Current.files[0]
	f.stamp = max(f.stamp, r.stamp)
	s.stamps.Pass(res.Current.id)
	if res.pinned = s.loaded && r.pinned; s.loaded && !r.pinned {
		s.enlist(f)
	}
	if len(s.resources) > 2*unfoldedAtMost {
		s.Changed()
	}
}

// prepareFold copies to r what eviction needs to know of a folded resource.
func (s *Store) prepareFold(r *row, sum summary) {
	if s.config.Router.HasCustomKeys() {
		if res := r.decode(); res != nil {
			s.config.Router.Recall(res.Key, res.Folder, "")
		}
	}
	match, reached := s.config.Router.MatchKey(sum.key)
	r.pinned = s.pinnedAs(match, reached)
	r.size, r.stamp, r.expires = sum.size, sum.stamp, expiry(match.Folder, sum.accessed)
}

func (s *Store) markFolded(r *row) {
	r.folded = true
	r.page.coldest, r.page.due = min(r.page.coldest, r.stamp), min(r.page.due, r.expires)
	s.folded++
}

// foldIdle needs the gate, and rows that are up to date.
func (s *Store) foldIdle() {
	if len(s.resources) <= unfoldedAtMost {
		return
	}
	var idle []*Resource
	for key, res := range s.resources {
		if s.catalog.rows[key] != nil && res.Current.hold == nil && !res.ticketed && res.Evictions == 0 && summarise(res).plain {
			idle = append(idle, res)
		}
	}
	order.By(idle, lastUsedFirst)
	for _, res := range idle[min(len(idle), unfoldedAtMost/2):] {
		r, f := s.catalog.rows[res.Key], res.Current.files[0]
		s.prepareFold(r, summarise(res))
		s.markFolded(r)
		r.sleeper, f.body = weak.Make(res), nil
		f.Remove()
		delete(s.resources, res.Key)
	}
}

func lastUsedFirst(a, b *Resource) int { return b.Accessed.Compare(a.Accessed) }

func (s *Store) repinFolded(r *row, pinned bool) {
	if r.pinned == pinned {
		return
	}
	change := r.size
	if r.pinned = pinned; !pinned {
		change, r.stamp = -r.size, s.stamps.Next()
		r.page.coldest, r.page.due = 0, 0
	}
	if s.loaded {
		s.pinnedBytes += change
		s.Changed()
	}
}

func (s *Store) rankFolded(r *row) {
	var w record.Writer
	old := record.Fields(r.text)
	sum, now := readSummary(old), time.Now().UnixMilli()
	if r.expires != never {
		r.expires += max(now-sum.accessed, 0)
	}
	r.stamp = s.stamps.Next()
	sum.stamp, sum.accessed = r.stamp, now
	sum.write(&w)
	s.catalog.rewrite(r, w.Fields()+old.Rest())
}

// unfoldColdest lets eviction see the coldest n bytes of what is folded, as far as they are colder than stamp.
func (s *Store) unfoldColdest(stamp, n int64) (found bool) {
	for n > 0 && s.folded > 0 {
		p := s.catalog.pages[0]
		for _, other := range s.catalog.pages {
			if other.coldest < p.coldest {
				p = other
			}
		}
		if p.coldest >= stamp {
			break
		}
		bound := p.coldest
		var coldest *row
		p.coldest = stamp
		for _, r := range p.rows {
			if r.folded && !r.pinned && (coldest == nil || r.stamp < coldest.stamp) {
				coldest, p.coldest = r, r.stamp
			}
		}
		// If the bound was too low, another page may be colder.
		if coldest != nil && coldest.stamp <= bound {
			s.unfoldRow(coldest)
			n, found = n-coldest.size, true
		}
	}
	return found
}

func (s *Store) unfoldExpired(now time.Time) {
	var expired []*row
	for _, p := range s.catalog.pages {
		if p.due >= now.UnixMilli() {
			continue
		}
		p.due = never
		for _, r := range p.rows {
			switch {
			case !r.folded || r.pinned:
			case r.expires < now.UnixMilli():
				expired = append(expired, r)
			default:
				p.due = min(p.due, r.expires)
			}
		}
	}
	for _, r := range expired {
		s.unfoldRow(r)
	}
}
