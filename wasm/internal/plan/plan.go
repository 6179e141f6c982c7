// Package plan decides which requests to start, which to keep and which to stop. It does no I/O,
// starts no goroutine and reads no clock.
//
// For a reader we send the page's own request, narrowed to the bytes that are neither stored nor being fetched. It
// stays open while anyone needs its bytes. It asks for less only where the fill mode sets a limit.
package plan

import (
	"cmp"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/clock"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// maxBackground leaves readers two of the six connections that HTTP/1.1 gets.
	maxBackground = 4
	maxFills      = 2

	// NearBytes is how far from the last read the next may start and still continue it.
	NearBytes = 64 << 10
	// farBytes is a distance so short that waiting for an open transfer to cover it always beats a new request.
	farBytes = 256 << 10
	// closedBytes is the longest closed range that is fetched whether or not its reader keeps up.
	closedBytes      = 8 << 20
	firstWindowBytes = 2 << 20
	posterBytes      = 128 << 10
	frugalBytes      = 512 << 10
	lastWindowBytes  = 64 << 20

	// Background fills wait until no reader has waited for the network for quietFor. A reader that has been waiting
	// for stuckAfter no longer holds them back.
	quietFor   = 100 * time.Millisecond
	stuckAfter = 3 * time.Second
	// headStart is how long downloads leave a new reader alone.
	headStart = time.Second
)

// Action is what to do with an open transfer.
type Action int

// The actions.
const (
	// Read goes on up to Until. A transfer that is there already is left unread.
	Read Action = iota
	Stop
	// TimeOut stops it as a failure.
	TimeOut
)

// Step is the decision on one transfer.
type Step struct {
	Action Action
	Until  int64
}

// Background is the Reader of a request that no reader waits for.
const Background = -1

// Request is a transfer to start.
type Request struct {
	// Range is what is lacking. It ends at span.Endless where it runs to the end of the resource.
	Range  span.Range
	Reader int
}

// Decision is what to do about one resource.
type Decision struct {
	// Steps has one for each transfer.
	Steps  []Step
	Starts []Request
	// PassOn lists the readers to send to the network: the origin can serve them, but not in a way that we can store.
	PassOn []int
	// Filling is set while bytes are fetched that no reader is about to need, nor any download.
	Filling bool
}

// Plan has a decision for each resource. Unless something happens first, plan again at LookAgain.
type Plan struct {
	Decisions []Decision
	LookAgain time.Time
}

// planner is one call of Decide.
type planner struct {
	Origin
	now       time.Time
	lookAgain time.Time
	// quietAt is when readers will have left the link free for long enough.
	quietAt time.Time
	// openedAt is when the newest reader that is yet to get going began to wait, or zero.
	openedAt time.Time
	// These count the transfers that go on.
	forReaders, background, fills, downloads int
}

// Decide plans for the resources of one origin.
func Decide(origin Origin, resources []*Resource, now time.Time) Plan {
	p := &planner{Origin: origin, now: now, quietAt: origin.ReaderWaitedAt.Add(quietFor)}
	drafts := make([]*draft, len(resources))
	for i, r := range resources {
		drafts[i] = newDraft(p, r)
		drafts[i].serveReaders()
	}
	byRank := order.By(slices.Clone(drafts), func(a, b *draft) int {
		return cmp.Or(cmp.Compare(b.rank(), a.rank()), b.UsedAt.Compare(a.UsedAt))
	})
	for _, d := range byRank {
		d.reviewTransfers()
	}
	for _, d := range byRank {
		d.startBackground()
	}
	plan := Plan{Decisions: make([]Decision, len(drafts)), LookAgain: p.lookAgain}
	for i, d := range drafts {
		plan.Decisions[i] = d.Decision
	}
	return plan
}

// due reports whether t has come, and otherwise has the plan made again then.
func (p *planner) due(t time.Time) bool {
	if !t.After(p.now) {
		return true
	}
	if p.lookAgain.IsZero() || t.Before(p.lookAgain) {
		p.lookAgain = t
	}
	return false
}

// noteWaiting holds the fills back for a reader that waits for the network.
func (p *planner) noteWaiting(since time.Time) {
	if p.now.Before(since.Add(stuckAfter)) {
		p.quietAt = clock.Later(p.quietAt, p.now.Add(quietFor))
	}
}

// takePlace counts one more background transfer, if there is room for it.
func (p *planner) takePlace(download, urgent bool) bool {
	if p.background >= maxBackground || !download && !urgent && p.fills >= maxFills {
		return false
	}
	p.count(download)
	return true
}

func (p *planner) count(download bool) {
	p.background++
	if download {
		p.downloads++
	} else {
		p.fills++
	}
}

// atLimit reports whether the origin has no connection to spare.
func (p *planner) atLimit() bool {
	return p.Connections > 0 && p.background+p.forReaders >= p.Connections
}

// crowdsReader reports whether a background transfer must end to free a connection for a reader. With no reader it
// stays open, even at the limit: the origin itself refuses any request too many.
func (p *planner) crowdsReader() bool { return p.forReaders > 0 && p.atLimit() }

// mayUseLink reports whether a background request may start. It waits for readers to be idle, except that one
// download may run beside them. Otherwise a long film would stop every download.
func (p *planner) mayUseLink(firstDownload bool) bool {
	return p.due(p.quietAt) || firstDownload && p.due(p.openedAt.Add(headStart))
}
