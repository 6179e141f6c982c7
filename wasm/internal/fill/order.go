package fill

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/pace"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
)

// Order is what a download asks for of one resource.
type Order struct {
	Target
	// Ranges is nil for all of it. Whatever lies past the end is left out.
	Ranges   span.Set
	Priority int
	// Attempts is how many tries in a row have failed so far, and MaxAttempts how many may.
	Attempts, MaxAttempts int
	// Response, if set, has been fetched already. Fetch takes it over.
	Response origin.Response
	// Size, if set, is the size that the resource must have.
	Size *int64
	// Listed marks a file that a manifest lists. Its 404 may only mean that it is yet to be transcoded.
	Listed bool
	// Sized, if set, is told when the size of a version is known. It must not block.
	Sized func()
	// Report is told whenever the count of attempts changes. It must not block.
	Report func(attempts int, last error)
	// Arrived, if set, is told once that only the writing is left. It must not block.
	Arrived func()
}

// NoSpace is the error of a download that does not fit.
func NoSpace(st *store.Store, needed, available int64) error {
	cure := "Delete or unpin something, or raise maxBytes."
	if others := st.Index.OfOthers().PinnedBytes; others > 0 && needed <= available+others {
		cure = "Files that other accounts have pinned take up the room. Remove an account, or raise maxBytes."
	}
	return fault.New(fault.InsufficientSpace, "The download needs %d bytes, and %d are available. %s", needed, max(available, 0), cure)
}

// order is an Order that has been placed with a fill.
type order struct {
	Order
	f   *fill
	err error
}

func placeOrder(f *fill, asked Order) *order {
	o := &order{Order: asked, f: f}
	// Keep a page's request as the model for ours, since it may have credentials that the download lacks. But not one
	// that is restricted to its own origin, or is for a document.
	if len(f.readers) == 0 && (f.Handle == nil || o.Handle != nil || f.URL != o.URL) || f.SameOrigin || f.Use == origin.Document {
		f.Target = o.Target
	}
	if f.backoff.Halted() {
		f.backoff = pace.Backoff{}
	}
	f.orders, f.writer.backoff, f.restarts = append(f.orders, o), pace.Backoff{}, 0
	if o.Response != nil {
		req := transfer.Request{Key: f.Key}
		if req.Page = o.Page; o.Response.Head().Status == 206 {
			req.Range = "bytes=0-"
		}
		if f.version != nil {
			req.Known = new(f.version.Representation)
		}
		bring(f, func(ctx context.Context) (*transfer.Transfer, error) { return transfer.Adopt(ctx, o.Response, req) })
	}
	f.schedule.wake()
	return o
}

func (o *order) withdraw() {
	f := o.f
	f.writer.flush() // while the fill still has a reason to store it
	f.orders = slices.DeleteFunc(f.orders, func(other *order) bool { return other == o })
	f.schedule.replan()
}

// ranges returns what to fetch. Until the size is known the first range has to be, wherever it lies.
func (o *order) ranges() span.Set {
	if o.Ranges == nil {
		return span.Set{{End: span.Endless}}
	}
	return o.Ranges
}

// missing counts the ordered bytes of v that are not in held.
func (o *order) missing(v *store.Version, held span.Set) int64 {
	rest := slices.Clone(o.ranges())
	rest.Remove(span.Range{Start: sizeOf(v), End: span.Endless})
	for _, r := range held {
		rest.Remove(r)
	}
	return rest.Len()
}

func (o *order) await(ctx context.Context) (*store.Version, error) {
	f := o.f
	var checked *store.Version
	for {
		v := f.version
		sized := v != nil && v.Size >= 0 && f.role != detached
		if sized && v != checked {
			if checked = v; !o.fits(v) {
				o.fail(o.noSpace())
			}
			if o.Size != nil && *o.Size != v.Size {
				return nil, fault.New(fault.ChecksumMismatch, "%s has %d bytes, and %d were expected. Check the file and its `size`.", o.Key, v.Size, *o.Size)
			}
			if o.Sized != nil {
				o.Sized()
			}
		}
		switch {
		case v.Complete() || sized && o.Ranges != nil && o.missing(v, v.Stored) == 0:
			return v, nil
		case o.err != nil:
			return nil, o.err
		case f.role == detached:
			return nil, store.ErrClosed
		case sized && len(f.writer.Spans) > 0 && o.missing(v, f.writer.arrived()) == 0:
			if f.writer.flush(); o.Arrived != nil {
				o.Arrived()
				o.Arrived = nil
			}
		}
		if err := f.m.turn.Wait(ctx, &f.changed); err != nil {
			return nil, err
		}
	}
}

func (o *order) fits(v *store.Version) bool {
	if o.Ranges == nil {
		return o.f.m.store.Index.Fits(v)
	}
	return o.needed(v) <= o.f.m.store.Index.Room(v)
}

func (o *order) needed(v *store.Version) int64 {
	if v.Size < 0 {
		return o.f.m.store.Index.Footprint(o.Key, v.Stored.Len())
	}
	return o.f.m.store.Index.Footprint(o.Key, v.Stored.Len()+o.missing(v, v.Stored))
}

func (o *order) noSpace() error {
	return NoSpace(o.f.m.store, o.needed(o.f.version), o.f.m.store.Index.Room(o.f.version))
}

func (o *order) fail(err error) {
	o.err = cmp.Or(o.err, err)
	o.f.changed.Notify()
}

func (o *order) tried(err error, progressed, final bool) {
	if !progressed && !o.f.m.host.Connection().Offline {
		o.Attempts++
	}
	o.Report(o.Attempts, err)
	if final || o.Attempts >= o.MaxAttempts {
		o.fail(err)
	}
}

func (o *order) progressed() {
	if o.Attempts > 0 {
		o.Attempts = 0
		o.Report(0, nil)
	}
}

// refused fails the order after the store has declined a write, unless a later write may still succeed.
func (o *order) refused(err error) {
	switch backoff := o.f.writer.backoff; {
	case !backoff.Halted() && backoff.Failures < o.MaxAttempts && !errors.Is(err, store.ErrTooLarge):
	case errors.Is(err, store.ErrTooLarge) || errors.Is(err, store.ErrNoRoom):
		o.fail(o.noSpace())
	default:
		o.fail(fault.New(fault.Storage, "%v", err))
	}
}
