package cache

import (
	"errors"
	"fmt"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// wiring is the Cache as its parts see it. They call it with the turn.
type wiring Cache

var (
	_ store.Owner    = (*wiring)(nil)
	_ fill.Owner     = (*wiring)(nil)
	_ download.Owner = (*wiring)(nil)
)

func (w *wiring) Prepare() error { return errors.Join(w.pins.Open(), w.downloads.Open()) }

func (w *wiring) Quota() (quota int64) {
	w.turn.Block(func() { quota = w.host.Quota() })
	return quota
}

func (w *wiring) Pinned(key string) bool { return w.pinnedByUser(key) || w.downloads.Holds(key) }

func (w *wiring) pinnedByUser(key string) bool {
	match, _ := w.router.Match(key)
	return match.Pinned || w.pins.Has(key) || w.downloads.Pins(key)
}

func (w *wiring) Pin(key string) error {
	w.pins.Set(key, true)
	return w.pins.Flush()
}

func (w *wiring) Route(url string) (key, folder string) {
	key = w.router.Key(url)
	if match, taken := w.router.Match(key); taken {
		folder = match.Folder.Name
	}
	return key, folder
}

func (w *wiring) MaxAge(name string) time.Duration {
	if folder := w.router.Folder(name); folder != nil {
		return seconds(folder.MaxAgeSeconds)
	}
	return 0
}

func (w *wiring) InUse(v *store.Version) bool { return w.fills.InUse(v) }

func (w *wiring) Spared(v *store.Version, r span.Range, forItself bool) bool {
	return w.fills.Spared(v, r, forItself)
}

func (w *wiring) Lost(wiped bool) {
	w.fills.Lost()
	if wiped && w.store.Loaded() {
		w.pins.Changed()
		w.downloads.Rewrite()
		w.turn.Go(func() {
			if err := errors.Join(w.pins.Flush(), w.positions.Rewrite()); err != nil {
				w.Log("the user's data could not be saved again after a wipe: %v", err)
			}
		})
	}
}

func (w *wiring) Emit(e event.Event) { w.news.emit(e) }

func (w *wiring) Progressed(v *store.Version) { w.news.progressed(v) }

func (w *wiring) Completed(v *store.Version) {
	if !w.downloads.Unverified(v.Resource.Key) {
		w.Verified(v)
	}
}

func (w *wiring) Verified(v *store.Version) {
	w.news.flushProgress(v)
	w.news.emit(v.Event(event.Stored))
}

func (w *wiring) Report(status download.Status) {
	w.host.Broadcast(struct {
		Type event.Type `json:"type"`
		download.Status
	}{event.Download, status})
}

func (w *wiring) WorkChanged() { w.news.workChanged() }

func (w *wiring) Connection() fill.Connection { return w.host.Connection() }

func (w *wiring) BackgroundBytes(id string) (downloaded int64, active bool) {
	w.turn.Block(func() { downloaded, active = w.host.BackgroundBytes(id) })
	return downloaded, active
}

func (w *wiring) AbortBackground(id string) { w.turn.Block(func() { w.host.AbortBackground(id) }) }

func (w *wiring) Log(format string, args ...any) {
	if w.debug {
		w.host.Log(fmt.Sprintf(format, args...))
	}
}
