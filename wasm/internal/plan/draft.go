package plan

import (
	"math"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/clock"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/pace"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// draft is the decision on one resource, while it is being made.
type draft struct {
	*Resource
	Decision
	p *planner
	// carries marks the transfers that bring a reader's next missing byte, and stalled those that
	// have been silent for too long.
	carries, stalled []bool
	// uncut marks the transfers that serve a reader whose request is not limited to a window.
	uncut []bool
	// sought is set while one of its readers is waiting for its first bytes, as after a seek.
	sought bool
	// occupied is set if a transfer is at work on the goals.
	occupied bool
}

func newDraft(p *planner, r *Resource) *draft {
	n := len(r.Transfers)
	d := &draft{Resource: r, p: p, carries: make([]bool, n), stalled: make([]bool, n), uncut: make([]bool, n)}
	d.Steps = make([]Step, n)
	for i, t := range r.Transfers {
		d.stalled[i] = !t.SilentSince.IsZero() && p.due(t.SilentSince.Add(p.Stall))
	}
	return d
}

func (d *draft) rank() int {
	if len(d.Ordered) == 0 {
		return math.MinInt
	}
	return d.Priority
}

// leads reports whether transfer a is to bring the bytes that both it and b could.
func (d *draft) leads(a, b int) bool {
	switch x, y := d.Transfers[a], d.Transfers[b]; {
	case d.stalled[a] != d.stalled[b]:
		return d.stalled[b]
	case x.Rest.Start != y.Rest.Start:
		return x.Rest.Start > y.Rest.Start
	case x.AnsweredAt.IsZero() != y.AnsweredAt.IsZero():
		return y.AnsweredAt.IsZero()
	default:
		return a < b
	}
}

// claims returns the ranges that are on their way: by the transfers for which chosen is true, and by those about
// to start.
func (d *draft) claims(chosen func(i int) bool) (claims []span.Range) {
	for i, t := range d.Transfers {
		if d.Steps[i].Action == Read && !d.stalled[i] && chosen(i) {
			claims = append(claims, t.Rest)
		}
	}
	for _, request := range d.Starts {
		claims = append(claims, request.Range)
	}
	return claims
}

// bringing returns the transfer that is to bring the byte at pos, or -1. Until the origin has
// described the resource any will do, as it may turn out to ignore Range.
func (d *draft) bringing(pos int64) int {
	best := -1
	for i, t := range d.Transfers {
		if (t.Rest.Has(pos) || !d.Described) && (best < 0 || d.leads(i, best)) {
			best = i
		}
	}
	return best
}

func (d *draft) serveReaders() {
	for i, reader := range d.Readers {
		waiting := !reader.WaitingSince.IsZero()
		// A body of unknown length may be a broadcast, whose reader always waits.
		if waiting && (!d.Described || d.Size < span.Endless) {
			d.p.noteWaiting(reader.WaitingSince)
		}
		gap := d.Gap(reader.Rest)
		if reader.NeedsSize {
			gap = d.Gap(span.Range{End: span.Endless})
		}
		if gap.Empty() {
			continue
		}
		if d.serve(i, gap.Start) && waiting && reader.Consumed < farBytes && reader.Rest.Len() >= farBytes {
			d.sought, d.p.openedAt = true, clock.Later(d.p.openedAt, reader.WaitingSince)
		}
	}
}

// serve finds or starts the transfer that brings a reader's first missing byte, and reports
// whether there is one.
func (d *draft) serve(i int, missing int64) bool {
	reader, window, bounded := d.Readers[i], d.Window(d.Readers[i]), d.bounds(d.Readers[i])
	if slices.ContainsFunc(d.Starts, func(r Request) bool {
		return !d.Described || !d.resumable() || r.Range.First(farBytes).Has(missing)
	}) {
		return true
	}
	t := d.bringing(missing)
	far := missing > 0 || reader.NeedsSize
	if t >= 0 {
		far = d.isFar(d.Transfers[t], missing) || reader.NeedsSize && d.resumable() && !d.Transfers[t].AnsweredAt.IsZero()
	}
	// Beside a stalled transfer a second is tried. The browser would wait, so the first stays open.
	hedged := t >= 0 && d.stalled[t] && d.Described && d.resumable() &&
		!slices.ContainsFunc(d.Transfers, func(other Transfer) bool { return other.AnsweredAt.IsZero() && other.Rest.Has(missing) })
	switch servesPage := d.Ranges == Hidden && d.Size < span.Endless || d.Ranges != Ignored && d.Unjoinable; {
	case far && servesPage && !reader.Started && (t >= 0 || d.Unjoinable) && missing == reader.Rest.Start:
		d.PassOn = append(d.PassOn, i)
		return false
	case t >= 0 && (!far || !d.resumable() || missing >= window.End):
		d.carry(t, window.End)
		if d.uncut[t] = d.uncut[t] || !bounded; !hedged {
			return true
		}
	case !reader.Started && d.Size == span.Endless:
		// It gets no head until all of its range is here, however far off the gap is.
	case reader.Asked && missing > reader.Rest.Start+window.Len()/2, d.Bound == Frugal && reader.Started && reader.WaitingSince.IsZero():
		return false
	}
	if !d.p.due(reader.NotBefore) || reader.WaitingSince.IsZero() && !d.mayStart() {
		return false
	}
	ahead := slices.DeleteFunc(d.claims(func(int) bool { return true }), func(claim span.Range) bool { return claim.Start <= missing })
	request := d.Gap(span.Range{Start: missing, End: reader.Rest.End}, ahead...)
	if bounded {
		request = request.First(max(window.End-missing, NearBytes))
	}
	d.start(request, i)
	d.p.forReaders++
	return true
}

// isFar reports whether a request for pos would be answered well before t gets there.
func (d *draft) isFar(t Transfer, pos int64) bool {
	distance := pos - t.Rest.Start
	switch {
	case distance <= farBytes || !d.Described:
		return false
	case d.p.Rate > 0 || t.AnsweredAt.IsZero():
		return distance > d.p.bytesIn(2*quietFor+2*d.p.Latency)
	default:
		// The link may be so fast that waiting is cheaper than asking twice.
		return d.p.due(t.AnsweredAt.Add(pace.RateNeeds + time.Millisecond))
	}
}

func (d *draft) carry(t int, until int64) {
	if !d.carries[t] {
		d.carries[t] = true
		d.p.forReaders++
	}
	d.Steps[t].Until = max(d.Steps[t].Until, until)
}

func (d *draft) mayStart() bool {
	return !d.Halted && !d.Suspended && d.p.due(clock.Later(d.NotBefore, d.p.NotBefore))
}

func (d *draft) start(gap span.Range, reader int) {
	if !d.resumable() && d.Ranges != Ignored {
		gap = span.Range{End: span.Endless}
	} else if gap.End >= d.Size {
		gap.End = span.Endless
	}
	d.Starts = append(d.Starts, Request{gap, reader})
}

// goalOf returns the offset up to which the goals need a transfer, and whether they need it soon. The offset is 0
// if the transfer would first have to read through many bytes that we have.
func (d *draft) goalOf(i int) (until int64, urgent bool) {
	t := d.Transfers[i]
	if d.Suspended && !t.Brought {
		return 0, false
	}
	leading := d.claims(func(other int) bool { return other != i && d.leads(other, i) })
	goals, urgentCount := d.Goals()
	for n, goal := range goals {
		gap := d.Gap(goal.Intersect(t.Rest), leading...)
		near := gap.Start-t.Rest.Start <= max(farBytes, d.p.bytesIn(2*d.p.Latency))
		if !gap.Empty() && (near || !d.resumable() || t.Brought) {
			until, urgent = max(until, gap.End), urgent || n < urgentCount
		}
	}
	return until, urgent
}

func (d *draft) reviewTransfers() {
	for i, t := range d.Transfers {
		until, urgent := d.goalOf(i)
		step := &d.Steps[i]
		switch {
		case d.stalled[i] && (!d.keptForReader(i) || !t.ForReader && t.AnsweredAt.IsZero()):
			step.Action = TimeOut
			continue
		case d.carries[i] && !d.uncut[i] && !t.Brought && max(until, step.Until) <= t.Rest.Start && t.Rest.Len() > farBytes:
			step.Action = Stop
			continue
		case t.Rest.Empty() || d.carries[i] || d.stalled[i]:
		case until == 0 || d.occupied && !urgent && d.resumable() || !d.keepInBackground(t, urgent):
			step.Action = Stop
			continue
		}
		if until > 0 && !d.stalled[i] {
			d.occupied = d.occupied || !d.nearsEnd(t) || !d.carries[i]
			d.Filling = d.Filling || len(d.Ordered) == 0 && min(until, d.Size) > step.Until
		}
		if step.Until = max(step.Until, until); step.Until >= min(t.Rest.End-farBytes, d.Size) || t.Rest.Empty() || d.stalled[i] {
			step.Until = span.Endless
		}
	}
}

// keptForReader reports whether a reader needs a stalled transfer's next byte, and no other has answered for it.
func (d *draft) keptForReader(i int) bool {
	rest := d.Transfers[i].Rest
	other := d.bringing(rest.Start)
	return d.carries[i] || d.Transfers[i].AnsweredAt.IsZero() && other >= 0 && d.carries[other] && d.stalled[other] || other >= 0 && d.carries[other] && d.Transfers[other].AnsweredAt.IsZero()
}

// keepInBackground reports whether a transfer that no reader needs may stay open, and counts it if so. One that
// could not be resumed stays even over the limit, unless a reader needs its connection.
func (d *draft) keepInBackground(t Transfer, urgent bool) bool {
	download := len(d.Ordered) > 0
	if t.Brought {
		return true
	}
	if !d.resumable() && d.Described {
		if d.p.crowdsReader() {
			return false
		}
		d.p.count(download)
		return true
	}
	// A new reader stops every fill, and the downloads of its own resource. It does not stop the read-ahead or the
	// media index of its own resource.
	givesWay := d.sought && !urgent || !d.sought && !download && !d.p.openedAt.IsZero()
	nearlyDone := t.Rest.Intersect(span.Range{End: d.Size}).Len() <= max(NearBytes, d.p.bytesIn(quietFor))
	return (!givesWay || nearlyDone) && !d.p.crowdsReader() && d.p.takePlace(download, urgent)
}

// nearsEnd reports whether a request made now would be answered about when t is over.
func (d *draft) nearsEnd(t Transfer) bool {
	return !t.AnsweredAt.IsZero() && t.Rest.Len() <= max(NearBytes, d.p.bytesIn(2*d.p.Latency))
}

func (d *draft) startBackground() {
	claims := d.claims(func(int) bool { return true })
	request, urgent := d.next(claims)
	// Fetch the media index at once, rather than wait for a long transfer to reach it.
	index := d.lateIndex()
	if !index.Empty() {
		request, urgent = index, true
	}
	busy := len(d.Starts) > 0 || len(claims) > 0 && (!d.resumable() || !d.Described) || d.occupied && index.Empty()
	if request.Empty() || busy || !d.mayStart() {
		return
	}
	download := len(d.Ordered) > 0
	if !urgent && !d.p.mayUseLink(download && d.p.downloads == 0) || d.p.atLimit() || !d.p.takePlace(download, urgent) {
		return
	}
	if d.p.OneAtATime {
		d.p.background = maxBackground
	}
	d.start(request, Background)
	d.Filling = d.Filling || !download && d.Described
}

// lateIndex returns a missing part of the index that no transfer is going to bring soon.
func (d *draft) lateIndex() span.Range {
	if !d.resumable() {
		return span.Range{}
	}
	for _, part := range d.Index {
		gap := d.Gap(part)
		if gap.Empty() {
			continue
		}
		t := d.bringing(gap.Start)
		if t < 0 || d.Steps[t].Action != Read || d.Steps[t].Until <= gap.Start {
			return gap
		}
		// The measured rate does not apply to a transfer that has since fallen silent.
		coming := d.Transfers[t]
		distance := gap.Start - coming.Rest.Start
		if distance > farBytes && (distance > d.p.bytesIn(headStart) || !coming.SilentSince.IsZero() && d.p.due(coming.SilentSince.Add(min(headStart, d.p.Stall/2)))) {
			return gap
		}
	}
	return span.Range{}
}
