package download

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// claims holds, by key, the jobs of the unfinished downloads, and has the store keep what they need.
type claims struct {
	store *store.Store
	byKey map[string][]*job
}

func (c *claims) any(key string, test func(*job) bool) bool {
	return slices.ContainsFunc(c.byKey[key], test)
}

// tellStore follows any change in what the jobs of key hold or pin.
func (c *claims) tellStore(key string) {
	need := store.NotNeeded
	if c.any(key, (*job).pins) {
		need = store.NeededAndPinned
	} else if c.any(key, (*job).holds) {
		need = store.Needed
	}
	c.store.Index.SetNeed(key, need)
}

func (c *claims) update(d *download) {
	for j := range d.jobs {
		c.tellStore(j.key)
	}
}

func (c *claims) add(j *job) {
	c.byKey[j.key] = append(c.byKey[j.key], j)
	c.tellStore(j.key)
}

func (c *claims) drop(j *job) {
	c.byKey[j.key] = slices.DeleteFunc(c.byKey[j.key], func(other *job) bool { return other == j })
	if len(c.byKey[j.key]) == 0 {
		delete(c.byKey, j.key)
	}
	if len(c.byKey) == 0 {
		c.byKey = map[string][]*job{} // a map never shrinks
	}
	c.tellStore(j.key)
}

func (c *claims) release(d *download) {
	for j := range d.jobs {
		c.drop(j)
	}
}

// share marks what p has stored as kept in the other downloads of its key, so that cancelling them does not remove
// it.
func (c *claims) share(p *part) {
	for _, other := range c.byKey[p.key] {
		if other == &p.job {
			continue
		}
		if p.bytes == nil {
			other.kept.Add(span.Range{End: p.total})
		}
		for _, r := range p.bytes {
			other.kept.Add(r)
		}
	}
}

// Holds reports whether an unfinished download needs key to stay, whether or not it pins it.
func (q *Queue) Holds(key string) bool { return q.claims.any(key, (*job).holds) }

// IsPart reports whether key is being downloaded only as a segment of a title.
func (q *Queue) IsPart(key string) bool {
	return len(q.claims.byKey[key]) > 0 && !q.claims.any(key, func(j *job) bool { return j.item == j })
}

// Unverified reports whether key has a check still to pass.
func (q *Queue) Unverified(key string) bool {
	return q.claims.any(key, func(j *job) bool { return j.state == jobPending && j.checked })
}

// Unpin keeps the unfinished downloads from pinning key.
func (q *Queue) Unpin(key string) {
	for _, j := range q.claims.byKey[key] {
		j.unpinned = true
		q.claims.update(j.download)
		q.journal.saveSoon()
	}
}
