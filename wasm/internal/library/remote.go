package library

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const fetchAtOnce = 4

// Remote reads manifests from their origins.
type Remote struct {
	Turn    *turn.Turn
	Router  *route.Router
	Network origin.Origin
	// Stall is the longest that an origin may stay silent.
	Stall time.Duration
}

// take returns the folder that takes a URL of a title.
func (r Remote) take(url string) (route.Match, error) {
	match, err := r.Router.Take(url)
	if !fault.Is(err, fault.FolderNotRegistered) {
		return match, err
	}
	u, ok := route.Split(url)
	if !ok {
		return match, fault.New(fault.Unsupported, "The title needs %.200q, which is not an http or https URL.", url)
	}
	return match, fault.New(fault.FolderNotRegistered, "The title needs %s, and no folder takes it. Add %q to a folder's `include`.", url, r.Router.Suggest(u))
}

// fetch reads a manifest, live or not. page is the request to model ours on.
func (r Remote) fetch(ctx context.Context, page origin.Page, timeout time.Duration) (d title.Document, err error) {
	match, err := r.take(page.URL)
	if err != nil {
		return d, err
	}
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	page.URL = cmp.Or(match.RequestURL, page.URL)
	req := transfer.Request{Key: match.Key, Request: origin.Request{Page: page, Folder: match.Folder.Name, Mode: origin.Own}}
	var data []byte
	r.Turn.Block(func() {
		var t *transfer.Transfer
		t, err = transfer.Start(limited, r.Network, req)
		var refusal *origin.Refusal
		if err == nil || errors.As(err, &refusal) && (refusal.Kind == origin.Live || refusal.Kind == origin.Unfit && refusal.Status == 200) {
			d.FinalURL, d.Source = t.FinalURL, t.Source
			if data, err = t.Peek(limited, manifest.MaxBytes+1, manifest.MaxBytes+1); err != nil {
				err = transfer.NetworkFault(match.Key, err)
			}
		}
		t.Close()
	})
	switch {
	case err != nil && limited.Err() != nil:
		return d, transfer.TimeoutFault(match.Key, timeout)
	case len(data) > manifest.MaxBytes:
		return d, title.TooLarge(page.URL)
	}
	d.Text = manifest.Decode(data)
	return d, err
}

// source returns the origin as a title.Source. request gives the request to model each on.
func (r Remote) source(ctx context.Context, request func(url string) origin.Page) title.Source {
	return func(url string) (title.Document, error) { return r.fetch(ctx, request(url), r.Stall) }
}

func plainRequest(url string) origin.Page { return origin.Page{URL: url} }

// load is t.Load, with a few playlists on their way at once.
func (r Remote) load(t *title.Title, renditions []*title.Rendition, source title.Source) error {
	for some := range slices.Chunk(renditions, fetchAtOnce) {
		urls := title.Playlists(some)
		documents, errs := make([]title.Document, len(urls)), make([]error, len(urls))
		r.Turn.Each(len(urls), fetchAtOnce, func(i int) { documents[i], errs[i] = source(urls[i]) })
		if err := t.Load(some, func(url string) (title.Document, error) {
			i := slices.Index(urls, url)
			return documents[i], errs[i]
		}); err != nil {
			return err
		}
	}
	return nil
}

func unreachable(err error) bool {
	var refusal *origin.Refusal
	return fault.Is(err, fault.Network) || fault.Is(err, fault.NetworkTimeout) || errors.As(err, &refusal) && refusal.Passing()
}

// open reads a title that is to be downloaded, and the playlists of the renditions that are asked for.
func (r Remote) open(url string, asked *download.Title, source title.Source) (*title.Title, []*title.Rendition, error) {
	t, err := title.Open(url, source)
	if err != nil {
		return nil, nil, err
	}
	chosen, err := choose(t, asked)
	if err == nil && !t.Live {
		err = r.load(t, chosen, source)
	}
	if t.Live {
		err = fault.New(fault.Unsupported, "%s is live. Only on-demand titles, and broadcasts that have ended, can be downloaded.", r.Router.Key(url))
	} else if err == nil && asked.Start >= t.Duration {
		err = fault.New(fault.InvalidArgument, "`startSeconds` is %g, and %s lasts %.1f seconds.", asked.Start, r.Router.Key(url), t.Duration)
	}
	return t, chosen, err
}
