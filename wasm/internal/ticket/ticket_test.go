package ticket_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/index"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/ticket"
)

const site = "https://app.test/"

var check = testkit.Check

// issue returns the tickets of resources 0 to count-1, which were last used in that order.
func issue(count int, change func(*ticket.Issuer, *stored.Resource)) (text string, tickets []ticket.Ticket) {
	router, _ := route.New(site, []route.Folder{{Name: "media", Include: []string{"*"}, Pinned: []string{"/kept"}, MaxAgeSeconds: 60}}, strings.ToLower)
	issuer := ticket.Issuer{
		Edition: "e", Router: router, Most: 3, NotAfter: index.Never,
		Terms:  map[httprange.Source]ticket.Terms{httprange.OurOrigin: {Requests: []string{"data"}}},
		Locate: func(_ string, s stored.Span) (string, string, int64) { return "dir", "file", s.Size() },
	}
	x, editor := index.New(index.Config{Router: router, Stamps: &event.Stamps{}, HasPin: func(string) bool { return false }, OnEdit: func(index.Stale) {}})
	for i := range count {
		v := stored.Version{ID: 1, Files: []stored.File{{Span: stored.Span{Extents: []span.Range{{End: 10}}, FooterLen: 5}}}}
		v.Size, v.Source = 10, httprange.OurOrigin
		res := stored.Resource{State: stored.State{Key: fmt.Sprint(site, i), Accessed: time.UnixMilli(int64(i))}, Versions: []stored.Version{v}}
		change(&issuer, &res)
		editor.Add(res)
	}
	editor.Activate()
	text = issuer.Issue(x)
	for line := range strings.Lines(strings.TrimPrefix(text, "e\n")) {
		var t ticket.Ticket
		if json.Unmarshal([]byte(line), &t) == nil {
			tickets = append(tickets, t)
		}
	}
	return text, tickets
}

func asItIs(*ticket.Issuer, *stored.Resource) {}

func TestTheLastUsedGetTickets(t *testing.T) {
	text, tickets := issue(100, asItIs)
	check(t, len(tickets) == 3 && tickets[0].Key == site+"97" && tickets[2].Key == site+"99", "%s", text)
	check(t, tickets[0].Lend && slices.Equal(tickets[0].Extents, []ticket.Extent{{End: 10, File: "file", FileSize: 15}}), "%s", text)
}

func TestAPartlyStoredResourceHasATicketForItsRuns(t *testing.T) {
	text, tickets := issue(1, func(_ *ticket.Issuer, res *stored.Resource) {
		v := &res.Versions[0]
		v.Size, v.ETag, v.Files[0].Extents = 50, `"a"`, []span.Range{{End: 10}, {Start: 30, End: 34}}
	})
	want := []ticket.Extent{{End: 10, File: "file", FileSize: 19}, {Start: 30, End: 34, File: "file", FileSize: 19, At: 10}}
	check(t, len(tickets) == 1 && tickets[0].Size == 50 && slices.Equal(tickets[0].Extents, want), "%s", text)
}

func TestWhatGetsNoTicket(t *testing.T) {
	for name, change := range map[string]func(*stored.Resource, *stored.Version){
		"unjoinable":   func(_ *stored.Resource, v *stored.Version) { v.Size++ },
		"of no size":   func(_ *stored.Resource, v *stored.Version) { v.Size, v.ETag = -1, `"a"` },
		"asked first":  func(_ *stored.Resource, v *stored.Version) { v.Reuse = httprange.AskFirst },
		"a manifest":   func(_ *stored.Resource, v *stored.Version) { v.Manifest = true },
		"redirected":   func(_ *stored.Resource, v *stored.Version) { v.Source = httprange.RedirectedHere },
		"written":      func(res *stored.Resource, _ *stored.Version) { res.Written = time.Now() },
		"replaced":     func(res *stored.Resource, v *stored.Version) { res.Versions = append(res.Versions, *v) },
		"out of reach": func(res *stored.Resource, _ *stored.Version) { res.Key = "https://cdn.test/a" },
	} {
		text, _ := issue(1, func(_ *ticket.Issuer, res *stored.Resource) { change(res, &res.Versions[0]) })
		check(t, text == "", "%s: %s", name, text)
	}
}

func TestWhenATicketEnds(t *testing.T) {
	for _, row := range []struct {
		name           string
		notAfter, want int64
	}{{"a", index.Never, 60_000}, {"a", 500, 500}, {"kept", index.Never, index.Never}, {"kept", 90_000, 90_000}} {
		text, tickets := issue(1, func(is *ticket.Issuer, res *stored.Resource) { is.NotAfter, res.Key = row.notAfter, site+row.name })
		check(t, tickets[0].Until == row.want, "%v: %s", row, text)
	}
}

func TestRevokingOneTicketVoidsTheFile(t *testing.T) {
	text, _ := issue(5, asItIs)
	for name, row := range map[string]struct {
		revoke func(*ticket.File)
		void   bool
	}{
		"before it is read": {func(f *ticket.File) { f.Revoke(site + "0") }, true},
		"another key":       {func(f *ticket.File) { f.Read(); f.Revoke(site + "0") }, false},
		"one of its keys":   {func(f *ticket.File) { f.Read(); f.Revoke(site + "4") }, true},
		"by its end":        {func(f *ticket.File) { f.Read(); f.RevokeIf(func(_ string, until int64) bool { return until > 60_003 }) }, true},
	} {
		testkit.InDir(t, func(t *testing.T, root disk.Dir, files *testkit.FS) {
			earlier, f := ticket.File{Root: root}, ticket.File{Root: root}
			earlier.Read()
			check(t, earlier.Write(text) == nil, "not written")
			row.revoke(&f)
			check(t, f.Void() == row.void && f.Withdraw() == nil && (files.Snapshot()["root/tickets"] == nil) == row.void, "%s: void is %v", name, f.Void())
		})
	}
}

func TestAFailedWriteLeavesNoTickets(t *testing.T) {
	testkit.InDir(t, func(t *testing.T, root disk.Dir, files *testkit.FS) {
		f := ticket.File{Root: root}
		f.Read()
		first, _ := issue(1, asItIs)
		second, _ := issue(2, asItIs)
		check(t, f.Write(first) == nil, "not written")
		files.Fail = func(op, _ string) error { return map[bool]error{true: syscall.EIO}[op == "write"] }
		check(t, f.Write(second) == nil && files.Snapshot()["root/tickets"] == nil, "the old tickets are left")
	})
}
