package plan

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// Origin is what the resources of one origin share.
type Origin struct {
	// Rate is in bytes a second, or 0 until it has been measured.
	Rate    float64
	Latency time.Duration
	// Connections is the most requests that it takes at once, or 0 if it has shown no limit.
	Connections int
	// NotBefore holds back every request but a waiting reader's. With OneAtATime, one starts then.
	NotBefore  time.Time
	OneAtATime bool
	// ReaderWaitedAt is when a reader last stopped waiting for the network.
	ReaderWaitedAt time.Time
	// Stall is the longest that it may stay silent.
	Stall time.Duration
}

// bytesIn is how much the link carries in d.
func (o Origin) bytesIn(d time.Duration) int64 { return int64(o.Rate * d.Seconds()) }

// Ranges is how an origin answers Range for one resource.
type Ranges int

// The ways of answering.
const (
	// Honoured is assumed until a response shows otherwise.
	Honoured Ranges = iota
	// Ignored gets the whole body. The next request asks for a range all the same.
	Ignored
	// With Hidden and Broken we cannot tell where a partial response belongs, so we send no Range. Hidden means that
	// CORS hides Content-Range from us; the page's own range requests still work.
	Hidden
	Broken
)

// Mode is what is fetched beyond what readers and downloads ask for.
type Mode int

// Whole includes Ahead.
const (
	Requested Mode = iota
	Ahead
	Whole
)

// Bound is how much a reader's request asks for. Browsers go on receiving a body that nobody
// reads, so only a shorter request, or ending one, bounds the traffic.
type Bound int

const (
	// Unbounded asks for all that the reader lacks.
	Unbounded Bound = iota
	// Windowed asks for a window that grows fast, to keep requests few.
	Windowed
	// Frugal asks for little, and only once the reader waits: the element may only be showing its first frame.
	Frugal
)

// Reader is a response that is being given to a page.
type Reader struct {
	// Rest is what it has yet to read, and Consumed how much it has had.
	Rest     span.Range
	Consumed int64
	// NeedsSize marks a reader whose range, such as a suffix, depends on a size that is not known yet. Its Rest is
	// everything.
	NeedsSize bool
	// AllAtOnce marks one whose whole body the browser would have fetched, however slowly it is read.
	AllAtOnce bool
	// Asked is set once a request has been made for it, and Started once the page has its head.
	Asked, Started bool
	// WaitingSince is zero unless it waits for the network.
	WaitingSince time.Time
	// NotBefore is the end of its wait after a failure.
	NotBefore time.Time
}

// Transfer is a request that is open.
type Transfer struct {
	// Rest is what it has yet to bring: what was asked for, until it is answered.
	Rest span.Range
	// AnsweredAt is zero until its head has come.
	AnsweredAt time.Time
	// SilentSince is zero unless we are waiting for the origin.
	SilentSince time.Time
	// ForReader marks one that was started for a reader, and Brought one that the browser has fetched already.
	ForReader, Brought bool
}

// Resource is the state of one resource.
type Resource struct {
	// Size is span.Endless while it is unknown. Described is set once a version is.
	Size      int64
	Described bool
	// Stored and Buffered are the bytes that are at hand. They are only read.
	Stored, Buffered span.Set
	Ranges           Ranges
	// Unjoinable marks a resource with no validator, which is stored only from one unbroken response.
	Unjoinable bool

	Readers   []Reader
	Transfers []Transfer

	Mode  Mode
	Run   Run
	Bound Bound
	// AheadBytes bounds how far anything is fetched ahead of a reader.
	AheadBytes int64
	// Index is what a player needs to open and seek the file. It goes ahead of the rest.
	Index span.Set
	// Ordered is what downloads ask for, at the highest of their priorities.
	Ordered  span.Set
	Priority int

	// Suspended ends all traffic but the readers'. Halted and NotBefore only keep more from starting.
	Suspended, Halted bool
	NotBefore         time.Time
	UsedAt            time.Time
}

// resumable reports whether a transfer that is ended can be continued from where it was.
func (r *Resource) resumable() bool { return r.Ranges == Honoured && !r.Unjoinable }

// Gap returns the first range in within that is neither stored, buffered, nor in any of the claims.
func (r *Resource) Gap(within span.Range, claims ...span.Range) span.Range {
	within.End = min(within.End, r.Size)
	var claimed span.Set
	for _, claim := range claims {
		claimed.Add(claim)
	}
	for {
		gap := r.Stored.Gap(within)
		if gap.Empty() {
			return gap
		}
		if unbuffered := r.Buffered.Gap(gap); !unbuffered.Empty() {
			gap = unbuffered
			if free := claimed.Gap(gap); !free.Empty() {
				return free
			}
		}
		within.Start = gap.End
	}
}

func (r *Resource) bounds(reader Reader) bool {
	return r.Bound != Unbounded && r.resumable() && !reader.AllAtOnce && !reader.NeedsSize
}

// Window is the part of a reader's Rest that is fetched before the reader gets to it.
func (r *Resource) Window(reader Reader) span.Range {
	switch rest := reader.Rest; {
	case !reader.Started && r.Size == span.Endless && (r.Described || !r.bounds(reader)), rest.End < r.Size && reader.Consumed+rest.Len() <= min(closedBytes, r.AheadBytes):
		return rest
	case r.Bound == Frugal && reader.Consumed <= posterBytes:
		return rest.First(posterBytes + reader.Consumed)
	case r.Bound == Frugal:
		return rest.First(min(max(frugalBytes, reader.Consumed/2), max(r.AheadBytes, NearBytes)))
	default:
		return rest.First(max(min(max(firstWindowBytes, 8*reader.Consumed), r.AheadBytes, lastWindowBytes), NearBytes))
	}
}

// ReadAhead is the range to have ready for the current run. It grows with the run.
func (r *Resource) ReadAhead() span.Range {
	if r.Mode == Requested || r.Size == span.Endless || !r.Run.Sequential() {
		return span.Range{}
	}
	return span.Range{Start: r.Run.Pos, End: r.Size}.First(min(r.AheadBytes, 16*r.Run.bytes))
}

// Goals returns what is to be fetched with no reader asking, the most pressing first. The first
// urgent of them are just ahead of a reader, or needed for one to seek.
func (r *Resource) Goals() (goals []span.Range, urgent int) {
	goals = append(slices.Clone(r.Index), r.ReadAhead())
	urgent = len(goals)
	goals = append(goals, r.Ordered...)
	if r.Mode == Whole {
		if r.Described && r.Ranges == Honoured {
			goals = append(goals, span.Range{Start: r.Run.Pos, End: span.Endless})
		}
		goals = append(goals, span.Range{End: span.Endless})
	}
	return goals, urgent
}

// next returns the request that the goals call for, given what is on its way.
func (r *Resource) next(claims []span.Range) (request span.Range, urgent bool) {
	goals, urgentCount := r.Goals()
	for i, goal := range goals {
		gap := r.Gap(goal, claims...)
		if urgent = i < urgentCount; gap.Empty() || urgent && !r.resumable() {
			continue
		}
		if i != urgentCount-1 {
			return gap, urgent
		}
		// Under Whole, read ahead to the end in one request. Otherwise wait until a good part is missing, to avoid many
		// small requests.
		if r.Mode == Whole {
			return r.Gap(span.Range{Start: gap.Start, End: span.Endless}, claims...), true
		}
		if gap.End < goal.End || gap.End == r.Size || gap.Len() >= goal.Len()/4 {
			return gap, true
		}
	}
	return span.Range{}, false
}

// Unfinished reports whether the goals call for a request, be it later.
func (r *Resource) Unfinished() bool {
	request, _ := r.next(nil)
	return !r.Halted && !request.Empty()
}
