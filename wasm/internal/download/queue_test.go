package download

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// step runs one command of a script. Each file takes a second, and they go one at a time.
func (r *rig) step(id string, req Request, command string) {
	verb, name, _ := strings.Cut(command, " ")
	switch verb {
	case "wait":
		d, _ := time.ParseDuration(name)
		r.Sleep(d)
	case "again":
		r.Check(r.add(req) == id, "the same set has another id")
	case "restart":
		r.q.Close()
		r.open()
	case "offline", "online":
		r.Net.Offline = verb == "offline"
		r.q.Wake()
		r.Fills.Wake()
	case "403", "404", "410", "503", "200":
		status := map[string]int{"403": 403, "404": 404, "410": 410, "503": 503}[verb]
		r.Change(site+name, func(f *testkit.File) { f.Status = status })
	case "unpin":
		r.q.Unpin(site + name)
	case "delete":
		r.q.Deleted(func(key string) bool { return key == site+name })
		r.Check(r.q.Scrub() == nil && !r.journalHas(site+name), "%s is still in the journal", name)
	default:
		_, err := r.q.Control(id, verb)
		r.Check(err == nil, "%s: %v", verb, err)
	}
}

func TestScripts(t *testing.T) {
	for _, row := range []struct{ items, script, want, pinned string }{
		{"a b", "wait 500ms", "running pending pending", ""},
		{"a b", "", "completed written written", "a b"},
		{"a b", "pause", "paused pending pending", ""},
		{"a b", "pause, restart", "paused pending pending", ""},
		{"a b", "pause, restart, resume", "completed written written", "a b"},
		{"a b", "pause, again", "completed written written", "a b"},
		{"a b", "pause, cancel, resume, restart", "cancelled pending pending", ""},
		{"a b", "wait 1m, cancel", "completed written written", "a b"},
		{"a b", "unpin a, restart", "completed written written", "b"},
		{"a b", "offline", "running pending pending", ""},
		{"a b", "offline, wait 1h, online", "completed written written", "a b"},
		{"a b", "404 b", "failed written failed", "a"},
		{"a b", "503 b, wait 10s, 200 b", "completed written written", "a b"},
		{"a b", "403 a, wait 500ms, 200 a, again", "completed written written", "a b"},
		{"a b", "delete b", "failed written failed", "a"},
		{"a b", "pause, delete b, restart, resume", "failed written failed", "a"},
		{"a b", "pause, delete b, restart, again", "completed written written", "a b"},
		{"a b", "pause, delete a, delete b", "cancelled failed failed", ""},
		{"a b", "wait 1m, delete a", "completed written written", "a b"},
		{"film a", "wait 2500ms, restart", "completed written written", "a"},
		{"film a", "wait 2500ms, pause, again", "completed written written", "a"},
		{"film a", "delete film/3", "failed failed written", "a"},
		{"film", "404 film/2, wait 30s, 200 film/2", "completed written", ""},
		{"film", "404 film/2", "failed failed", ""},
		{"film", "410 film/2, wait 5s, 200 film/2", "failed failed", ""},
	} {
		t.Run(row.items+": "+row.script, func(t *testing.T) {
			run(t, func(r *rig) {
				req := request(strings.Fields(row.items)...)
				id := r.add(req)
				for command := range strings.SplitSeq(row.script, ", ") {
					if command != "" {
						r.step(id, req, command)
					}
				}
				if !strings.HasSuffix(row.script, "ms") {
					r.Sleep(10 * time.Minute)
				}
				r.Check(r.summary(id) == row.want, "it is %s", r.summary(id))
				pinned := r.Store.Pins.Of(userdata.Owner{Kind: userdata.User})
				slices.Sort(pinned)
				r.Check(strings.ReplaceAll(strings.Join(pinned, " "), site, "") == row.pinned, "the user pins %v", pinned)
				r.Check(!r.q.find(id).is(final) || len(r.q.claims.byKey) == 0, "it still claims %v", r.q.claims.byKey)
			})
		})
	}
}

func TestLeavingTheBrowsersFetch(t *testing.T) {
	for action, want := range map[string]struct {
		state   State
		aborted int
	}{"pause": {Paused, 1}, "cancel": {Cancelled, 1}, "resume": {Running, 0}, "foreground": {Completed, 0}} {
		run(t, func(r *rig) {
			req := request("a")
			req.Background = true
			id := r.add(req)
			r.Check(r.status(id).Background, "it was not left to the browser")
			r.step(id, req, action)
			r.Check(r.aborted == want.aborted, "%s: %d fetches were ended when it returned", action, r.aborted)
			r.Sleep(time.Minute)
			r.Check(r.status(id).State == want.state, "%s: it is %s", action, r.summary(id))
		})
	}
}

func TestACompletionKeepsToItsPlayersWindow(t *testing.T) {
	for _, row := range []struct {
		window      manifest.Stretch
		first, then string
	}{
		{title.Always, "film/0 film/1 film/2 film/3", ""},
		{manifest.Stretch{Start: 3, End: 6}, "film/1 film/2", " film/3 film/0"},
		{manifest.Stretch{Start: 4, End: title.Always.End}, "film/2 film/3 film/0 film/1", ""},
		{manifest.Stretch{}, "", "film/0 film/1 film/2 film/3"},
	} {
		run(t, func(r *rig) {
			r.q.Follow(site+"film", row.window)
			r.q.Complete(site+"film", []string{"v"})
			r.Sleep(time.Minute)
			r.Check(r.asked() == row.first, "in %v it asks for %s", row.window, r.asked())
			r.q.Follow(site+"film", title.Always)
			r.Sleep(time.Minute)
			r.Check(r.asked() == row.first+row.then && len(r.q.downloads) == 0, "after %v it has asked for %s", row.window, r.asked())
		})
	}
}

func TestAListedSegmentIsTriedWithinMaxAttempts(t *testing.T) {
	for missing, want := range map[int]string{2: "completed written", 3: "failed failed"} {
		run(t, func(r *rig) {
			r.Change(site+"film/1", func(f *testkit.File) {
				f.Script = func(nth int, _ origin.Request, f *testkit.File) {
					if nth < missing {
						f.Status = 404
					}
				}
			})
			req := request("film")
			req.MaxAttempts = 3
			id := r.add(req)
			r.Sleep(time.Minute)
			r.Check(r.summary(id) == want && len(r.Requests(site+"film/1")) == 3, "%s after %s", r.summary(id), r.asked())
		})
	}
}

func TestBadItemsNameTheirOption(t *testing.T) {
	const url = site + "a"
	for option, item := range map[string]Item{
		"`startSeconds`": {URL: url, StartSeconds: new(-1.0)},
		"`endSeconds`":   {URL: url, StartSeconds: new(5.0), EndSeconds: new(5.0)},
		"`url`":          {URL: url, MaxHeight: new(720)},
		"`sha256`":       {URL: url, SHA256: "abc"},
		"`size`":         {URL: url, Size: new(int64(-1))},
		"`ranges`":       {URL: url, Ranges: &span.Set{{Start: 5, End: 5}}},
		"`manifest`":     {Manifest: url, Size: new(int64(1))},
		"`maxHeight`":    {Manifest: url, MaxHeight: new(0)},
		"`maxBandwidth`": {Manifest: url, MaxBandwidth: new(int64(0))},
		"`audio`":        {Manifest: url, Audio: new(make([]string, 101))},
	} {
		if _, err := item.check(nil); !fault.Is(err, fault.InvalidArgument) || !strings.HasPrefix(err.Error(), option) {
			t.Errorf("%s: %v", option, err)
		}
	}
}

func TestALongListMakesWayForALaterDownload(t *testing.T) {
	run(t, func(r *rig) {
		var names []string
		for i := range manyFiles + 1 {
			names = append(names, fmt.Sprint("tile", i))
			r.Put(site+names[i], i, 10)
		}
		id := r.add(request(names...))
		r.Sleep(time.Minute)
		r.step(id, Request{}, "restart")
		r.Check(r.status(id).State == Completed && len(r.status(id).Files) == len(names), "it is %s", r.summary(id))
		r.add(request("a"))
		r.Check(r.q.Scrub() == nil && !r.journalHas("tile"), "the journal lists its files")
	})
}

func TestAnArchiveOfFormat2IsReadAndRemoved(t *testing.T) {
	run(t, func(r *rig) {
		const id = IDPrefix + "old"
		r.q.Close()
		archive := record.NewWriter()
		encodeItems(archive, []item{&file{part: part{job: job{url: site + "a", state: jobWritten}}}})
		slots := record.Slots{Files: r.Store.Records, Name: "downloads"}
		r.Check(r.Store.Records.WriteFile(id, archive.Seal()) == nil && slots.Save(func(w *record.Writer) {
			w.Len(1)
			w.Text(id, "completed")
			w.Int(0, defaultAttempts, time.Now().Unix())
			w.Bool(true, true, false, false, true)
			w.Int(0, 0)
		}) == nil, "it cannot be written")
		r.open()
		r.step(id, Request{}, "restart")
		_, err := r.Store.Records.ReadFile(id)
		r.Check(r.summary(id) == "completed written" && err != nil, "it is %s, and reading its archive gives %v", r.summary(id), err)
	})
}
