// Package library keeps HLS and DASH titles. Their segments are resources of the store like any
// other. Their manifests are saved apart, as they were when the segments were listed, so that no
// change at the origin can spoil a title. Every method needs the turn, and may block.
package library

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const fetchAtOnce = 4

// Host is the browser and the pages. None of it may block.
type Host interface {
	Connection() fill.Connection
	Emit(event.Event)
}

// Queue is the download queue, as the library uses it.
type Queue interface {
	Holds(key string) bool
	Pins(key string) bool
	Complete(url string, renditions []string)
}

// Parts are the rest of the cache: where manifests come from, and what is stored.
type Parts struct {
	Turn    *turn.Turn
	Router  *route.Router
	Store   *store.Store
	Fills   *fill.Manager
	Queue   Queue
	Network origin.Origin
	Host    Host
	// Stall is the longest that an origin may stay silent.
	Stall time.Duration
	// Load brings in the store's index.
	Load func() error
}

var _ title.Holdings = (*Parts)(nil)

// Has implements title.Holdings.
func (p *Parts) Has(part manifest.Part) bool {
	v := p.Store.Current(p.Router.Key(part.URL))
	if part.Range.Empty() || !v.HasFiles() || v.Size < 0 {
		return v.Complete()
	}
	return v.Stored.Covers(part.Range.Intersect(span.Range{End: v.Size}))
}

// Times implements title.Holdings.
func (p *Parts) Times(url string) (times []title.Stretch) {
	v := p.Store.Current(p.Router.Key(url))
	if !v.HasFiles() || v.Size < 0 {
		return nil
	}
	index, err := timeline.Read(p.Store.Reader(v), v.Size, slices.Clone(v.Stored))
	if err != nil {
		return nil
	}
	for _, each := range index.Stored(v.Stored) {
		times = append(times, title.Stretch{Start: each.Start, End: each.End})
	}
	return times
}

// Text implements title.Holdings.
func (p *Parts) Text(url string) string {
	if d, err := p.stored(url); err == nil {
		return d.Text
	}
	return ""
}

var errNotStored = errors.New("the manifest is not stored")

// stored is the title.Source of the manifests that players have read.
func (p *Parts) stored(url string) (title.Document, error) {
	v := p.Store.Current(p.Router.Key(url))
	if !v.Complete() || v.Size > manifest.MaxBytes {
		return title.Document{}, errNotStored
	}
	data := make([]byte, v.Size)
	_, err := p.Store.Reader(v).ReadAt(data, 0)
	return title.Document{FinalURL: v.FinalURL, Source: v.Source, Text: manifest.Decode(data)}, err
}

// take returns the folder that takes a URL of a title.
func (p *Parts) take(url string) (route.Match, error) {
	match, taken := p.Router.Match(url)
	if taken {
		return match, nil
	}
	u, ok := route.Split(url)
	if !ok {
		return match, fault.New(fault.Unsupported, "The title needs %.200q, which is not an http or https URL.", url)
	}
	return match, fault.New(fault.FolderNotRegistered, "The title needs %s, and no folder takes it. Add %q to a folder's `include`.", url, p.Router.Suggest(u))
}

// fetch reads a manifest from its origin, live or not. page is the request to model ours on.
func (p *Parts) fetch(ctx context.Context, page origin.Page, patience time.Duration) (d title.Document, err error) {
	match, err := p.take(page.URL)
	if err != nil {
		return d, err
	}
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	req := transfer.Request{Key: match.Key, Request: origin.Request{Page: page, Folder: match.Folder.Name, Mode: origin.Own}}
	var data []byte
	p.Turn.Block(func() {
		var t *transfer.Transfer
		t, err = transfer.Start(limited, p.Network, req)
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
		return d, transfer.TimeoutFault(match.Key, patience)
	case len(data) > manifest.MaxBytes:
		return d, title.TooLarge(page.URL)
	}
	d.Text = manifest.Decode(data)
	return d, err
}

// network returns the title.Source of the origin.
func (p *Parts) network(ctx context.Context) title.Source {
	return func(url string) (title.Document, error) { return p.fetch(ctx, origin.Page{URL: url}, p.Stall) }
}

// load is t.Load, with a few playlists on their way at once.
func (p *Parts) load(t *title.Title, rs []*title.Rendition, source title.Source) (err error) {
	for some := range slices.Chunk(rs, fetchAtOnce) {
		urls := title.Playlists(some)
		documents, errs := make([]title.Document, len(urls)), make([]error, len(urls))
		p.Turn.Each(len(urls), fetchAtOnce, func(i int) { documents[i], errs[i] = source(urls[i]) })
		if err = t.Load(some, func(url string) (title.Document, error) {
			i := slices.Index(urls, url)
			return documents[i], errs[i]
		}); err != nil {
			break
		}
	}
	return err
}

// inspect describes the title at url.
func (p *Parts) inspect(source title.Source, url string) (title.Info, error) {
	t, err := title.Open(url, source)
	if err != nil {
		return title.Info{}, err
	}
	// Only a playlist of segments tells an HLS title's length, and whether it is live.
	if i := slices.IndexFunc(t.Renditions, (*title.Rendition).Leads); i >= 0 && title.Playlists(t.Renditions[i:i+1]) != nil {
		err = t.Load(t.Renditions[i:i+1], source)
	}
	return t.Describe(t.Renditions), err
}
