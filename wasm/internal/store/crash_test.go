package store

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

// promise is what callers have been told of one key.
type promise struct {
	// stored is set for what is pinned and whole, and gone for what has been deleted.
	stored, gone bool
	// oldest is the first ETag that may be served.
	oldest string
}

type cut struct {
	op       string
	disk     testkit.Disk
	promises map[string]promise
}

// workload does random work on the keys, and returns every state that the disk went through.
func (r *rig) workload(random *rand.Rand, all []string, steps int) (cuts []cut) {
	// The fake disk calls without the turn, so it is handed a copy at each change.
	promises, told := map[string]promise{}, map[string]promise{}
	tell := func(keys []string, change func(string, *promise)) {
		for _, key := range keys {
			p := promises[key]
			change(key, &p)
			promises[key] = p
		}
		r.fs.Locked(func(testkit.Disk) { told = maps.Clone(promises) })
	}
	r.fs.BeforeChange = func(op string, state testkit.Disk) { cuts = append(cuts, cut{op, state, told}) }
	for step := range steps {
		from := random.IntN(len(all))
		some := all[from:min(from+1+random.IntN(6), len(all))]
		v := r.Current(some[0])
		switch n := random.IntN(14); {
		case n < 4:
			etag := fmt.Sprintf("%03d", step)
			tell(some, func(_ string, p *promise) { p.gone = false })
			errs := r.download(etag, []int64{100, 300, 300, 4000}[random.IntN(4)], some...)
			tell(some, func(key string, p *promise) {
				if errs[slices.Index(some, key)] == nil {
					p.oldest, p.stored = etag, r.Pins.Has(key)
				}
			})
		case n < 5:
			r.pin(some[:min(len(some), 2)]...)
			tell(some, func(key string, p *promise) { p.stored = r.Pins.Has(key) && r.Current(key).Complete() })
		case n < 7:
			some = some[:1+random.IntN(len(some))]
			tell(some, func(_ string, p *promise) { p.stored = false })
			r.must(r.remove(some...))
			tell(some, func(_ string, p *promise) { p.gone = true })
		case n < 8:
			r.MarkWritten(some[0])
		case n < 9 && v != nil:
			details := v.Details
			details.Reuse = httprange.AskFirst
			r.Index.Confirm(v, details)
		case n < 11 && v != nil:
			r.use(some[0])
		default:
			r.must(r.Flush())
		}
		r.sleep(time.Duration(random.IntN(3)*random.IntN(100)) * time.Millisecond)
	}
	r.wantAccounts()
	return cuts
}

// wantPromisesKept starts on a cut. Some keys are asked for before the index is loaded, and all after.
func (r *rig) wantPromisesKept(c cut, all []string, nth int) (ticketed int) {
	r.boot(c.disk)
	first := map[string]string{}
	for i := nth % 3; i < len(all); i += 3 {
		first[all[i]] = r.served(all[i])
	}
	r.load()
	tickets, bodies := ticketsOn(c.disk)
	for _, key := range all {
		listed := r.Current(key).Complete()
		etag, p := r.served(key), c.promises[key]
		wrong := ""
		switch early, asked := first[key]; {
		case listed != (etag != ""):
			wrong = "is listed and not served"
		case asked && early != etag:
			wrong = "was at first served as " + early
		case p.stored && (etag == "" || !r.Index.Protected(key)):
			wrong = "was pinned and is lost"
		case p.gone && (etag != "" || holder(c.disk, mention(key)+"0") != ""):
			wrong = "was deleted and is there"
		case etag != "" && etag < p.oldest:
			wrong = "was replaced by " + p.oldest
		}
		if t, has := tickets[key]; has {
			ticketed++
			if v := r.Current(key); etag != t.Headers[1] || !bytes.Equal(bodies[key], content(key, etag, t.Size)) ||
				v.Reuse != httprange.Freely || !v.Resource.Written.IsZero() || v.Resource.Next != nil {
				wrong = "has a ticket that Go disagrees with"
			}
		}
		r.check(wrong == "", "cut %d, before %s: %s (%q) %s", nth, c.op, key, etag, wrong)
	}
	r.wantAccounts()
	return ticketed
}

func TestAPowerCutAtEveryStepOfBundlesPagesAndTickets(t *testing.T) {
	seeds, _ := strconv.ParseUint(cmp.Or(os.Getenv("MODEL_SEEDS"), "3"), 10, 64)
	kinds := map[string]int{}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			// With the smaller budget there is eviction.
			run(t, []int64{0, 20_000}[seed%2], func(r *rig) {
				all := keys("a", 10, 28)
				for nth, c := range r.workload(rand.New(rand.NewPCG(seed, 3)), all, 70) {
					kinds["a ticket in use"] += r.wantPromisesKept(c, all, nth)
					for _, kind := range []string{"write .opfs-range-cache/bundles/", "remove .opfs-range-cache/bundles/", ".span", ".dirty", "catalog.", directoryFile, ticketsFile, writtenFile} {
						kinds[kind] += strings.Count(c.op, kind)
					}
				}
			})
		})
	}
	if t.Log(kinds); slices.Contains(slices.Collect(maps.Values(kinds)), 0) {
		t.Errorf("the workload lacks a kind of operation: %v", kinds)
	}
}

func TestAPowerCutAtEveryStepOfSavingManyPins(t *testing.T) {
	run(t, 0, func(r *rig) {
		all := keys("a", 0, 1500)
		r.pin(all[:300]...)
		for _, change := range []func(){
			func() { r.pin(all[300]) },
			func() { r.must(r.remove(all[0])) },
			func() { r.pin(all[301:]...) },
			func() { r.pin(all[0]) },
			func() { r.must(r.Pins.Scrub()) },
			func() { r.must(r.remove(all[200:]...)) },
		} {
			var cuts []testkit.Disk
			r.fs.BeforeChange = func(_ string, state testkit.Disk) { cuts = append(cuts, state) }
			pins := func() []string { return slices.Sorted(slices.Values(r.Pins.Keys())) }
			before := pins()
			change()
			after := pins()
			for i, disk := range append(cuts, r.fs.Snapshot()) {
				r.boot(disk)
				r.load()
				r.check(slices.Equal(pins(), after) || i < len(cuts) && slices.Equal(pins(), before), "cut %d has %d pins, between %d and %d", i, len(pins()), len(before), len(after))
			}
		}
	})
}

func TestATicketEndsWithItsResourcesAgeUnlessThatIsPinned(t *testing.T) {
	run(t, 0, func(r *rig) {
		loose, pinned := keys("brief", 10, 11)[0], keys("brief", 20, 21)[0]
		r.download("1", 10, loose, pinned)
		r.pin(pinned)
		want := func(count int) {
			r.Helper()
			tickets, _ := ticketsOn(r.fs.Snapshot())
			r.check(len(tickets) == count, "there are %d tickets", len(tickets))
		}
		r.sleep(50 * time.Minute)
		r.use(loose)
		r.sleep(50 * time.Minute)
		want(2)
		r.sleep(20 * time.Minute)
		want(1)
		r.must(r.Pins.Unpin(pinned))
		want(0)
	})
}

func TestTicketsThatCannotBeWrittenAreNotTriedForEver(t *testing.T) {
	run(t, 0, func(r *rig) {
		r.fs.Fail = func(op, name string) error {
			return map[bool]error{true: syscall.ENOSPC}[op == "write" && strings.HasSuffix(name, ticketsFile)]
		}
		r.download("1", 10, keys("a", 0, 1)...)
		r.sleep(time.Minute)
		ops := r.changes(func() { r.sleep(time.Minute) })
		r.check(len(ops) == 0, "it goes on with %v", ops)
	})
}
