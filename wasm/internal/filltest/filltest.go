// Package filltest puts the fills between a fake disk and a fake origin, on synctest's clock.
package filltest

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// URL is the resource that the rig's methods are about.
const URL = "https://app.test/a.mp4"

// Rig is the fill.Host too. A test has the turn.
type Rig struct {
	*testing.T
	*testkit.Origin
	Turn   turn.Turn
	Router *route.Router
	FS     *testkit.FS
	Store  *store.Store
	Fills  *fill.Manager
	Target fill.Target
	Net    fill.Connection
	events []event.Event
}

// Run gives test a media element's target, in a folder of that fill mode.
func Run(t *testing.T, mode route.Fill, test func(*Rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &Rig{T: t, Origin: testkit.NewOrigin(), FS: testkit.NewFS(nil, 0)}
		folder := route.Folder{Name: "media", Include: []string{"*"}}
		folder.SetDefaults()
		folder.Fill = mode
		r.Router, _ = route.New("https://app.test/", []route.Folder{folder}, strings.ToLower)
		r.Target.Match, _ = r.Router.Match(URL)
		r.Target.Page = origin.Page{URL: URL, Use: origin.Media}
		r.Store = store.New(&r.Turn, r.FS, store.Config{Router: r.Router})
		r.Fills = fill.New(&r.Turn, r.Store, r.Origin, r, 30*time.Second)
		defer time.Sleep(time.Hour)
		r.Turn.Do(func() {
			defer r.Store.Close()
			defer r.Fills.Close()
			r.Check(r.Store.Load(0) == nil, "the store does not load")
			test(r)
		})
	})
}

// Connection implements fill.Host, as do the five methods after it.
func (r *Rig) Connection() fill.Connection { return r.Net }

// Emit keeps the event for Heard.
func (r *Rig) Emit(e event.Event) { r.events = append(r.events, e) }

// Progressed is of no interest.
func (*Rig) Progressed(*store.Version) {}

// Completed is of no interest.
func (*Rig) Completed(*store.Version) {}

// WorkChanged is of no interest.
func (*Rig) WorkChanged() {}

// Log shows when a test fails.
func (r *Rig) Log(format string, args ...any) {
	r.Logf(time.Now().Format("04:05.000 ")+format, args...)
}

// Check ends the test unless ok.
func (r *Rig) Check(ok bool, format string, args ...any) {
	r.Helper()
	if !ok {
		r.Fatalf(format, args...)
	}
}

// Sleep gives up the turn for d.
func (r *Rig) Sleep(d time.Duration) { _ = r.Turn.Sleep(context.Background(), d) }

// Heard counts the events of a type and a reason.
func (r *Rig) Heard(kind event.Type, reason string) int {
	return len(slices.DeleteFunc(slices.Clone(r.events), func(e event.Event) bool { return e.Type != kind || e.Reason != reason }))
}

// Asked is a request with that Range header.
func Asked(ranges string) fill.Asked {
	specs, _ := httprange.Parse(ranges)
	return fill.Asked{Range: ranges, Specs: specs}
}

// Reading is a reader, and what it has had.
type Reading struct {
	*fill.Reader
	Body []byte
	Err  error
}

// Open takes a request as far as its head. The test's end closes it.
func (r *Rig) Open(ranges string) *Reading {
	asked, reading := Asked(ranges), &Reading{}
	for range 3 {
		if reading.Reader, reading.Err = r.Fills.Open(r.Target, asked); reading.Err != nil {
			break
		}
		reader := reading.Reader
		r.Cleanup(func() { r.Turn.Do(reader.Close) })
		var rep httprange.Representation
		if rep, reading.Err = reader.Describe(r.Context()); reading.Err == nil {
			reading.Err = reader.Start(r.Context(), []span.Range{httprange.Answer(httprange.Request{Specs: asked.Specs}, rep).Parts[0].Range})
		}
		if reading.Err != nil {
			reader.Close()
		}
		if !errors.Is(reading.Err, fill.ErrChanged) {
			break
		}
	}
	return reading
}

// Play reads until the body has n bytes or ends, at no more than rate bytes a second.
func (r *Rig) Play(reading *Reading, n, rate int) *Reading {
	for reading.Err == nil && len(reading.Body) < n {
		piece, err := reading.Next(r.Context())
		if errors.Is(err, io.EOF) {
			reading.Close()
			break
		}
		if reading.Err = err; err == nil {
			reading.Body, _ = testkit.Append(reading.Body, piece)
			r.Sleep(time.Duration(piece.Len()) * time.Second / time.Duration(rate))
		}
	}
	return reading
}
