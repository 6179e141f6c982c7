package saved

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
)

// unfinishedGroups returns the groups that list an item which is not whole.
func unfinishedGroups(items []*item) map[string]bool {
	unfinished := map[string]bool{}
	for _, it := range items {
		for _, m := range it.groups {
			if !m.leaving && it.stage != removing && !it.whole() {
				unfinished[m.group] = true
			}
		}
	}
	return unfinished
}

// mayLeave reports whether a group drops the item now. An item that the group no longer lists stays until the
// listed ones are complete, unless it has nothing pinned or the user has saved it anyway.
func (it *item) mayLeave(m membership, unfinished map[string]bool) bool {
	return m.leaving && (!unfinished[m.group] || it.byUser || it.pins == 0)
}

// replacedBy returns the items that would go if its groups were whole, the oldest first.
func (l *List) replacedBy(it *item) (replaced []*item) {
	stays := func(m membership) bool { return !m.leaving || it.in(m.group) < 0 || it.groups[it.in(m.group)].leaving }
	for _, other := range l.records.all() {
		if other.stage != removing && !other.byUser && !slices.ContainsFunc(other.groups, stays) {
			replaced = append(replaced, other)
		}
	}
	return order.By(replaced, func(a, b *item) int { return cmp.Compare(a.savedAt, b.savedAt) })
}

// makeRoom makes room for an item by removing as few as possible of the items that it replaces. It does so only if
// the item's origin can be reached. If removing all of them would not be enough, none is removed and the item
// fails.
func (l *List) makeRoom(it *item) {
	url := cmp.Or(it.failure(), &it.files[0]).url
	match, taken := l.Router.Match(url)
	reachable := taken && l.Queue.WaitOf(url, nil) == download.ForTurn &&
		l.Checker.Reachable(context.Background(), fill.Target{Match: match, Page: origin.Page{URL: cmp.Or(match.RequestURL, url)}})
	_ = l.call(func() error { // after a failure it is tried again
		it.probing, it.retryAt = false, time.Now().Add(retryAfter)
		return l.records.edit(func(e *edit) error {
			if !reachable || l.records.find(it.id) == nil || !it.wantsRoom {
				return nil
			}
			it := l.records.find(it.id)
			replaced, lacking := l.replacedBy(it), it.totalBytes()-l.Store.Index.Room(nil)
			for i, old := range replaced {
				if lacking -= old.totalBytes(); lacking <= 0 {
					for _, old := range replaced[:i+1] {
						e.change(old).stage = removing
					}
					e.change(it).restart()
					return nil
				}
			}
			it.wantsRoom, e.change(it).stage = false, failed
			return nil
		})
	})
}
