package index_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/index"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

const site = "https://app.test/"

var check = testkit.Check

// rig is an index of 1,000 bytes, in which each file takes 100.
type rig struct {
	*index.Index
	index.Editor
	router *route.Router
	pins   map[string]bool
	stale  []index.Stale
}

func newRig(found ...stored.Resource) *rig {
	router, _ := route.New(site, []route.Folder{
		{Name: "brief", Include: []string{"/brief/*"}, MaxAgeSeconds: 60},
		{Name: "media", Include: []string{"/*"}, Pinned: []string{"/kept/*"}},
	}, strings.ToLower)
	r := &rig{router: router, pins: map[string]bool{}}
	r.Index, r.Editor = index.New(index.Config{
		Router: router, Scope: site, MaxBytes: 1000, Stamps: &event.Stamps{},
		HasPin: func(key string) bool { return r.pins[key] }, OnEdit: func(s index.Stale) { r.stale = append(r.stale, s) },
	})
	for _, res := range found {
		r.Add(res)
	}
	r.Activate()
	return r
}

func file(version, nth int64) stored.File {
	return stored.File{Span: stored.Span{VersionID: version, Extents: []span.Range{{Start: nth * 90, End: nth*90 + 90}}, FooterLen: 10}, Read: true}
}

func saved(key string, version, bundle int64) stored.Resource {
	v := stored.Version{ID: version, Files: []stored.File{file(version, 0)}}
	v.Size, v.Files[0].Bundle = 90, bundle
	return stored.Resource{State: stored.State{Key: key, Scope: site}, Versions: []stored.Version{v}}
}

func (r *rig) put(key string, files int64) *index.Version {
	v := r.Begin(key, "media", httprange.Representation{Size: 90 * files}, false)
	for nth := range files {
		r.Admit(v, file(v.ID, nth))
	}
	return v
}

func (r *rig) pin(key string, pinned bool) {
	r.pins[key] = pinned
	r.Repin(key)
}

// victims names the files that would go for that many more bytes.
func (r *rig) victims(v *index.Version, n int64) (string, error) {
	var used int64
	for _, sums := range r.Accounts() {
		used += sums.Bytes
	}
	chosen, err := r.Victims(index.Demand{Version: v, Bytes: n, Used: used})
	var names []string
	for _, f := range chosen {
		key := f.Version.Resource.Key
		names = append(names, fmt.Sprint(key[strings.LastIndex(key, "/")+1:], f.Extents[0].Start/90))
	}
	return strings.Join(names, " "), err
}

func TestWhatEachEditMakesStale(t *testing.T) {
	const key = site + "a"
	for want, edits := range map[string][]func(*rig, *index.Version){
		"": {
			func(r *rig, v *index.Version) { r.Hold(v, &index.Hold{}) },
			func(r *rig, _ *index.Version) { r.pin(key, true) },
			func(r *rig, v *index.Version) { r.SetPlayed(v, false) },
			func(r *rig, v *index.Version) { r.Admit(v, file(v.ID, 1)) },
		},
		"row": {
			func(r *rig, v *index.Version) { r.Touch(v, span.Range{End: 1}) },
			func(r *rig, v *index.Version) { r.Lent(v, span.Range{End: 1}, false) },
			func(r *rig, v *index.Version) { r.SetPlayed(v, true) },
			func(r *rig, v *index.Version) { r.Confirm(v, v.Details) },
			func(r *rig, _ *index.Version) { r.Rank(key) },
		},
		"ticket": {func(r *rig, v *index.Version) { r.Begin(key, "media", v.Representation, true) }},
		"row ticket": {
			func(r *rig, v *index.Version) { r.Confirm(v, httprange.Details{Reuse: httprange.AskFirst}) },
			func(r *rig, v *index.Version) { r.SetType(v, "video/webm") },
			func(r *rig, v *index.Version) { r.SetWritten(v.Resource) },
			func(r *rig, _ *index.Version) { r.pin(key, true); r.pin(key, false) },
		},
		"row file": {func(r *rig, v *index.Version) { r.Move(v.Files()[0], file(v.ID, 0).Span) }},
		"row ticket file": {
			func(r *rig, v *index.Version) { r.Lose(v, v.Files()[0]) },
			func(r *rig, v *index.Version) { r.Evict(v.Files()[1:]) },
		},
		"row ticket file file":         {func(r *rig, v *index.Version) { r.Begin(key, "media", v.Representation, false) }},
		"row ticket file file written": {func(r *rig, v *index.Version) { r.SetWritten(v.Resource); r.Drop(v) }},
	} {
		for i, edit := range edits {
			r := newRig()
			v := r.put(key, 2)
			r.stale = nil
			edit(r, v)
			var all index.Stale
			for _, s := range r.stale {
				all = index.Stale{Row: all.Row || s.Row, Ticket: all.Ticket || s.Ticket, Written: all.Written || s.Written, Files: append(all.Files, s.Files...)}
			}
			when := func(ok bool, word string) string { return map[bool]string{true: word}[ok] }
			got := when(all.Row, "row ") + when(all.Ticket, "ticket ") + strings.Repeat("file ", len(all.Files)) + when(all.Written, "written")
			check(t, strings.TrimSpace(got) == want, "edit %d of %q made stale %q", i, want, got)
		}
	}
}

func TestWhatEvictionChooses(t *testing.T) {
	const a, b = site + "a", site + "b"
	for name, row := range map[string]struct {
		with func(*rig)
		want string
		err  error
	}{
		"the coldest":      {func(*rig) {}, "a0 a1", nil},
		"not what is read": {func(r *rig) { r.Touch(r.Current(a), span.Range{End: 1}) }, "a1 a2", nil},
		"not a pin":        {func(r *rig) { r.pin(a, true) }, "b0 b1", nil},
		"not a need":       {func(r *rig) { r.SetNeed(a, index.Needed) }, "b0 b1", nil},
		"not a lease":      {func(r *rig) { r.Lent(r.Current(a), span.Range{End: 91}, false) }, "a2 a3", nil},
		"not a hold":       {func(r *rig) { r.Hold(r.Current(a), &index.Hold{Needed: span.Set{{Start: 90, End: 450}}}) }, "a0 b0", nil},
		"not an essential": {func(r *rig) { r.MarkEssential(r.Current(a), span.Set{{End: 1}}) }, "a1 a2", nil},
		"unpinned is warm": {func(r *rig) { r.pin(a, true); r.pin(a, false) }, "b0 b1", nil},
		"all is pinned":    {func(r *rig) { r.pin(a, true); r.pin(b, true) }, "", index.ErrNoRoom},
		"a lower limit":    {func(r *rig) { r.SetUserLimit(900) }, "a0 a1 a2", nil},
	} {
		r := newRig()
		r.put(a, 5)
		r.put(b, 5)
		row.with(r)
		got, err := r.victims(nil, 200)
		check(t, got == row.want && errors.Is(err, row.err), "%s: chose %q, with %v", name, got, err)
	}
}

func TestAVersionThatCannotFitTakesRoomOnlyFromItself(t *testing.T) {
	r := newRig()
	r.put(site+"a", 5)
	v := r.put(site+"huge", 5)
	r.SetSize(v, 5000)
	got, err := r.victims(v, 100)
	check(t, got == "huge0" && err == nil, "chose %q, with %v", got, err)
	r.pin(site+"huge", true)
	_, err = r.victims(v, 100)
	check(t, errors.Is(err, index.ErrTooLarge), "a pinned one got %v", err)
}

func TestAnotherAccountsUnpinnedBytesGoFirst(t *testing.T) {
	const ann, bob = "ann\n", "two\nlines\n"
	r := newRig()
	r.router.Account = ann
	r.put(ann+site+"a", 6)
	r.put(bob+site+"b", 2)
	r.put(bob+site+"needed", 2)
	r.SetNeed(bob+site+"needed", index.Needed)
	got, _ := r.victims(nil, 300)
	check(t, got == "b0 b1 a0", "chose %q", got)
	check(t, r.Accounts()[bob] == index.Sums{Bytes: 400, PinnedBytes: 200, Resources: 2}, "the sums are %v", r.Accounts())
	r.router.Account = bob
	got, _ = r.victims(nil, 100)
	check(t, got == "a0", "after a switch it chose %q", got)
}

func TestWhichPinsCountForAKeyOutOfReach(t *testing.T) {
	const key = "https://cdn.test/a"
	for i, row := range []struct {
		scope                   string
		pin, pattern, protected bool
	}{
		{site, true, true, false},
		{site + "other/", true, false, true},
		{site + "other/", false, true, true},
		{site + "other/", false, false, false},
		{"", true, false, false},
	} {
		res := saved(key, 1, 0)
		res.Scope, res.PatternPinned = row.scope, row.pattern
		r := newRig(res)
		r.pin(key, row.pin)
		check(t, r.Protected(key) == row.protected && (r.PinnedBytes() > 0) == row.protected, "row %d has %d pinned bytes", i, r.PinnedBytes())
	}
}

func TestOfTwoCopiesADirectoryOrTheNewerWins(t *testing.T) {
	const key = site + "a"
	for i, row := range []struct {
		first, second stored.Resource
		replaced      bool
	}{
		{saved(key, 1, 7), saved(key, 2, 8), true},
		{saved(key, 2, 7), saved(key, 1, 8), false},
		{saved(key, 1, 7), saved(key, 1, 8), false},
		{saved(key, 1, 7), saved(key, 1, 0), true},
		{saved(key, 1, 0), saved(key, 2, 8), false},
	} {
		r := newRig(row.first)
		check(t, r.Add(row.second) == row.replaced && r.Accounts()[""].Bytes == 100, "row %d: %v", i, r.Accounts())
	}
}

func TestWhatExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig()
		put := func(name string) *index.Version {
			v := r.Begin(site+"brief/"+name, "brief", httprange.Representation{Size: 90}, false)
			r.Admit(v, file(v.ID, 0))
			return v
		}
		want := func(versions ...*index.Version) {
			t.Helper()
			var got []*index.Version
			for _, loss := range r.Evict(r.Expired()) {
				got = append(got, loss.Version)
			}
			check(t, slices.Equal(got, versions), "%d expired", len(got))
		}
		want()
		idle, used, pinned := put("idle"), put("used"), put("pinned")
		r.pin(pinned.Resource.Key, true)
		time.Sleep(40 * time.Second)
		r.Touch(used, span.Range{End: 1})
		want()
		time.Sleep(40 * time.Second)
		want(idle)
		time.Sleep(40 * time.Second)
		want(used)
		want()
		r.pin(pinned.Resource.Key, false)
		want(pinned)
	})
}

func TestTheSumsAndTheStaleFilesAccountForEveryFile(t *testing.T) {
	random, r := rand.New(rand.NewPCG(1, 1)), newRig()
	var admitted int
	for step := range 5000 {
		key := fmt.Sprint(site, [...]string{"", "kept/"}[random.IntN(2)], random.IntN(3))
		v := r.Current(key)
		if v != nil && v.Resource.Next != nil && random.IntN(2) == 0 {
			v = v.Resource.Next
		}
		switch n := random.IntN(12); {
		case v == nil || n == 0:
			r.Begin(key, "media", httprange.Representation{Size: 360}, random.IntN(2) == 0)
		case n == 1:
			r.Promote(v)
		case n == 2:
			r.Drop(v)
		case n == 3:
			r.pin(key, random.IntN(2) == 0)
		case n == 4:
			chosen, _ := r.Victims(index.Demand{Bytes: 1200})
			r.Evict(chosen)
		case n == 5:
			r.Release(v)
		case r.Admit(v, file(v.ID, random.Int64N(4))):
			admitted++
		}
		for _, s := range r.stale {
			admitted -= len(s.Files)
		}
		r.stale = nil
		var want index.Sums
		for nth := range 6 {
			key := fmt.Sprint(site, [...]string{"", "kept/"}[nth%2], nth/2)
			size := int64(100 * len(r.Resource(key).Files()))
			if want.Bytes += size; r.Protected(key) {
				want.PinnedBytes += size
			}
		}
		want.Resources = len(slices.Collect(r.All()))
		check(t, r.Accounts()[""] == want && r.Count() == want.Resources && int64(admitted)*100 == want.Bytes, "step %d: %v and %d files, not %v", step, r.Accounts(), admitted, want)
	}
}
