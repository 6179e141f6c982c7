package cache_test

import (
	"bytes"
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
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/saved"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

// wish is what the calls so far have said of one item. Its data names its paths.
type wish struct {
	data           string
	expiresAt      time.Time
	byUser, listed bool
}

func (w wish) kept() bool {
	return (w.byUser || w.listed) && (w.expiresAt.IsZero() || time.Now().Before(w.expiresAt))
}

// savedModel draws calls on saved items. During a call, an item may be as in before or as in wishes.
type savedModel struct {
	*rig
	random *rand.Rand
	bodies map[string][]byte
	calls  int

	mu             sync.Mutex
	before, wishes map[string]wish
}

var savedPaths = []string{"/0.mp4", "/1.mp4", "/2.mp4", "/3.mp4", film}

func newSavedModel(r *rig, seed uint64) *savedModel {
	m := &savedModel{rig: r, random: rand.New(rand.NewPCG(seed, 3)), bodies: map[string][]byte{}, wishes: map[string]wish{}}
	r.Rate = 200 * kib
	r.putTitle(2, "")
	for _, path := range savedPaths[:4] {
		m.bodies[path] = r.put(path, 1+m.random.IntN(100*kib))
	}
	return m
}

func (m *savedModel) draw(id string) (saved.Request, wish) {
	paths := []string{savedPaths[m.random.IntN(5)], savedPaths[m.random.IntN(4)]}[:1+m.random.IntN(2)]
	req := lesson(id, append(paths, "/absent.bin?")[:len(paths)+m.random.IntN(2)]...)
	m.calls++
	req.Data, req.MaxHeight = fmt.Sprint(m.calls, " ", strings.Join(paths, " ")), new(360*(1+m.random.IntN(2)))
	w := wish{data: req.Data}
	if m.random.IntN(4) == 0 {
		req = expiring(req, time.Duration(1+m.random.IntN(4))*time.Second)
		w.expiresAt = time.UnixMilli(int64(*req.ExpiresAt))
	}
	return req, w
}

func (m *savedModel) expect(before, wishes map[string]wish) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.before, m.wishes = before, wishes
}

func (m *savedModel) step() {
	next, id, act := maps.Clone(m.wishes), fmt.Sprint("item", m.random.IntN(4)), func() {}
	// What expires during a call could be taken either way.
	for _, w := range next {
		if left := time.Until(w.expiresAt); 0 <= left && left < time.Second {
			time.Sleep(time.Second)
		}
	}
	maps.DeleteFunc(next, func(_ string, w wish) bool { return !w.expiresAt.IsZero() && !time.Now().Before(w.expiresAt) })
	switch n := m.random.IntN(12); {
	case n < 4:
		req, w := m.draw(id)
		w.byUser, w.listed = true, next[id].listed
		next[id], act = w, func() { m.save(req) }
	case n < 6:
		delete(next, id)
		act = func() { m.unsave(id) }
	case n < 9:
		var entries []saved.Request
		for id, w := range next {
			w.listed = false
			next[id] = w
		}
		for _, i := range m.random.Perm(4)[:m.random.IntN(3)] {
			req, w := m.draw(fmt.Sprint("item", i))
			if w.listed, w.byUser = true, next[req.ID].byUser; w.byUser {
				w.expiresAt = next[req.ID].expiresAt
			}
			next[req.ID], entries = w, append(entries, req)
		}
		act = func() { m.keepSaved("group", entries...) }
	case n < 10:
		m.connect(fill.Connection{Offline: m.random.IntN(3) == 0})
	case n < 11 && next[id].kept():
		m.call("controlSaved", cache.Params{ID: id, Action: "pause"})
		m.call("controlSaved", cache.Params{ID: id, Action: "resume"})
	default:
		m.get(savedPaths[m.random.IntN(4)], "0-99")
	}
	m.expect(m.wishes, next)
	act()
	m.expect(next, next)
	time.Sleep(time.Duration(m.random.IntN(3)*m.random.IntN(1000)) * time.Millisecond)
}

// wantTruth reads, with no network, each item that says it is completed.
func (m *savedModel) wantTruth(when string, before, after map[string]wish) {
	m.connect(fill.Connection{Offline: true})
	found := map[string]bool{}
	for _, s := range m.allSaved() {
		found[s.ID] = true
		m.check(s.Data == before[s.ID].data || s.Data == after[s.ID].data, "%s: %s has the data %q", when, s.ID, s.Data)
		m.check(s.ExpiresAt == 0 || time.Now().UnixMilli() < s.ExpiresAt+500, "%s: %s has expired", when, s.ID)
		if s.State != download.Completed || s.ExpiresAt != 0 && time.Until(time.UnixMilli(s.ExpiresAt)) < time.Second {
			continue
		}
		for _, path := range strings.Fields(s.Data)[1:] {
			plays := m.has(path) && m.entry(path).Pinned && (path == film || bytes.Equal(m.get(path, "").body, m.bodies[path]))
			hasJustLeftItsGroup := !after[s.ID].kept() && m.saved(s.ID).ID == ""
			m.check(plays || hasJustLeftItsGroup, "%s: %+v lacks %s", when, s, path)
		}
	}
	for id, w := range after {
		m.check(found[id] || !w.kept() || !before[id].kept(), "%s: %s is gone", when, id)
	}
}

// wantEnd lets all be fetched, and checks that only the items' files are pinned.
func (m *savedModel) wantEnd(when string) {
	m.connect(fill.Connection{})
	for _, s := range m.allSaved() {
		if s.State == download.Paused {
			_, _ = m.attempt("controlSaved", cache.Params{ID: s.ID, Action: "resume"}) // it may have expired
		}
	}
	time.Sleep(3 * time.Minute)
	var needed []string
	for _, s := range m.allSaved() {
		m.check(s.State == download.Completed, "%s: %+v", when, s)
		needed = append(needed, strings.Fields(s.Data)...)
	}
	for _, path := range savedPaths {
		m.check(m.cache.Pinned(site+path) == slices.Contains(needed, path), "%s: the pin of %s is wrong, with %v saved", when, path, needed)
	}
	for _, s := range m.allSaved() {
		m.unsave(s.ID)
	}
	m.check(m.stats().PinnedBytes == 0 && len(m.titles()) == 0 && m.workState() != "held", "%s: %+v and %+v are left", when, m.stats(), m.titles())
	m.wantUsageOnDisk()
}

func TestTheModelOfSavedItems(t *testing.T) {
	for seed := range modelSeeds() {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			run(t, func(r *rig) {
				m := newSavedModel(r, seed)
				for round := range 4 {
					for range 12 {
						m.step()
					}
					if m.random.IntN(2) == 0 {
						r.kill()
					}
					m.wantTruth(fmt.Sprint("round ", round), m.wishes, m.wishes)
					m.connect(fill.Connection{})
				}
				time.Sleep(3 * time.Minute)
				for _, s := range m.allSaved() {
					m.check(m.wishes[s.ID].kept(), "%s is kept by nobody", s.ID)
				}
				m.wantEnd("at the end")
			}, withFill(route.FillRequested))
		})
	}
}

func TestAPowerCutAtEveryOperationOnSavedItems(t *testing.T) {
	type cut struct {
		op            string
		disk          testkit.Disk
		before, after map[string]wish
	}
	run(t, func(r *rig) {
		m := newSavedModel(r, modelSeeds())
		var cuts []cut
		r.fs.BeforeChange = func(op string, state testkit.Disk) {
			m.mu.Lock()
			defer m.mu.Unlock()
			cuts = append(cuts, cut{op, state, m.before, m.wishes})
		}
		for range 24 {
			m.step()
		}
		r.rest()
		r.kill()

		kinds := map[string]int{}
		for i, each := range cuts {
			r.connect(fill.Connection{Offline: true})
			r.boot(each.disk)
			when := fmt.Sprintf("cut %d, before %s", i, each.op)
			m.wantTruth(when, each.before, each.after)
			m.wantEnd(when)
			for _, kind := range []string{"remove", "saved.", "saved-", "pins.", "downloads.", "title-"} {
				kinds[kind] += strings.Count(each.op, kind)
			}
		}
		r.Logf("%d cuts: %v", len(cuts), kinds)
		r.check(!slices.Contains(slices.Collect(maps.Values(kinds)), 0), "the workload lacks a kind of operation: %v", kinds)
	}, withFill(route.FillRequested))
}
