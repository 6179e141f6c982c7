package fill

import (
	"math"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/clock"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/plan"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

func modeOf(f *fill) plan.Mode {
	v := f.version
	switch {
	case !f.stores() || f.m.closed:
		return plan.Requested
	case v == nil && f.wantsAll && f.abilities.offered,
		v != nil && f.wantsAll && (f.role == replacing || !v.Resource.Stopped) && f.m.store.Index.Fits(v),
		v != nil && len(f.readers) > 0 && mayExpire(f) && f.m.store.Index.Fits(v):
		return plan.Whole
	case v != nil && (f.wantsAll || f.Folder.Fill == route.FillAhead):
		return plan.Ahead
	default:
		return plan.Requested
	}
}

// mayExpire reports whether the URL looks signed, so that a second request may be refused. Under the fill modes
// "whole" and "played" it is then better to fetch too much than to ask twice.
func mayExpire(f *fill) bool {
	return (f.Folder.Fill == route.FillWhole || f.Folder.Fill == route.FillPlayed) && (origin.LooksSigned(f.URL) || origin.LooksSigned(f.abilities.access.FinalURL))
}

func boundOf(f *fill, state *plan.Resource) plan.Bound {
	whole := state.Mode == plan.Whole || f.version == nil && f.wantsAll || state.Ordered.Covers(span.Range{End: state.Size})
	switch {
	case whole && !state.Suspended || f.role == detached || mayExpire(f):
		return plan.Unbounded
	case f.Folder.Fill == route.FillPlayed && !f.wantsAll && f.Use == origin.Media:
		return plan.Frugal
	default:
		return plan.Windowed
	}
}

// stateOf is the fill as the planner sees it.
func stateOf(f *fill) *plan.Resource {
	state := &plan.Resource{
		Size: f.size(), Described: f.version != nil, Buffered: f.writer.Ranges(),
		Ranges: f.abilities.ranges, Unjoinable: f.abilities.unjoinable,
		Mode: modeOf(f), Run: f.run, AheadBytes: min(f.Folder.ReadAheadBytes, f.m.store.Index.Limit()/2), Priority: math.MinInt,
		Suspended: f.schedule.connection.Holds(f.Folder) || f.writer.refusing(), Halted: f.backoff.Halted() || f.writer.backoff.Halted(),
		NotBefore: clock.Later(f.backoff.NotBefore(), f.writer.backoff.NotBefore()), UsedAt: f.usedAt,
	}
	if f.version != nil {
		state.Stored = f.version.Stored
	}
	for _, r := range f.readers {
		state.Readers = append(state.Readers, r.state())
	}
	for _, t := range f.transfers {
		state.Transfers = append(state.Transfers, t.state())
	}
	for _, o := range f.orders {
		if f.stores() && !f.m.closed && o.err == nil {
			state.Priority = max(state.Priority, o.Priority)
			for _, r := range o.ranges() {
				state.Ordered.Add(r)
			}
		}
	}
	if state.Mode != plan.Requested || state.Ordered.Covers(span.Range{End: state.Size}) {
		state.Index = f.index
	}
	state.Bound = boundOf(f, state)
	return state
}
