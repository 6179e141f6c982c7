package cache_test

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

// model is what the test knows must hold, whatever the cache has done.
type model struct {
	*rig
	random *rand.Rand
	paths  []string

	mu sync.Mutex
	// contents holds every version that there has been, by ETag.
	contents map[string][]byte
	// pins holds the pins that have been confirmed, and are not being taken away.
	pins map[string]bool
}

func newModel(r *rig, seed uint64, paths int) *model { return newModelIn(r, "/", seed, paths) }

func newModelIn(r *rig, folder string, seed uint64, paths int) *model {
	m := &model{rig: r, random: rand.New(rand.NewPCG(seed, 2)), contents: map[string][]byte{}, pins: map[string]bool{}}
	for i := range paths {
		m.paths = append(m.paths, fmt.Sprintf("%s%d.mp4", folder, i))
		m.replace(m.paths[i])
	}
	return m
}

func (m *model) replace(path string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	data := m.put(path, 1+m.random.IntN(int(m.options.MaxBytes))*[...]int{2, 3, 4, 12}[m.random.IntN(4)]/10)
	m.change(path, func(f *testkit.File) { m.contents[f.ETag] = data })
}

func (m *model) notePin(path string, pinned bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.pins[path] = pinned
}

// verify fails on a wrong byte, and tells whether the body came whole.
func (m *model) verify(got *reply) bool {
	if got.Status != 200 && got.Status != 206 {
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	data, known := m.contents[got.header.Get("ETag")]
	if !known {
		m.Errorf("a version that this origin never had: %v", got.header)
		return false
	}
	r := span.Range{End: int64(len(data))}
	if got.Status == 206 {
		r, _, _ = httprange.ParseContentRange(got.header.Get("Content-Range"))
	}
	want := data[r.Start:r.End]
	if !bytes.HasPrefix(want, got.body) || got.done && got.err == nil && len(got.body) != len(want) {
		m.Errorf("wrong bytes in %v", got.header)
	}
	return got.done && got.err == nil
}

// step begins one random operation. Reads go on in the background.
func (m *model) step(readers *sync.WaitGroup) {
	path := m.paths[m.random.IntN(len(m.paths))]
	size := int(m.options.MaxBytes / 3)
	start := m.random.IntN(size)
	ranges := [...]string{"", fmt.Sprint(start, "-"), fmt.Sprint(start, "-", start+m.random.IntN(size/4)), "-100"}[m.random.IntN(4)]
	wanted := [...]int{math.MaxInt, math.MaxInt, 0, size / 2}[m.random.IntN(4)]
	switch n := m.random.IntN(20); {
	case n < 12:
		readers.Go(func() {
			got := m.open(path, ranges).read(wanted)
			got.leave()
			m.verify(got)
		})
	case n < 14:
		m.on("pin", path)
		m.notePin(path, true)
	case n < 17:
		m.notePin(path, false)
		m.on([...]string{"unpin", "unpin", "delete"}[n-14], path)
	case n < 18:
		m.replace(path)
	case n < 19:
		m.call("download", cache.Params{Request: download.Request{Items: []download.Item{{URL: site + path}}, Pin: new(false)}})
	default:
		cut := int64(m.random.IntN(2) * start)
		m.change(path, func(f *testkit.File) { f.CutAt = cut })
	}
	time.Sleep(time.Duration(m.random.IntN(4)*m.random.IntN(4)*m.random.IntN(100)) * time.Millisecond)
}

// audit reads, with no network, everything that the cache says it has.
func (m *model) audit(pins map[string]bool, when string) {
	m.connect(fill.Connection{Offline: true})
	m.rest()
	m.wantUsageOnDisk()
	var pinnedBytes int64
	for _, entry := range m.call("list", cache.Params{}).([]cache.Entry) {
		path := strings.TrimPrefix(entry.URL, site)
		m.check(entry.Pinned || !pins[path], "%s: %s lost its pin", when, path)
		if entry.Pinned {
			pinnedBytes += entry.CachedBytes
		}
		for _, r := range entry.Ranges {
			got := m.get(path, fmt.Sprint(r.Start, "-", r.End-1))
			m.check(m.verify(got) && got.header.Get("X-Range-Cache") == "hit", "%s: %s %v is listed, and is not served: %v", when, path, r, got.err)
		}
	}
	stats := m.stats()
	m.check(pinnedBytes <= stats.PinnedBytes && stats.PinnedBytes <= stats.UsedBytes, "%s: %+v", when, stats)
}

func modelSeeds() uint64 {
	seeds, _ := strconv.ParseUint(cmp.Or(os.Getenv("MODEL_SEEDS"), "24"), 10, 64)
	return seeds
}

func TestTheModelHoldsTheBudgetAndTheBytes(t *testing.T) {
	const budget = 600 * kib
	for seed := range modelSeeds() {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			run(t, func(r *rig) {
				m := newModel(r, seed, 6)
				r.Rate = mib
				for range 3 {
					r.fs.BeforeChange = func(op string, state testkit.Disk) {
						if _, size := resourceFiles(state); size > budget {
							r.Errorf("%d bytes are on disk before %s", size, op)
						}
					}
					var readers sync.WaitGroup
					for range 70 {
						m.step(&readers)
					}
					readers.Wait()
					if seed%2 == 0 {
						time.Sleep(20 * time.Minute)
						_, open := r.Traffic("")
						r.check(r.workState() == "idle" && open == 0, "work is %s, with %d requests open", r.workState(), open)
						r.wantUsageOnDisk()
					}
					r.kill()
				}
				m.audit(m.pins, "at the end")
			}, withBudget(budget), withFill([...]route.Fill{route.FillWhole, route.FillAhead, route.FillRequested}[seed%3]),
				func(_ *cache.Options, f *route.Folder) { f.RevalidateAfterSeconds = 5 })
		})
	}
}

func TestAPowerCutAtEveryOperation(t *testing.T) {
	type cut struct {
		op   string
		disk testkit.Disk
		pins map[string]bool
	}
	run(t, func(r *rig) {
		m := newModel(r, 1, 4)
		var cuts []cut
		r.fs.BeforeChange = func(op string, state testkit.Disk) {
			m.mu.Lock()
			defer m.mu.Unlock()
			cuts = append(cuts, cut{op, state, maps.Clone(m.pins)})
		}
		var readers sync.WaitGroup
		scattered := r.put("/tiles.mp4", 20*kib)
		r.change("/tiles.mp4", func(f *testkit.File) { m.contents[f.ETag] = scattered })
		for i := range 34 {
			r.wantRange("/tiles.mp4", scattered, i*500, i*500+100)
		}
		for range 70 {
			m.step(&readers)
		}
		readers.Wait()
		r.rest()
		r.kill()

		kinds := map[string]int{}
		for _, each := range cuts {
			r.boot(each.disk)
			m.audit(each.pins, "cut before "+each.op)
			for path, pinned := range each.pins {
				r.check(!pinned || r.cache.Pinned(site+path), "cut before %s: %s lost its pin", each.op, path)
			}
			for _, kind := range []string{"remove", ".span", ".pack", ".dirty", "catalog", "pins.", "downloads."} {
				kinds[kind] += strings.Count(each.op, kind)
			}
		}
		r.Logf("%d cuts: %v", len(cuts), kinds)
		r.check(!slices.Contains(slices.Collect(maps.Values(kinds)), 0), "the workload lacks a kind of operation: %v", kinds)
	}, withBudget(150*kib), withFill(route.FillRequested), func(_ *cache.Options, f *route.Folder) { f.RevalidateAfterSeconds = 2 })
}
