package cache

import (
	"fmt"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// wiring is the Cache as its parts see it. They call it with the turn.
type wiring Cache

var (
	_ fill.Owner     = (*wiring)(nil)
	_ download.Owner = (*wiring)(nil)
)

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
