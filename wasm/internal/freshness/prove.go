package freshness

import (
	"context"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
)

// Unproved reports whether bytes of key are stored that the origin has not confirmed since then.
func (c *Checker) Unproved(key string, since time.Time) bool {
	v := c.Store.Current(key)
	return v.HasFiles() && v.Resource.Checked.Before(since)
}

// Prove asks the origin whether a title's stored file is still current, unless it has been confirmed since the
// given time. An outdated file is dropped. If it is pinned it stays, as its title would no longer play, and Prove
// fails with fault.Changed. Nothing is dropped if the origin cannot be asked.
func (c *Checker) Prove(ctx context.Context, t fill.Target, since time.Time) error {
	if !c.Unproved(t.Key, since) {
		return nil
	}
	v, verdict := c.Store.Current(t.Key), origin.Unknown
	answer, err := c.firstOf(ctx, probe(t, v))
	if err == nil {
		verdict = origin.Compare(v.Representation, answer.Representation)
	} else if !fault.Is(err, fault.NotFound) {
		return err
	}
	switch pinned := c.Store.Pins.Has(t.Key); {
	case v.Gone:
	case verdict == origin.Same:
		c.Store.Index.Confirm(v, answer.Details)
	case pinned && verdict == origin.Different:
		return fault.New(fault.Changed, "%s has changed at its origin, and a stored title needs it as it was. Delete that title, and download again.", t.Key)
	case !pinned:
		if verdict == origin.Different {
			c.Host.Emit(v.Event(event.Changed))
		}
		c.Store.Index.Drop(v)
	}
	return nil
}

// Reachable reports whether the origin would send the resource now.
func (c *Checker) Reachable(ctx context.Context, t fill.Target) bool {
	_, err := c.firstOf(ctx, probe(t, nil))
	return err == nil
}
