package fill

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/plan"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
)

// readerHolds is how long an idle reader keeps its bytes from eviction.
const readerHolds = 5 * time.Minute

// steer carries out the plan's decisions on the open transfers.
func steer(f *fill, steps []plan.Step) {
	for i, t := range slices.Clone(f.transfers) {
		switch steps[i].Action {
		case plan.Read:
			t.until = steps[i].Until
		case plan.Stop:
			t.end(nil)
		case plan.TimeOut:
			t.end(transfer.TimeoutFault(f.Key, f.m.stall))
		}
	}
}

// carryOut makes the requests that the plan calls for.
func carryOut(f *fill, decided plan.Decision) {
	for _, i := range decided.PassOn {
		f.readers[i].fail(&PassOn{Access: f.abilities.access})
	}
	for _, request := range decided.Starts {
		if request.Reader != plan.Background {
			start(f, request.Range, f.readers[request.Reader])
		} else if f.schedule.indexLoaded() && f.writer.hasRoomFor(request.Range) {
			f.schedule.pace.Started(time.Now())
			start(f, request.Range, nil)
		} else {
			return
		}
	}
	if decided.Filling && !f.told.started && f.version != nil {
		f.told.started = true
		f.m.host.Emit(f.version.Event(event.FillStarted))
	}
}

// hold tells the store which bytes eviction must leave. When room is made for another resource, that is all that a
// reader has yet to read. When it is made for this one, it is only the reader's window, so that a resource larger
// than the budget can still be read.
func hold(f *fill, state *plan.Resource) {
	if f.version == nil {
		return
	}
	if !f.active() {
		f.m.store.Index.Hold(f.version, nil)
		return
	}
	hold := store.Hold{Needed: slices.Clone(state.Ordered), Near: slices.Clone(state.Ordered)}
	hold.Near.Add(state.ReadAhead())
	for _, r := range f.readers {
		hold.Near.Add(state.Window(r.state()))
		if left := readerHolds - time.Since(r.readAt); left > 0 {
			f.schedule.alarm.Within(left)
			for _, part := range r.parts {
				hold.Needed.Add(part)
			}
		}
	}
	f.m.store.Index.Hold(f.version, &hold)
}
