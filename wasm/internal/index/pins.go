package index

import "github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"

// Need is what the unfinished downloads want of a key.
type Need int

// A key that is needed is safe from eviction.
const (
	NotNeeded Need = iota
	Needed
	// NeededAndPinned is for a download that will pin the key when it ends.
	NeededAndPinned
)

// Pinning is all the reasons for which a key is safe from eviction.
type Pinning struct {
	// Saved is set if it has a saved pin that counts, and Pattern if a folder's `pinned` takes it.
	Saved, Pattern bool
	Need           Need
}

func (p Pinning) protects() bool { return p != Pinning{} }

// pinning ignores a saved pin while none of this worker's folders matches the key, since no request can reach it.
// But a resource that a worker of another scope stored keeps that worker's pins. Formats 1 and 2 saved no scope.
// res is nil if nothing is stored.
func (x *Index) pinning(res *Resource, match route.Match, reached bool) Pinning {
	ofAnother := res != nil && res.Scope != x.config.Scope && res.Scope != ""
	return Pinning{
		Saved:   (reached || ofAnother) && x.config.HasPin(match.Key),
		Pattern: reached && match.Pinned || ofAnother && res.PatternPinned,
		Need:    x.needs[match.Key],
	}
}

// Pinning tells why key is protected.
func (x *Index) Pinning(key string) Pinning {
	match, reached := x.config.Router.MatchKey(key)
	return x.pinning(x.resources[key], match, reached)
}

// Protected reports whether key is safe from eviction: it is pinned, or a download needs it.
func (x *Index) Protected(key string) bool { return x.Pinning(key).protects() }

// SetNeed holds for as long as this worker lives.
func (x *Index) SetNeed(key string, need Need) {
	if need == NotNeeded {
		delete(x.needs, key)
	} else {
		x.needs[key] = need
	}
	x.Repin(key)
}

// Need returns what SetNeed was last told of key.
func (x *Index) Need(key string) Need { return x.needs[key] }

// InParts has key treated as fitting in the budget, whatever its size, until end is called. It is for a download
// that wants only part of it.
func (x *Index) InParts(key string) (end func()) {
	x.inParts[key]++
	return func() {
		x.inParts[key]--
		if x.inParts[key] == 0 {
			delete(x.inParts, key)
		}
	}
}

// Repin follows a change in key's saved pins. Files that lose their pin become the most recent.
func (x *Index) Repin(key string) {
	res := x.resources[key]
	if res == nil || !x.active || res.pinned == x.Protected(key) {
		return
	}
	res.pinned = !res.pinned
	if res.pinned {
		for _, f := range res.Files() {
			f.node.Remove()
		}
	} else {
		x.warmAll(res.Files())
		x.nextExpiry = min(x.nextExpiry, x.Expiry(res))
	}
	x.edited(res, Stale{Row: !res.pinned, Ticket: !res.pinned})
}
