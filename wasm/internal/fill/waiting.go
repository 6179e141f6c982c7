package fill

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
)

// tellWaiting tells the pages once for each reader, whose page may have opened since the last one.
func (r *Reader) tellWaiting() {
	if f := r.f; !f.told.waiting || !r.toldWaiting {
		f.told.waiting, r.toldWaiting = true, true
		f.m.host.Emit(r.waitingEvent())
	}
}

func (r *Reader) tellResumed() {
	if r.toldWaiting = false; r.f.told.waiting {
		r.f.told.waiting = false
		r.f.m.host.Emit(r.version.Event(event.Resumed))
	}
}

func (r *Reader) waitingEvent() event.Event {
	f := r.f
	reason, why := "network", "its origin cannot be reached"
	if f.schedule.connection.Offline {
		reason, why = "offline", "the browser is offline"
	} else if f.refusedLast {
		reason, why = "origin", "its origin answers with an error"
	}
	return f.m.event(r.Target, event.Waiting, reason, "The rest of "+f.Key+" is not stored, and "+why+". Playback resumes once it can be fetched.")
}

// Waits returns an event for each resource at whose gap an element is waiting now.
func (m *Manager) Waits() []event.Event {
	waits := []event.Event{}
	for _, f := range m.all() {
		if i := slices.IndexFunc(f.readers, func(r *Reader) bool { return r.toldWaiting }); i >= 0 && f.told.waiting {
			waits = append(waits, f.readers[i].waitingEvent())
		}
	}
	return waits
}
