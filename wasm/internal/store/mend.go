package store

import (
	"cmp"
	"errors"
	"syscall"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/index"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/volume"
)

// mending is the state of freeing the space of removed members: a bundle's other members are copied to a new
// bundle, and then the old one is removed.
type mending struct {
	// evicted holds, by bundle, the stamp of the most recent member that eviction took.
	evicted map[int64]int64
	// failure is the last one, which stands until retryAt.
	failure error
	retryAt time.Time
}

// mendBundles removes the empty ones first, which makes room for the copies.
func (w writer) mendBundles() error {
	m := &w.s.mending
	if len(w.s.volume.Holed()) == 0 {
		return nil
	}
	if time.Now().Before(m.retryAt) {
		return m.failure
	}
	err := w.disk.RemoveEmptyBundles()
	for _, id := range w.s.volume.Holed() {
		err = cmp.Or(w.copyMembers(id), w.disk.RemoveEmptyBundles(), err)
	}
	clear(m.evicted)
	if err != nil {
		m.failure, m.retryAt = err, time.Now().Add(volume.RetryAfter)
	}
	return err
}

func (w writer) members(id int64) (files []*index.File) {
	for _, key := range w.s.volume.Members(id) {
		files = append(files, w.s.editor.Resource(key).Member())
	}
	return files
}

// thin evicts more members of a bundle that has just lost one. If the budget has no room to copy the rest, it
// evicts all that it can.
func (w writer) thin(id, stamp int64) {
	members, copied := w.members(id), int64(0)
	for _, f := range members {
		copied += f.Size()
	}
	if w.s.volume.Used()+copied <= w.s.Index.Limit() {
		w.s.evict(index.Companions(members, stamp), "budget")
	} else {
		w.s.evict(index.Evictable(members), "budget")
	}
}

// copyMembers leaves a bundle with no member in use, or fails.
func (w writer) copyMembers(id int64) error {
	if stamp := w.s.mending.evicted[id]; stamp > 0 {
		w.thin(id, stamp)
	}
	if w.members(id) == nil {
		return nil
	}
	draftOf, err := w.s.volume.LoadBundle(id)
	members := w.members(id)
	if volume.IsDamage(err) {
		w.s.lose(members...)
		return nil
	} else if err != nil || members == nil {
		return err
	}
	drafts := make([]volume.Draft, len(members))
	for i, f := range members {
		drafts[i] = draftOf(f.Version.Resource.Key, f.Span)
	}
	spans, err := w.disk.WriteBundle(drafts)
	for i, copied := range spans {
		if f := members[i]; !w.s.editor.Move(f, copied) {
			w.s.volume.Discard(f.Version.Resource.Key, copied, false)
		} else {
			w.s.Bodies.forget(f)
		}
	}
	if errors.Is(err, syscall.ENOSPC) {
		// The quota has no room for a copy, so evict the other members too. An empty bundle can simply be removed.
		w.s.evict(index.Evictable(w.members(id)), "quota")
		if w.members(id) == nil {
			return nil
		}
	}
	return err
}

// unbundle gives a resource that is in a bundle a directory and a span instead.
func (w writer) unbundle(res *index.Resource) error {
	member := res.Member()
	if member == nil {
		return nil
	}
	v := member.Version
	body, err := w.s.Bodies.Read(v, member.Extents[0])
	var written stored.Span
	if err == nil {
		written, err = w.write(v, member.Extents, []blob.Blob{body}, false)
	}
	if err == nil {
		err = w.admit(v, stored.File{Span: written}, member)
	}
	if member.Gone {
		return nil
	}
	return err
}
