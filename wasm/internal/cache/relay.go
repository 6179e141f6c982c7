package cache

import (
	"context"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
)

const maxRedirected = 256

// relay gives the page the origin's answer to its own request, which may have come already.
func relay(ctx context.Context, x *exchange, passOn *fill.PassOn) (resp Response, err error) {
	x.log("goes to the network")
	if resp.Relay = passOn.Response; resp.Relay == nil {
		if resp.Relay, err = fetchForPage(ctx, x, passOn.Access); err != nil {
			return Response{}, fault.New(fault.Network, "%s is not stored, and the network failed: %v", x.req.URL, err)
		}
	}
	head, v := resp.Relay.Head(), x.store.Current(x.target.Key)
	if x.req.Use == origin.Media {
		if delete(x.redirected, x.req.URL); head.FinalURL != "" && head.Status/100 == 2 {
			if len(x.redirected) >= maxRedirected {
				clear(x.redirected)
			}
			x.redirected[x.req.URL] = transfer.Access{Credentials: max(passOn.Access.Credentials, transfer.AsGiven), FinalURL: head.FinalURL}
		}
	}
	if head.Status == 206 && head.ContentRange == "" && v != nil && v.Size >= 0 && len(x.asked.Specs) == 1 {
		// CORS hid the header. We can tell what it says if the body is as long as the range.
		r := x.asked.Specs[0].Resolve(v.Size)
		if length, _ := httprange.Number(head.ContentLength); length == r.Len() && head.LastModified == v.LastModified {
			resp.Headers = []string{"Content-Range", httprange.ContentRange(r, v.Size), "Accept-Ranges", "bytes"}
		}
	}
	return resp, nil
}

// fetchForPage makes the page's own request. A media element fails if some of its responses are
// opaque and others are ours, and it would have gone on with the URL that its first was led to.
func fetchForPage(ctx context.Context, x *exchange, access transfer.Access) (resp origin.Response, err error) {
	own := origin.Request{Page: x.req.Page, Mode: origin.Untouched}
	if x.target.Folder != nil {
		own.Folder = x.target.Folder.Name
	}
	var tries []origin.Request
	if x.req.Use == origin.Media {
		if last, known := x.redirected[x.req.URL]; known {
			access = last
		}
		readable := own
		readable.Mode, readable.Anonymous = origin.Readable, access.Credentials == transfer.Anonymous
		if access.FinalURL != "" && !x.asked.StartsReading() {
			tries = append(tries, readable)
			tries[0].FinalURL = access.FinalURL
		}
		if access.Credentials != transfer.Untried && x.req.NoCORS {
			tries = append(tries, readable)
		}
	}
	for _, req := range append(tries, own) {
		if x.turn.Block(func() { resp, err = x.host.Fetch(ctx, req) }); err != nil {
			continue
		}
		if status := resp.Head().Status; req.FinalURL == "" || status < 400 || status == 416 {
			break
		}
		resp.Close()
	}
	return resp, err
}
