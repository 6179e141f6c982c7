package download

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
)

const (
	// openingBytes is fetched first when a file's media index is needed. maxLooks limits the further fetches to find
	// it.
	openingBytes = 32 << 10
	maxLooks     = 64
)

// Extent is the part of a file that is asked for. Its zero value is all of it.
type Extent struct {
	Ranges    span.Set
	Stretches []manifest.Stretch
}

func (e Extent) whole() bool { return e.Ranges == nil && e.Stretches == nil }

// part is bytes of one resource to fetch: a file, or a segment of a title.
type part struct {
	job
	extent Extent
	// bytes is the extent in ranges, as far as they are known. It is nil for all of the resource.
	bytes span.Set
	// absent is set on an implied last segment that the origin does not have.
	absent bool
}

func (p *part) ask(extent Extent) {
	p.extent, p.bytes = extent, nil
	if !extent.whole() {
		p.bytes = append(span.Set{}, extent.Ranges...)
	}
}

// measure counts what has arrived, and notes what the origin has shown of its support for Range.
func (p *part) measure() {
	fills := p.download.q.Fills
	if ranges := fills.AcceptsRanges(p.key); ranges != "" && ranges != p.ranges && p.cancel != nil {
		p.ranges = ranges
		p.download.q.journal.saveSoon()
	}
	p.count(fills.Arrived(p.key))
}

// count takes some bytes of the resource, and its size or 0.
func (p *part) count(arrived span.Set, size int64) {
	if p.bytes == nil {
		p.loaded, p.total = arrived.Len(), cmp.Or(size, p.total)
	} else if size > 0 {
		rest := slices.Clone(p.bytes)
		rest.Remove(span.Range{Start: size, End: span.Endless})
		p.total = rest.Len()
		for _, r := range arrived {
			rest.Remove(r)
		}
		p.loaded = p.total - rest.Len()
	}
}

// target is the request for the part. A completion asks as the player did.
func (p *part) target() (fill.Target, error) {
	match, err := p.download.q.Router.Take(p.url)
	t := fill.Target{Match: match, Page: origin.Page{URL: cmp.Or(match.RequestURL, p.url)}}
	if p.download.completion {
		t.Page = p.download.q.Titles.Request(t.URL)
	}
	return t, err
}

// transfer stores the extent. It completes order, which has what only one kind of part asks for.
func (p *part) transfer(ctx context.Context, order fill.Order) (*store.Version, error) {
	q := p.download.q
	defer p.measure()
	if p.bytes != nil {
		defer q.Store.Index.InParts(p.key)()
	}
	if p.extent.Stretches == nil {
		return p.fetch(ctx, order)
	}
	// The resource's index comes first, and then the bytes that it gives for the times.
	p.bytes.Add(span.Range{End: openingBytes})
	var indexed *store.Version
	for range maxLooks {
		v, err := p.fetch(ctx, order)
		if err != nil || v == indexed {
			return v, err
		}
		index, err := timeline.Read(q.Store.Bodies.Reader(v), v.Size, slices.Clone(v.Stored))
		if err == nil {
			err = index.Usable()
		}
		var missing *timeline.Missing
		var more span.Set
		switch {
		case errors.As(err, &missing):
			more = missing.Ranges
		case errors.Is(err, store.ErrMissing):
		case err != nil:
			return nil, fault.New(fault.Unsupported, "%s cannot be downloaded by time range: %v. Download all of it.", p.key, err)
		default:
			for _, s := range p.extent.Stretches {
				if s.Start >= index.Duration && p.item == &p.job {
					return nil, fault.New(fault.InvalidArgument, "`startSeconds` is %g, and %s lasts %.1f seconds.", s.Start, p.key, index.Duration)
				}
				more = append(more, index.Bytes(s.Start, s.End)...)
			}
			indexed = v
		}
		for _, r := range more {
			p.bytes.Add(r)
		}
	}
	return nil, fault.New(fault.Unsupported, "%s cannot be downloaded by time range: its index is in more than %d pieces. Download all of it.", p.key, maxLooks)
}

// fetch stores p.bytes.
func (p *part) fetch(ctx context.Context, order fill.Order) (_ *store.Version, err error) {
	d, q := p.download, p.download.q
	if order.Target, err = p.target(); err == nil {
		if err = q.Store.Lookup(p.key, 0); err != nil {
			err = fault.New(fault.Storage, "%s cannot be stored: %v.", p.key, err)
		}
	}
	if err = cmp.Or(err, ctx.Err()); err != nil {
		if order.Response != nil {
			order.Response.Close()
		}
		return nil, err
	}
	order.Ranges, order.Priority, order.Attempts, order.MaxAttempts = p.bytes, d.priority, p.attempts, p.maxAttempts()
	order.Report = p.tried
	order.Sized = func() {
		before := p.total
		if p.measure(); p.total != before {
			d.sizeLearnt()
		}
	}
	written := func() {}
	defer func() { written() }()
	order.Arrived = func() {
		if 0 < p.total && p.total <= smallFile && p.extent.Stretches == nil {
			written = q.scheduler.awaitsDisk(&p.job)
		}
	}
	q.scheduler.inFill++
	defer func() { q.scheduler.inFill-- }()
	return q.Fills.Fetch(ctx, order)
}
