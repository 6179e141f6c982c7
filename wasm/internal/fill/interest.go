package fill

import (
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	// nearBytes is how far from the last read the next may start and still continue it.
	nearBytes = 64 << 10
	// orphanLasts bounds what may be a live stream, once its readers have left.
	orphanLasts = 30 * time.Second
)

// run is a stretch of reading from front to back, over one request or several.
type run struct {
	// leader is the newest request's reader, while it is open.
	leader     *Reader
	pos, bytes int64
	requests   int
}

func (r *run) begin(leader *Reader, start int64) {
	if max(start-r.pos, r.pos-start) > nearBytes {
		r.bytes, r.requests = 0, 0
	}
	r.leader, r.pos = leader, start
	r.requests++
}

func (r *run) advance(n int64) {
	r.pos += n
	r.bytes += n
}

// sequential is false for scattered reads, such as of map tiles, which earn no read-ahead.
func (r *run) sequential() bool {
	return r.requests >= 3 || r.requests == 2 && r.bytes >= minRequestBytes
}

// readAhead is the stretch to have ready for the current run. It grows with the run.
func (s *session) readAhead() span.Range {
	if !s.stores() || s.Folder.Fill != route.FillWhole && s.Folder.Fill != route.FillAhead || s.size() == span.Endless {
		return span.Range{}
	}
	ahead := span.Range{Start: s.run.pos, End: s.size()}.First(min(s.Folder.ReadAheadBytes, 16*s.run.bytes, s.m.store.Limit()/2))
	switch {
	case s.run.sequential():
		return ahead
	case s.run.leader != nil:
		return ahead.Intersect(s.run.leader.rest())
	default:
		return span.Range{}
	}
}

// wantsAll reports whether the whole resource is to be fetched, be it later.
func (s *session) wantsAll() bool {
	v := s.version
	switch {
	case !s.stores() || s.m.closed:
		return false
	case len(s.wants) > 0:
		return true
	case v == nil:
		// A reader who left before the origin had answered has not played anything.
		return s.filling && s.access.reached
	default:
		return s.filling && (s.replacement || !v.Resource.Settled) && s.m.store.Fits(v)
	}
}

// holds reports whether background traffic must wait for another connection.
func (m *Manager) holds(folder *route.Folder, c Connection) bool {
	return c.Offline || c.Cellular && (folder.LoadOnlyOnWiFi || c.SaveData)
}

func (s *session) held() bool { return s.m.holds(s.Folder, s.m.connection) }

type interest int

const (
	unwanted interest = iota
	// wantedLater is a whole body that has run far enough ahead of its reader.
	wantedLater
	wantedInBackground
	wantedByReader
)

func (t *transfer) interest() interest {
	s, rest := t.s, t.rest()
	if t.answered() && s.size() > 0 && s.lacking(rest).Empty() {
		return unwanted
	}
	found := unwanted
	for _, r := range s.readers {
		switch {
		case r.parts == nil:
			return wantedByReader
		case r.version != s.version || !r.needs(rest):
		case !t.whole || t.pos < r.next().End:
			return wantedByReader
		default:
			found = wantedLater
		}
	}
	if !t.brought && s.held() || s.refusals > 0 && time.Now().Before(s.retryAt) {
		return found
	}
	if s.wantsAll() && !t.orphaned() || s.readAhead().Overlaps(rest) {
		return wantedInBackground
	}
	return found
}

// orphaned reports whether a body with neither length nor validator has gone on too long without a reader.
func (t *transfer) orphaned() bool {
	s := t.s
	if !t.answered() || len(s.readers)+len(s.wants) > 0 || s.version.Size >= 0 || origin.CanJoin(s.version.Representation) {
		return false
	}
	if t.pos > s.run.pos+s.Folder.ReadAheadBytes || time.Since(s.usedAt) > orphanLasts {
		s.filling = false
	}
	return !s.filling
}

// paused reports whether the body is to be left unread for now, for the sake of memory.
func (t *transfer) paused() bool {
	return t.s.unwritten() >= max(2*t.s.m.store.SpanBytes(), 8<<20) || t.interest() == wantedLater
}

// review ends the transfers that nobody has use for any more.
func (s *session) review() {
	for _, t := range slices.Clone(s.transfers) {
		if t.interest() == unwanted {
			t.end(nil)
		}
	}
	s.trim()
	s.changed.Notify()
}
