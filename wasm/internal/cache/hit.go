package cache

import (
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// A body of up to smallHitBytes fits in the browser's buffers, and so is read at once.
const smallHitBytes = 256 << 10

func covers(v *store.Version, layout httprange.Plan) bool {
	return v.HasFiles() && !slices.ContainsFunc(layout.Parts, func(part httprange.Part) bool { return !v.Stored.Covers(part.Range) })
}

// hit answers from the store alone, with a body that needs nothing more from us.
func hit(x *exchange) (Response, bool) {
	v := x.store.Current(x.target.Key)
	if !v.HasFiles() || v.Size < 0 || !x.req.Accepts(v.Representation) {
		return Response{}, false
	}
	layout := x.lay(v.Representation)
	if !covers(v, layout) {
		return Response{}, false
	}
	var parts []blob.Blob
	for _, part := range layout.Parts {
		if part.Text != "" {
			parts = append(parts, blob.Bytes(part.Text))
		}
		found, ok := gather(x.store, v, part.Range, layout.Len() <= smallHitBytes)
		if !ok {
			return Response{}, false
		}
		parts = append(parts, found...)
	}
	for _, part := range layout.Parts {
		x.store.Index.Touch(v, part.Range)
		x.store.Counters.BytesFromCache += part.Len()
		if !v.Complete() && !part.Empty() {
			x.loadSoon()
			x.fills.Hit(x.target, part.Range)
		}
	}
	resp := x.respond(v.Representation, layout, v)
	resp.Parts = parts
	return resp, true
}

func gather(st *store.Store, v *store.Version, r span.Range, small bool) (parts []blob.Blob, ok bool) {
	if parts, ok = st.Bodies.Lend(v, r, small); ok || !small {
		return parts, ok
	}
	for !r.Empty() {
		part, err := st.Bodies.Read(v, r)
		if err != nil {
			return nil, false
		}
		parts, r.Start = append(parts, part), r.Start+part.Len()
	}
	return parts, true
}
