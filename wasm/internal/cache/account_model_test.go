package cache_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

var people = []string{nobody, ann, bob}

// household is a model for each of three accounts. They have the same URLs with other bytes, and one URL each alone.
type household struct {
	*rig
	random  *rand.Rand
	models  map[string]*model
	readers sync.WaitGroup
}

func newHousehold(r *rig, seed uint64) *household {
	h := &household{rig: r, random: rand.New(rand.NewPCG(seed, 3)), models: map[string]*model{}}
	for i, name := range people {
		r.switchTo(name)
		m := newModelIn(r, "/own/", seed*3+uint64(i), 2)
		m.paths = append(m.paths, "/own/only-"+name+".mp4")
		m.replace(m.paths[2])
		h.models[name] = m
	}
	return h
}

// wantOwn checks the listing and the events so far against the current account's model.
func (h *household) wantOwn(when string) {
	m := h.models[h.login]
	isOwn := func(url string) bool { return slices.Contains(m.paths, strings.TrimPrefix(url, site)) }
	for _, entry := range h.call("list", cache.Params{}).([]cache.Entry) {
		h.check(isOwn(entry.URL) && m.contents[entry.ETag] != nil, "%s: %q is shown %+v", when, h.login, entry)
	}
	sizes := map[int64]bool{}
	for _, data := range m.contents {
		sizes[int64(len(data))] = true
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, e := range h.events {
		sized := e.Type == event.Progress || e.Type == event.Stored
		h.check((e.URL == "" || isOwn(e.URL)) && (!sized || sizes[e.Size]) && !strings.Contains(e.Message, "\n"), "%s: %q hears %+v", when, h.login, e)
	}
}

func (h *household) step() {
	name := people[h.random.IntN(len(people))]
	switch n := h.random.IntN(24); {
	case n < 3:
		h.wantOwn("before a switch")
		h.switchTo(name)
	case n < 4:
		for _, path := range h.models[name].paths {
			h.models[name].notePin(path, false)
		}
		h.removeAccount(name)
		h.check(name == h.login || h.accounts()[name] == cache.AccountSums{}, "%q is left: %+v", name, h.accounts())
	default:
		h.models[h.login].step(&h.readers)
	}
}

// audit begins with the account that a restart finds.
func (h *household) audit(pins map[string]map[string]bool, when string) {
	for i, name := range append([]string{h.login}, people...) {
		if i > 0 {
			h.switchTo(name)
		}
		h.models[name].audit(pins[name], when)
		h.wantOwn(when)
		for path, pinned := range pins[name] {
			h.check(!pinned || h.cache.Pinned(site+path), "%s: %q lost the pin of %s", when, name, path)
		}
	}
	h.connect(fill.Connection{})
}

func (h *household) pins() map[string]map[string]bool {
	pins := map[string]map[string]bool{}
	for name, m := range h.models {
		m.mu.Lock()
		pins[name] = maps.Clone(m.pins)
		m.mu.Unlock()
	}
	return pins
}

func TestTheModelHoldsWithThreeAccounts(t *testing.T) {
	const budget = 600 * kib
	for seed := range modelSeeds() / 2 {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			run(t, func(r *rig) {
				h := newHousehold(r, seed)
				r.Rate = mib
				for range 3 {
					r.fs.BeforeChange = func(op string, state testkit.Disk) {
						if _, size := resourceFiles(state); size > budget {
							r.Errorf("%d bytes are on disk before %s", size, op)
						}
					}
					for range 80 {
						h.step()
					}
					h.readers.Wait()
					h.wantOwn("before a kill")
					r.kill()
				}
				h.audit(h.pins(), "at the end")
			}, withBudget(budget), withFill([...]route.Fill{route.FillWhole, route.FillAhead, route.FillRequested}[seed%3]),
				func(_ *cache.Options, f *route.Folder) { f.RevalidateAfterSeconds = 5 })
		})
	}
}

func TestAPowerCutAtEveryStepOfSwitchingAndRemoving(t *testing.T) {
	type cut struct {
		op, login string
		disk      testkit.Disk
		pins      map[string]map[string]bool
	}
	run(t, func(r *rig) {
		h := newHousehold(r, 1)
		r.Rate = 100 * kib
		var cuts []cut
		for _, name := range []string{ann, nobody, bob, ann, bob} {
			for range 10 {
				h.models[r.login].step(&h.readers)
			}
			r.download(download.Request{Items: []download.Item{{URL: site + "/own/1.mp4"}}})
			time.Sleep(100 * time.Millisecond)
			before := r.login
			r.fs.Locked(func(testkit.Disk) {
				r.fs.BeforeChange = func(op string, state testkit.Disk) { cuts = append(cuts, cut{op, before, state, h.pins()}) }
			})
			if r.switchTo(name); before != bob {
				clear(h.models[before].pins)
				r.removeAccount(before)
			}
			r.fs.Locked(func(testkit.Disk) { r.fs.BeforeChange = nil })
		}
		h.readers.Wait()

		kinds := map[string]int{}
		for _, each := range cuts {
			r.dead.Store(true)
			r.signIn(each.login)
			r.boot(each.disk)
			h.audit(each.pins, "cut before "+each.op)
			r.removeAccount(ann)
			r.wantNoFileNames("only-ann")
			for _, kind := range []string{"remove", ".span", "catalog", "pins.", "@downloads."} {
				kinds[kind] += strings.Count(each.op, kind)
			}
		}
		r.Logf("%d cuts: %v", len(cuts), kinds)
		r.check(!slices.Contains(slices.Collect(maps.Values(kinds)), 0), "the workload lacks a kind of operation: %v", kinds)
	}, withBudget(300*kib), withFill(route.FillRequested))
}
