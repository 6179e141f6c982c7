package saved

import (
	"cmp"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// Status is an item as pages see it.
type Status struct {
	ID          string                `json:"id"`
	Data        string                `json:"data,omitempty"`
	Group       string                `json:"group,omitempty"`
	ByUser      bool                  `json:"savedByUser"`
	DownloadID  string                `json:"downloadId"`
	State       download.State        `json:"state"`
	WaitingFor  download.Wait         `json:"waitingFor,omitempty"`
	LoadedBytes int64                 `json:"loadedBytes"`
	TotalBytes  int64                 `json:"totalBytes"`
	Files       []download.FileStatus `json:"files"`
	Error       *fault.Error          `json:"error,omitempty"`
	SavedAt     int64                 `json:"savedAt"`
	ExpiresAt   int64                 `json:"expiresAt,omitempty"`
}

// Get returns nil if there is no such item. Unlike All, it also reads the manifests of its titles.
func (l *List) Get(id string) (*Status, error) {
	if err := l.refresh(); err != nil {
		return nil, err
	}
	if it := l.records.find(id); it != nil && it.whole() {
		unreadable := slices.ContainsFunc(it.files, func(f file) bool { return f.title && f.written && !l.Host.HasTitle(f.url) })
		if unreadable && l.records.byID[id] == it {
			l.markLost(it)
		}
	}
	if it := l.records.find(id); it != nil {
		return new(l.status(it, l.Queue.ForSaved())), nil
	}
	return nil, nil
}

// All returns each item's Status, in the order in which they were first saved. Pages ask after
// every change, so only what has changed is encoded again.
func (l *List) All() ([]jsontext.Raw, error) {
	if err := l.refresh(); err != nil {
		return nil, err
	}
	items := slices.DeleteFunc(l.records.all(), func(it *item) bool { return it.stage == removing })
	if older := func(a, b *item) int { return cmp.Compare(a.savedAt, b.savedAt) }; !slices.IsSortedFunc(items, older) {
		order.By(items, older)
	}
	all, queued, connection := make([]jsontext.Raw, len(items)), l.Queue.ForSaved(), l.Queue.Owner.Connection()
	for i, it := range items {
		_, isQueued := queued[it.id]
		if listed := &it.listed; isQueued || listed.item != it || listed.connection != connection {
			listed.json, listed.item, listed.connection = jsontext.Raw(jsontext.Marshal(l.status(it, queued))), it, connection
		}
		if all[i] = it.listed.json; isQueued {
			it.listed.item = nil
		}
	}
	return all, nil
}

func (l *List) refresh() error {
	l.Expire()
	err := l.records.readPages()
	if err == nil {
		l.audit()
	}
	return err
}

func (l *List) status(it *item, queued map[string]download.SavedDownload) Status {
	s := l.recorded(it)
	if d, found := queued[it.id]; found && it.stage == pending && d.Version == it.version {
		live := d.Status()
		s.State, s.WaitingFor, s.LoadedBytes, s.TotalBytes, s.Files, s.Error = live.State, live.WaitingFor, live.LoadedBytes, live.TotalBytes, live.Files, nil
		for i, f := range live.Files {
			if i < len(it.files) && !it.files[i].optional {
				s.Error = cmp.Or(s.Error, f.Error)
			}
		}
	}
	return s
}

var states = [...]download.State{pending: download.Queued, completed: download.Completed, failed: download.Failed, cancelled: download.Cancelled}

// recorded is the status of an item that has no download in the queue.
func (l *List) recorded(it *item) Status {
	s := Status{
		ID: it.id, Data: it.data, ByUser: it.byUser, DownloadID: l.downloadID(it), State: states[it.stage], TotalBytes: it.totalBytes(),
		Files: make([]download.FileStatus, len(it.files)), SavedAt: it.savedAt / 1000, ExpiresAt: it.expiresAt,
	}
	if len(it.groups) > 0 {
		s.Group = it.groups[0].group
	}
	for i, f := range it.files {
		each := download.FileStatus{URL: f.url, State: "pending", TotalBytes: f.bytes, Error: f.err}
		switch {
		case l.has(it, f):
			each.State, each.LoadedBytes = "written", f.bytes
		case it.stage == pending:
		case f.err != nil:
			each.State = "failed"
		case f.written && !l.pins(it, f.key):
			each.State, each.Error = "failed", errUnpinned
		}
		if s.LoadedBytes += each.LoadedBytes; !f.optional {
			s.Error = cmp.Or(s.Error, each.Error)
		} else if each.State == "failed" {
			s.TotalBytes -= f.bytes
		}
		s.Files[i] = each
	}
	switch {
	case it.stage == completed && it.unpinned:
		s.State, s.Error = download.Failed, errUnpinned
	case it.stage == completed && it.lost, it.stage == pending:
		s.State, s.WaitingFor = download.Queued, l.Queue.WaitOf(it.files[0].url, s.Error)
	}
	return s
}

var errUnpinned = fault.New(fault.Cancelled, "A file of this item was deleted or unpinned. Resume it, or save it again.")

// finalStatus stands for the download of an item that needs none.
func (l *List) finalStatus(it *item) download.Status {
	s := l.recorded(it)
	return download.Status{ID: l.downloadID(it), State: s.State, LoadedBytes: s.LoadedBytes, TotalBytes: s.TotalBytes, Files: s.Files, Revision: time.Now().UnixMicro()}
}

func (l *List) pins(it *item, key string) bool {
	return slices.Contains(l.Store.Pins.Owners(key), owner(it.id))
}

// has reports whether one of the item's files is stored, as far as that can be told without its segments.
func (l *List) has(it *item, f file) bool {
	if !f.written || !l.pins(it, f.key) {
		return false
	}
	if f.title {
		return it.whole() || it.stage == failed
	}
	return l.stores(it, f.key)
}

// stores reports whether the store has the bytes that the item needs of a key that it pins.
func (l *List) stores(it *item, key string) bool {
	v := l.Store.Current(key)
	if v.Complete() {
		return true
	}
	if ranges := it.partial[key]; ranges != nil && v != nil {
		return !slices.ContainsFunc(ranges, func(r span.Range) bool { return !v.Stored.Covers(r) })
	}
	return slices.ContainsFunc(it.files, func(f file) bool { return f.title && f.key == key }) // a manifest is kept apart from the store
}

// pinned returns the keys that saved items pin, by id.
func (l *List) pinned() map[string][]string {
	keys := map[string][]string{}
	for _, key := range l.Store.Pins.Keys() {
		for _, o := range l.Store.Pins.Owners(key) {
			if o.Kind == userdata.Saved {
				keys[o.Name] = append(keys[o.Name], key)
			}
		}
	}
	return keys
}

// audit compares the completed items with the store. Only a page takes a pin away, so missing
// bytes that are still pinned were damaged or lost. It does not block.
func (l *List) audit() {
	if l.audited {
		return
	}
	l.audited = true
	pinned := l.pinned()
	for _, it := range l.records.byID {
		if it.stage != completed || len(pinned[it.id]) != it.pins {
			it.listed.item = nil
		}
		if it.stage == completed {
			l.auditItem(it, pinned[it.id])
		}
		delete(pinned, it.id)
	}
	l.orphans = len(pinned) > 0
}

func (l *List) auditItem(it *item, keys []string) {
	missing := it.pins - len(keys)
	for _, f := range it.files {
		if missing > 0 && f.optional && f.written && !l.pins(it, f.key) {
			missing--
		}
	}
	if missing > 0 && !it.unpinned {
		it.unpinned, it.listed.item = true, nil
		l.Host.Changed(it.id)
	}
	if !it.lost && slices.ContainsFunc(keys, func(key string) bool { return !l.stores(it, key) }) {
		l.markLost(it)
	}
}

func (l *List) markLost(it *item) {
	it.lost, it.listed.item = true, nil
	l.Host.Changed(it.id)
	l.Wake()
}
