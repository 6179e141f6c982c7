package cache

import (
	"fmt"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// reporter is the pages and the browser, as fills and downloads see them. They call it with the turn.
type reporter Cache

var (
	_ fill.Host      = (*reporter)(nil)
	_ download.Owner = (*reporter)(nil)
)

func (r *reporter) Emit(e event.Event) { r.broadcaster.emit(e) }

// Progressed and Completed pass over the thousands of files of a title, whose download speaks for them.
func (r *reporter) Progressed(v *store.Version) {
	if !r.downloads.IsPart(v.Resource.Key) {
		r.broadcaster.progressed(v)
		r.timelines.locate(v)
	}
}

func (r *reporter) Completed(v *store.Version) {
	if !r.downloads.Unverified(v.Resource.Key) && !r.downloads.IsPart(v.Resource.Key) {
		r.Verified(v)
	}
}

func (r *reporter) Verified(v *store.Version) {
	r.broadcaster.flushProgress(v)
	r.broadcaster.emit(v.Event(event.Stored))
}

func (r *reporter) Report(status download.Status) {
	r.host.Broadcast(struct {
		Type event.Type `json:"type"`
		download.Status
	}{event.Download, status})
}

func (r *reporter) WorkChanged() { r.broadcaster.workChanged() }

func (r *reporter) Connection() fill.Connection {
	connection := r.host.Connection()
	connection.WiFiOnly = r.saved.Settings().WiFiOnly
	return connection
}

func (r *reporter) BackgroundBytes(id string) (downloaded int64, active bool) {
	r.turn.Block(func() { downloaded, active = r.host.BackgroundBytes(id) })
	return downloaded, active
}

func (r *reporter) AbortBackground(id string) { r.turn.Block(func() { r.host.AbortBackground(id) }) }

func (r *reporter) Log(format string, args ...any) {
	if r.debug {
		r.host.Log(fmt.Sprintf(format, args...))
	}
}
