package cache

import (
	"context"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

func covers(v *store.Version, plan httprange.Plan) bool {
	return v.HasFiles() && !slices.ContainsFunc(plan.Parts, func(part httprange.Part) bool { return !v.Stored.Covers(part.Range) })
}

// hit answers from the store alone, with a body that needs nothing more from us.
func (x *exchange) hit(ctx context.Context) (Response, bool) {
	v := x.store.Current(x.target.Key)
	if !v.HasFiles() || v.Size < 0 || x.unsafeAsDocument(v.Type) {
		return Response{}, false
	}
	plan := x.plan(v.Representation)
	if plan.Status == 416 {
		x.loadSoon()
		patience, cancel := context.WithTimeout(ctx, confirmEndWithin)
		x.fills.Revalidate(patience, x.target, v)
		cancel()
	}
	if !covers(v, plan) {
		return Response{}, false
	}
	var parts []blob.Blob
	for _, part := range plan.Parts {
		if part.Text != "" {
			parts = append(parts, blob.Bytes(part.Text))
		}
		found, ok := x.gather(v, part.Range, plan.Len() <= smallHitBytes)
		if !ok {
			return Response{}, false
		}
		parts = append(parts, found...)
	}
	for _, part := range plan.Parts {
		x.store.Touch(v, part.Range)
		x.store.Counters.BytesFromCache += part.Len()
		if !v.Complete() && !part.Empty() {
			x.loadSoon()
			x.fills.Hit(x.target, part.Range)
		}
	}
	x.counted(v, &plan, true)
	return Response{Status: plan.Status, Headers: plan.Headers, Parts: parts}, true
}

func (x *exchange) gather(v *store.Version, r span.Range, small bool) (parts []blob.Blob, ok bool) {
	if parts, ok = x.store.Lend(v, r, small); ok || !small {
		return parts, ok
	}
	for !r.Empty() {
		part, err := x.store.Read(v, r)
		if err != nil {
			return nil, false
		}
		parts, r.Start = append(parts, part), r.Start+part.Len()
	}
	return parts, true
}

// counted notes how the request was answered. A hit on an old version has the origin asked behind it.
func (x *exchange) counted(v *store.Version, plan *httprange.Plan, hit bool) {
	x.store.Changed()
	if !hit {
		x.log("miss")
		x.store.Counters.Misses++
		plan.Add("X-Range-Cache", "miss")
		return
	}
	x.log("hit")
	x.store.Counters.Hits++
	plan.Add("X-Range-Cache", "hit")
	stale := func() bool { return time.Since(v.Resource.Checked) >= seconds(x.target.Folder.RevalidateAfterSeconds) }
	if stale() {
		x.turn.Go(func() {
			// Only the catalog knows of the last check, and reading it can wait for the response.
			if !x.store.Loaded() {
				_ = x.turn.Sleep(context.Background(), 100*time.Millisecond)
			}
			if x.load() == nil && stale() {
				x.fills.Revalidate(context.Background(), x.target, v)
			}
		})
	}
}
