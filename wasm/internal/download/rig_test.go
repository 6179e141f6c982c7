package download

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/filltest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/freshness"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

const site = "https://app.test/"

// rig is a queue on real fills and a real store. It is the queue's Owner, and its Titles: a title
// called film has the segments film/0 to film/3, of two seconds each.
type rig struct {
	*filltest.Rig
	q *Queue
	// aborted counts the Background Fetches that the queue has ended.
	aborted int
}

func run(t *testing.T, test func(*rig)) {
	t.Helper()
	filltest.Run(t, route.FillRequested, func(base *filltest.Rig) {
		r := &rig{Rig: base}
		r.Rate = 1 << 20
		for i, name := range []string{"a", "b", "film/0", "film/1", "film/2", "film/3"} {
			r.Put(site+name, i, 1<<20)
		}
		r.open()
		defer func() { r.q.Close() }()
		test(r)
	})
}

// open starts a queue on what the last one has saved.
func (r *rig) open() {
	checker := &freshness.Checker{Turn: &r.Turn, Store: r.Store, Fills: r.Fills, Network: r.Origin, Host: r.Rig, Stall: time.Minute}
	r.q = New(Parts{Turn: &r.Turn, Router: r.Router, Store: r.Store, Fills: r.Fills, Checker: checker, Titles: r, Owner: r}, 1)
	r.Check(r.q.Open() == nil, "the queue does not open")
	r.q.Wake()
}

func (*rig) Report(Status)                        {}
func (*rig) Verified(*store.Version)              {}
func (*rig) BackgroundBytes(string) (int64, bool) { return 0, true }
func (r *rig) AbortBackground(string)             { r.aborted++ }

func (r *rig) Plan(_ context.Context, url string, t *Title) (Plan, error) {
	return r.Recall(url, t), nil
}

func (*rig) Recall(key string, _ *Title) (plan Plan) {
	for i := range 4 {
		url := fmt.Sprint(key, "/", i)
		plan.Files = append(plan.Files, &title.File{URL: url, Key: url, Whole: true, Start: float64(2 * i), Seconds: 2})
	}
	return plan
}

func (*rig) Request(url string) origin.Page           { return origin.Page{URL: url} }
func (*rig) EndsEarly(string, *title.File) error      { return nil }
func (*rig) Completed(string, *Title, bool) error     { return nil }
func (*rig) Released(string, *Title, error)           {}
func (*rig) Cancelled(string, *Title) map[string]bool { return nil }

func request(names ...string) (req Request) {
	for _, name := range names {
		if name == "film" {
			req.Items = append(req.Items, Item{Manifest: site + name})
		} else {
			req.Items = append(req.Items, Item{URL: site + name})
		}
	}
	return req
}

func (r *rig) add(req Request) string {
	r.Helper()
	accepted, err := r.q.Add(req)
	r.Check(err == nil, "it is refused: %v", err)
	return accepted.Status.ID
}

func (r *rig) status(id string) Status { return r.q.find(id).status() }

// summary is a download's state, and then its files'.
func (r *rig) summary(id string) string {
	status := r.status(id)
	words := []string{string(status.State)}
	for _, f := range status.Files {
		words = append(words, f.State)
	}
	return strings.Join(words, " ")
}

// asked lists the names that the origin has had a GET for.
func (r *rig) asked() string {
	var names []string
	for _, each := range r.Requests("") {
		if !each.Head {
			names = append(names, strings.TrimPrefix(each.URL, site))
		}
	}
	return strings.Join(names, " ")
}

func (r *rig) journalHas(text string) bool {
	for name, file := range r.FS.Snapshot() {
		if strings.Contains(name, "/downloads.") && bytes.Contains(file.Data, []byte(text)) {
			return true
		}
	}
	return false
}
