package fill

import (
	"context"
	"maps"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// access is what has been learnt of how an origin lets us in.
type access struct {
	// reached is set once a response has passed CORS.
	reached bool
	// anonymous is set if it did so only without credentials.
	anonymous bool
}

func networkFault(url string, err error) error {
	return fault.New(fault.Network, "The request for %s failed (%v). Check the connection and, on another origin, CORS.", url, err)
}

func (m *Manager) timeoutFault(url string) error {
	return fault.New(fault.NetworkTimeout, "The origin sent nothing of %s for %v. Try again on a better connection.", url, m.stall)
}

// fetch makes one request of ours. A media element without crossorigin sends credentials, which
// "Access-Control-Allow-Origin: *" does not admit, so its first failure earns a try without them.
func (m *Manager) fetch(ctx context.Context, t Target, known *access, req origin.Request) (resp origin.Response, err error) {
	req.Page, req.Folder, req.Mode, req.Anonymous = t.Page, t.Folder.Name, origin.Own, known.anonymous
	m.turn.Block(func() { resp, err = m.origin.Fetch(ctx, req) })
	if err != nil && ctx.Err() == nil && t.NoCORS && !known.reached {
		req.Anonymous = true
		var second error
		m.turn.Block(func() { resp, second = m.origin.Fetch(ctx, req) })
		if second == nil && resp.Head().CrossOrigin && resp.Head().Status >= 400 && resp.Head().Status != 416 {
			resp.Close()
		} else if second == nil {
			err, known.anonymous = nil, resp.Head().CrossOrigin
		}
	}
	if err != nil {
		return nil, networkFault(t.Key, err)
	}
	known.reached = true
	return resp, nil
}

// describe asks the origin which version it has, for the price of one byte at most.
func (m *Manager) describe(ctx context.Context, t Target, known *access, knownType string, tries ...origin.Request) (answer origin.Answer, err error) {
	ctx, cancel := context.WithTimeout(ctx, m.stall)
	defer cancel()
	for _, req := range tries {
		var resp origin.Response
		if resp, err = m.fetch(ctx, t, known, req); err != nil {
			continue
		}
		answer, err = origin.Inspect(resp.Head(), t.Key, knownType)
		resp.Close()
		if err == nil && (answer.Size >= 0 || !req.Head) || fault.Is(err, fault.NotFound) {
			break
		}
	}
	return answer, err
}

var (
	headRequest      = origin.Request{Head: true, Background: true}
	firstByteRequest = origin.Request{Range: "bytes=0-0", Background: true}
)

// Size returns a resource's size, or 0 if neither the store nor the origin tells it. A signed URL
// may be good for GET alone, so a failed HEAD is followed by a GET of one byte.
func (m *Manager) Size(ctx context.Context, t Target) int64 {
	if v := m.store.Current(t.Key); v != nil && v.Size >= 0 {
		return v.Size
	}
	answer, err := m.describe(ctx, t, &access{}, "", headRequest, firstByteRequest)
	if err != nil {
		return 0
	}
	return max(answer.Size, 0)
}

const (
	recheckAfter = time.Minute
	// readersFinish is how long a stream may hold up the removal of a version that has been replaced.
	readersFinish = 2 * time.Second
)

// Revalidate asks whether v is still what the origin has, and acts if it is not. An error, or a
// page in place of the file, changes nothing.
func (m *Manager) Revalidate(ctx context.Context, t Target, v *store.Version) {
	now := time.Now()
	maps.DeleteFunc(m.checks, func(_ string, next time.Time) bool { return next.Before(now) })
	if _, recent := m.checks[t.Key]; recent || m.closed || m.replacing[t.Key] != nil || m.holds(t.Folder, m.owner.Connection()) {
		return
	}
	m.checks[t.Key] = now.Add(recheckAfter)
	var known access
	answer, err := m.describe(ctx, t, &known, v.Type, firstByteRequest, headRequest)
	if err != nil || m.store.AwaitIndex() != nil {
		return
	}
	defer delete(m.checks, t.Key)
	if origin.Compare(v.Representation, answer.Representation) != origin.Different {
		v.Resource.Checked = time.Now()
		m.store.Changed()
		return
	}
	if s := m.sessionOf(v); s != nil {
		patience, cancel := context.WithTimeout(ctx, readersFinish)
		_ = m.turn.Until(patience, &s.changed, func() bool { return len(s.readers) == 0 })
		cancel()
	}
	if v.Gone || m.closed {
		return
	}
	m.owner.Emit(v.Event(event.Changed))
	if v.Complete() && m.store.Pinned(t.Key) {
		m.replace(t, v.Resource.Next).access = known
		return
	}
	if s := m.sessionOf(v); s != nil {
		s.discard(nil)
	}
	m.store.Drop(v)
	s := m.session(t)
	s.access = known
	s.requested(t)
	m.wake()
}
