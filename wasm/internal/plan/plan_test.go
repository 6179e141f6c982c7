package plan_test

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/plan"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

const (
	mib     = 1 << 20
	endless = span.Endless
)

var (
	now  = time.Unix(1e9, 0)
	link = plan.Origin{Rate: mib, Latency: 20 * time.Millisecond, Stall: 30 * time.Second}
)

func at(start, end int64) span.Range {
	return span.Range{Start: start * mib, End: min(end, endless/mib) * mib}
}

var everything = span.Range{End: endless}

// film is 100 MiB, with nothing stored.
func film(mode plan.Mode, change func(*plan.Resource)) *plan.Resource {
	r := &plan.Resource{Size: 100 * mib, Described: true, Mode: mode, AheadBytes: 16 * mib}
	change(r)
	return r
}

func waiting(rest span.Range) []plan.Reader { return []plan.Reader{{Rest: rest, WaitingSince: now}} }

func playing(rest span.Range) []plan.Reader {
	return []plan.Reader{{Rest: rest, Consumed: 10 * mib, Asked: true, Started: true}}
}

func flowing(rests ...span.Range) (transfers []plan.Transfer) {
	for _, rest := range rests {
		transfers = append(transfers, plan.Transfer{Rest: rest, AnsweredAt: now.Add(-time.Minute), ForReader: true})
	}
	return transfers
}

// tell words a decision, in MiB.
func tell(d plan.Decision) string {
	place := func(pos int64) string {
		if pos >= endless {
			return "end"
		}
		return fmt.Sprint(float64(pos) / mib)
	}
	var words []string
	for _, step := range d.Steps {
		words = append(words, [...]string{"read to " + place(step.Until), "stop", "time out"}[step.Action])
	}
	for _, request := range d.Starts {
		who := map[bool]string{true: "fill", false: "ask"}[request.Reader == plan.Background]
		words = append(words, fmt.Sprintf("%s %s-%s", who, place(request.Range.Start), place(request.Range.End)))
	}
	for range d.PassOn {
		words = append(words, "pass on")
	}
	return strings.Join(words, ", ")
}

func TestOneResource(t *testing.T) {
	type r = plan.Resource
	silent := func(transfers []plan.Transfer) []plan.Transfer {
		transfers[0].SilentSince = now.Add(-time.Minute)
		return transfers
	}
	unanswered := func() []plan.Transfer { return silent([]plan.Transfer{{Rest: everything, ForReader: true}}) }
	for _, row := range []struct {
		name string
		mode plan.Mode
		with func(*r)
		want string
	}{
		{"a miss is the browser's request", plan.Whole, func(r *r) { r.Described, r.Size, r.Readers = false, endless, waiting(everything) }, "ask 0-end"},
		{"a bound asks for less", plan.Ahead, func(r *r) { r.Bound, r.Readers = plan.Windowed, waiting(at(30, 100)) }, "ask 30-32"},
		{"and more as reading goes on", plan.Ahead, func(r *r) { r.Bound, r.Readers = plan.Windowed, playing(at(30, 100)) }, "ask 30-46"},
		{"a poster asks for little", plan.Requested, func(r *r) { r.Bound, r.Readers = plan.Frugal, waiting(at(0, 100)) }, "ask 0-0.125"},
		{"and for no more until it waits", plan.Requested, func(r *r) { r.Bound, r.Readers = plan.Frugal, playing(at(30, 100)) }, ""},
		{"a bound ends what has run ahead", plan.Ahead, func(r *r) {
			r.Bound, r.Stored, r.Readers, r.Transfers = plan.Windowed, span.Set{at(0, 26)}, playing(at(10, 100)), flowing(at(26, 100))
		}, "stop"},
		{"less what is stored", plan.Whole, func(r *r) { r.Stored, r.Readers = span.Set{at(0, 5), at(50, 60)}, waiting(at(0, 100)) }, "ask 5-50"},
		{"less what is on its way", plan.Whole, func(r *r) { r.Readers, r.Transfers = playing(at(0, 100)), flowing(at(80, 100)) }, "read to end, ask 0-80"},
		{"two readers share a request", plan.Whole, func(r *r) { r.Readers = slices.Concat(waiting(at(0, 100)), waiting(at(0, 1))) }, "ask 0-end"},
		{"the fill takes over", plan.Whole, func(r *r) { r.Stored, r.Transfers = span.Set{at(0, 9)}, flowing(at(9, 100)) }, "read to end"},
		{"nobody takes over", plan.Ahead, func(r *r) { r.Stored, r.Transfers = span.Set{at(0, 9)}, flowing(at(9, 100)) }, "stop"},
		{"what cannot be ended is left unread", plan.Ahead, func(r *r) { r.Readers, r.Transfers = playing(at(10, 100)), flowing(at(10, 100)) }, "read to 26"},
		{"a seek gets the link", plan.Whole, func(r *r) { r.Readers, r.Transfers = waiting(at(70, 100)), flowing(at(9, 100)) }, "stop, ask 70-end"},
		{"the next read of a run does not", plan.Ahead, func(r *r) {
			for start := range int64(3) {
				r.Run.Advance(min(start, 1) * mib)
				r.Run.Begin(start * mib)
			}
			r.Stored, r.Readers, r.Transfers = span.Set{at(0, 2)}, waiting(at(2, 3)), flowing(at(2, 3), at(3, 18))
		}, "read to end, read to end"},
		{"the fill starts where reading ended", plan.Whole, func(r *r) { r.Stored, r.Run.Pos = span.Set{at(40, 50)}, 45*mib }, "fill 50-end"},
		{"and then goes back", plan.Whole, func(r *r) { r.Stored, r.Run.Pos = span.Set{at(40, 100)}, 45*mib }, "fill 0-40"},
		{"stored bytes are not read through", plan.Whole, func(r *r) { r.Stored, r.Transfers = span.Set{at(0, 60)}, flowing(at(9, 100)) }, "stop, fill 60-end"},
		{"unless there is no other way", plan.Whole, func(r *r) { r.Ranges, r.Stored, r.Transfers = plan.Ignored, span.Set{at(0, 60)}, flowing(at(9, 100)) }, "read to end"},
		{"the index goes ahead", plan.Whole, func(r *r) { r.Index, r.Transfers = span.Set{at(99, 100)}, flowing(at(0, 100)) }, "read to end, fill 99-end"},
		{"also of a body that has fallen silent", plan.Whole, func(r *r) {
			r.Stored, r.Index, r.Transfers = span.Set{at(0, 99)}, span.Set{{Start: 99*mib + mib/2, End: 100 * mib}}, flowing(at(99, 100))
			r.Transfers[0].SilentSince = now.Add(-2 * time.Second)
		}, "read to end, fill 99.5-end"},
		{"an order is fetched in any mode", plan.Requested, func(r *r) { r.Ordered = span.Set{at(3, 4)} }, "fill 3-4"},
		{"cellular ends the fill", plan.Whole, func(r *r) { r.Suspended, r.Transfers = true, flowing(at(0, 100)) }, "stop"},
		{"but not a reader", plan.Whole, func(r *r) { r.Suspended, r.Readers = true, waiting(at(0, 100)) }, "ask 0-end"},
		{"a halt leaves a transfer alone", plan.Whole, func(r *r) { r.Halted, r.Transfers = true, flowing(at(0, 100)) }, "read to end"},
		{"a wait holds", plan.Whole, func(r *r) { r.NotBefore = now.Add(time.Second) }, ""},
		{"no validator, no seek", plan.Whole, func(r *r) { r.Mode, r.Unjoinable, r.Readers = plan.Requested, true, waiting(at(70, 100)) }, "pass on"},
		{"a silent fill times out", plan.Whole, func(r *r) { r.Halted, r.Transfers = true, silent(flowing(at(0, 100))) }, "time out"},
		{"a reader's head is waited for", plan.Whole, func(r *r) { r.Readers, r.Transfers = waiting(at(0, 100)), unanswered() }, "read to end"},
		{"a reader's silent body gets a second try", plan.Whole, func(r *r) { r.Readers, r.Transfers = waiting(at(0, 100)), silent(flowing(at(0, 100))) }, "read to end, ask 0-end"},
	} {
		if got := tell(plan.Decide(link, []*plan.Resource{film(row.mode, row.with)}, now).Decisions[0]); got != row.want {
			t.Errorf("%s: got %q, want %q", row.name, got, row.want)
		}
	}
}

func TestResourcesShareAnOrigin(t *testing.T) {
	idle := func(*plan.Resource) {}
	ordered := func(priority int) *plan.Resource {
		return film(plan.Requested, func(r *plan.Resource) { r.Ordered, r.Priority = span.Set{everything}, priority })
	}
	reading := film(plan.Requested, func(r *plan.Resource) { r.Readers = waiting(at(0, 100)) })
	fill := film(plan.Whole, idle)
	for _, row := range []struct {
		name      string
		with      func(*plan.Origin)
		resources []*plan.Resource
		want      string
	}{
		{"two fills at once", nil, []*plan.Resource{fill, fill, fill}, "110"},
		{"four requests in the background", nil, []*plan.Resource{fill, ordered(0), ordered(0), ordered(0), ordered(0)}, "01111"},
		{"a reader goes first", nil, []*plan.Resource{fill, ordered(0), reading}, "001"},
		{"one connection, by priority", func(o *plan.Origin) { o.Connections = 1 }, []*plan.Resource{ordered(0), ordered(5)}, "01"},
		{"Retry-After holds all but readers", func(o *plan.Origin) { o.NotBefore = now.Add(time.Minute) }, []*plan.Resource{ordered(0), reading}, "01"},
		{"one probe while the breaker is open", func(o *plan.Origin) { o.OneAtATime = true }, []*plan.Resource{ordered(0), ordered(0)}, "10"},
	} {
		origin, got := link, ""
		if row.with != nil {
			row.with(&origin)
		}
		for _, decision := range plan.Decide(origin, row.resources, now).Decisions {
			got += fmt.Sprint(len(decision.Starts))
		}
		if got != row.want {
			t.Errorf("%s: requests %s, want %s", row.name, got, row.want)
		}
	}
}

func TestALimitOnConnectionsEndsARequestOnlyForAReader(t *testing.T) {
	origin := link
	origin.Connections = 1
	downloading := film(plan.Requested, func(r *plan.Resource) { r.Ordered, r.Transfers = span.Set{everything}, flowing(everything) })
	reading := film(plan.Requested, func(r *plan.Resource) { r.Readers = waiting(at(0, 100)) })
	for want, beside := range map[string]*plan.Resource{"read to end": downloading, "stop": reading} {
		if got := tell(plan.Decide(origin, []*plan.Resource{beside, downloading}, now).Decisions[1]); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func randomResource(random *rand.Rand) *plan.Resource {
	some := func() span.Range {
		start := random.Int64N(100)
		return at(start, start+1+random.Int64N(100-start))
	}
	return film(plan.Mode(random.IntN(3)), func(r *plan.Resource) {
		if r.Mode != plan.Whole {
			r.Bound = plan.Bound(random.IntN(3))
		}
		r.Run.Pos, r.Suspended, r.Halted = some().Start, random.IntN(8) == 0, random.IntN(8) == 0
		for range random.IntN(3) {
			r.Stored.Add(some().First(20 * mib))
		}
		for range random.IntN(3) {
			r.Readers = append(r.Readers, waiting(some())...)
		}
		for range random.IntN(3) {
			r.Transfers = append(r.Transfers, flowing(some())...)
		}
		if random.IntN(4) == 0 {
			r.Ordered.Add(some())
		}
	})
}

// carryOut changes r as the fill does. A transfer that is started has yet to be answered.
func carryOut(r *plan.Resource, d plan.Decision) {
	var open []plan.Transfer
	for i, t := range r.Transfers {
		if d.Steps[i].Action == plan.Read {
			open = append(open, t)
		}
	}
	for _, request := range d.Starts {
		open = append(open, plan.Transfer{Rest: request.Range, ForReader: request.Reader != plan.Background})
		if request.Reader != plan.Background {
			r.Readers[request.Reader].Asked = true
		}
	}
	r.Transfers = open
}

func TestAnyPlanIsSoundAndSettles(t *testing.T) {
	for seed := range uint64(5000) {
		r, twin := randomResource(rand.New(rand.NewPCG(seed, 0))), randomResource(rand.New(rand.NewPCG(seed, 0)))
		decided := plan.Decide(link, []*plan.Resource{r}, now)
		d := decided.Decisions[0]
		fail := func(what string) { t.Fatalf("seed %d: %s: %s for %+v", seed, what, tell(d), twin) }
		if !reflect.DeepEqual(r, twin) || !reflect.DeepEqual(decided, plan.Decide(link, []*plan.Resource{twin}, now)) {
			fail("it is not a pure function")
		}
		for _, request := range d.Starts {
			if r.Stored.Overlaps(request.Range) || request.Range.Empty() {
				fail("it asks for what is stored")
			}
			if request.Reader == plan.Background && (r.Suspended || r.Halted || r.Mode == plan.Requested && !r.Ordered.Overlaps(request.Range)) {
				fail("it fetches what nobody may")
			}
		}
		carryOut(r, d)
		for _, reader := range r.Readers {
			if gap := r.Gap(reader.Rest); gap.Has(reader.Rest.Start) && !slices.ContainsFunc(r.Transfers, func(t plan.Transfer) bool { return t.Rest.Has(gap.Start) }) {
				fail("a reader is left waiting")
			}
		}
		for range 2 {
			carryOut(r, plan.Decide(link, []*plan.Resource{r}, now).Decisions[0])
		}
		if d = plan.Decide(link, []*plan.Resource{r}, now).Decisions[0]; len(d.Starts) > 0 || strings.Contains(tell(d), "stop") {
			fail("it does not settle")
		}
	}
}

func TestFollowingThePlanFetchesEachByteOnce(t *testing.T) {
	for seed := range uint64(300) {
		r := randomResource(rand.New(rand.NewPCG(seed, 1)))
		r.Mode, r.Bound, r.Suspended, r.Halted, r.Transfers = plan.Whole, plan.Unbounded, false, false, nil
		missing, fetched, clock := r.Size-r.Stored.Len(), int64(0), now
		for step := 0; r.Stored.Len() < r.Size; step++ {
			if clock = clock.Add(time.Second); step > 300 {
				t.Fatalf("seed %d: it is stuck at %+v", seed, r)
			}
			d := plan.Decide(link, []*plan.Resource{r}, clock).Decisions[0]
			for i := range r.Transfers {
				if transfer := &r.Transfers[i]; d.Steps[i].Action == plan.Read && transfer.Rest.Start < d.Steps[i].Until {
					chunk := transfer.Rest.Intersect(at(0, 100)).First(mib)
					r.Stored.Add(chunk)
					transfer.Rest.Start, transfer.AnsweredAt, fetched = chunk.End, now, fetched+chunk.Len()
				}
			}
			carryOut(r, d)
			r.Transfers = slices.DeleteFunc(r.Transfers, func(t plan.Transfer) bool { return !t.Rest.Overlaps(at(0, 100)) })
			for i := range r.Readers {
				r.Readers[i].Rest.Start = r.Stored.Gap(r.Readers[i].Rest).Start
			}
		}
		if fetched != missing {
			t.Fatalf("seed %d: %d bytes were fetched for %d", seed, fetched, missing)
		}
	}
}
