package cache_test

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

const nobody, ann, bob = "", "ann", "bob"

// keyOf is accountKey in sw/account.ts.
func keyOf(name string) string {
	if name == nobody {
		return ""
	}
	sum := sha256.Sum256([]byte(`"` + name + `"`))
	return hex.EncodeToString(sum[:12])
}

// asPagesSee takes a value through the boundary's JSON.
func asPagesSee(value any, account string) any {
	if account == "" || value == nil {
		return value
	}
	if items, ok := value.([]jsontext.Raw); ok {
		for i, item := range items {
			items[i] = jsontext.Raw(cache.JSON(item, account))
		}
		return items
	}
	seen := reflect.New(reflect.TypeOf(value))
	if err := json.Unmarshal([]byte(cache.JSON(value, account)), seen.Interface()); err != nil {
		panic(err)
	}
	if v := seen.Elem(); v.Kind() == reflect.Slice && v.Len() == 0 {
		v.SetZero()
	}
	return seen.Elem().Interface()
}

// atOrigin gives each login files of its own for the URLs under /own/.
func (r *rig) atOrigin(url string) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.Replace(url, site+"/own/", site+"/own-"+r.login+"/", 1)
}

func (r *rig) signIn(name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.login, r.options.Account, r.events = name, keyOf(name), nil
}

// switchTo does what sw/runtime.ts does at a switch, and then the app at its sign-in.
func (r *rig) switchTo(name string) {
	synctest.Wait()
	r.cache.Leave()
	r.dead.Store(true)
	r.signIn(name)
	r.startCache()
}

func (r *rig) accounts() map[string]cache.AccountSums {
	found := map[string]cache.AccountSums{}
	for _, sums := range r.call("accounts", cache.Params{}).([]cache.AccountSums) {
		names := map[string]string{keyOf(ann): ann, keyOf(bob): bob}
		found[cmp.Or(names[sums.Account], sums.Account)] = sums
	}
	return found
}

func (r *rig) usedByOthers() (n int64) {
	for _, sums := range r.accounts() {
		if sums.Account != r.options.Account {
			n += sums.UsedBytes
		}
	}
	return n
}

func (r *rig) removeAccount(name string) { r.call("removeAccount", cache.Params{Account: keyOf(name)}) }

func (r *rig) share(include ...string) {
	r.withSecondFolder(include...)
	r.options.Folders[0].Shared = true
	r.kill()
}

// everythingShown is all that the calls tell of the paths, and every event so far.
func (r *rig) everythingShown(paths ...string) string {
	var shown []any
	for _, method := range []string{"list", "titles", "downloads", "listSaved", "stats", "waits"} {
		shown = append(shown, r.call(method, cache.Params{}))
	}
	for _, path := range paths {
		shown = append(shown, r.on("get", path), r.on("times", path), r.on("position", path), r.has(path))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return cache.JSON(append(shown, r.events), "")
}

// fillUp gives the current account one of each kind of thing, and returns their paths.
func (r *rig) fillUp() []string {
	r.putTitle(3, "")
	r.downloadTitle(titleItem(film))
	r.putAll(3*kib, "/secret-saved.mp4", "/secret-paused.mp4")
	r.keep("/secret-read.mp4", 2*mib)
	r.on("pin", "/secret-pin.mp4")
	r.saveWhole(lesson("secret-lesson", "/secret-saved.mp4"))
	r.call("savePosition", cache.Params{URL: site + "/secret-read.mp4", Seconds: 61})
	r.setDown(true, "/secret-paused.mp4")
	r.control(r.download(download.Request{Items: []download.Item{{URL: site + "/secret-paused.mp4"}}}), "pause")
	r.rest()
	return []string{film, "/key.bin", "/secret-saved.mp4", "/secret-read.mp4", "/secret-pin.mp4", "/secret-paused.mp4"}
}

func (r *rig) wantFilledUp() {
	r.Helper()
	r.connect(fill.Connection{Offline: true})
	r.check(r.has(film) && r.entry("/key.bin").Pinned, "the title is not whole and pinned: %+v", r.titles())
	r.check(r.has("/secret-read.mp4") && r.on("position", "/secret-read.mp4") == 61.0, "%+v", r.entry("/secret-read.mp4"))
	r.wantList("secret-lesson:completed")
	r.wantLinks(film, "en high")
	r.check(len(r.call("downloads", cache.Params{}).([]download.Status)) == 1, "the paused download is gone")
	r.check(!strings.Contains(r.everythingShown(film), `\u000a`), "a key is shown: %s", r.everythingShown(film))
	r.connect(fill.Connection{})
}

func TestAnAccountSeesAndChangesNothingOfAnothers(t *testing.T) {
	for _, pair := range [][2]string{{ann, bob}, {nobody, ann}, {ann, nobody}} {
		run(t, func(r *rig) {
			r.switchTo(pair[1])
			empty := r.everythingShown(film, film, film, film, film, film)
			r.switchTo(pair[0])
			paths := r.fillUp()
			own := r.stats()

			r.switchTo(pair[1])
			r.check(r.everythingShown(paths...) == empty, "%q is shown %s", pair[1], r.everythingShown(paths...))
			sums := r.accounts()
			r.check(len(sums) == 1 && sums[pair[0]].UsedBytes == own.UsedBytes && sums[pair[0]].PinnedBytes == own.PinnedBytes, "%+v, not %+v", sums, own)
			r.everyFile(func(f *testkit.File) { f.Status = 403 })
			for _, path := range paths {
				r.check(r.get(path, "").Status != 200 && r.on("explain", path).([]cache.Explanation)[0].Reason == "not-stored", "%s is served", path)
				r.on("unpin", path)
				r.check(r.on("delete", path) == false, "%s was there to delete", path)
			}
			r.check(!r.unsave("secret-lesson"), "it was there to unsave")
			r.call("clear", cache.Params{Folder: new("media")})
			r.call("clear", cache.Params{})
			r.rest()

			r.switchTo(pair[0])
			r.wantFilledUp()
			r.check(len(r.accounts()) == 1, "an account that has nothing is listed: %+v", r.accounts())
		})
	}
}

func TestRemovingAnAccountLeavesNoTraceOfItAndAllOfTheOthers(t *testing.T) {
	for _, pair := range [][2]string{{ann, bob}, {nobody, ann}, {ann, nobody}, {ann, ann}} {
		run(t, func(r *rig) {
			r.switchTo("ed")
			kept := r.keep("/own/a.mp4", 2*kib)
			r.switchTo(pair[0])
			r.fillUp()
			r.switchTo(pair[1])
			r.removeAccount(pair[0])
			r.wantNoFileNames("secret")
			r.wantNoFileNames("/film/")
			r.switchTo("ed")
			r.check(len(r.accounts()) == 1, "%+v", r.accounts())
			r.check(r.has("/own/a.mp4"), "another account's file went")
			r.want(r.get("/own/a.mp4", ""), 200, kept)
			r.wantUsageOnDisk()
			for name := range r.fs.Snapshot() {
				r.check(!strings.Contains(name, keyOf(ann)+"@"), "%s is left", name)
			}
		})
	}
}

func TestADownloadWaitsForItsAccountAndKeepsItsBytes(t *testing.T) {
	run(t, func(r *rig) {
		r.Rate = 100 * kib
		r.switchTo(ann)
		r.keep("/own/loose.mp4", 100*kib)
		data := r.put("/own/a.mp4", 600*kib)
		id := r.download(download.Request{Items: []download.Item{{URL: site + "/own/a.mp4"}}})
		time.Sleep(4 * time.Second)

		r.switchTo(bob)
		synctest.Wait()
		sent, open := r.Traffic(site + "/own-ann/a.mp4")
		r.check(open == 0 && 0 < sent && sent < 600*kib, "%d requests are open after %d bytes", open, sent)
		r.check(r.call("ping", cache.Params{IDs: []string{id}}).([]download.Status) == nil, "the download is known")
		for _, path := range []string{"/own/1.mp4", "/own/2.mp4"} {
			r.keep(path, 280*kib)
		}
		r.wantComplete(true, "/own/1.mp4", "/own/2.mp4")
		r.check(r.heard(event.Evicted, "budget") == nil && r.accounts()[ann].PinnedBytes > 300*kib, "%+v", r.accounts())
		r.check(r.accounts()[ann].UsedBytes < 480*kib && r.Requests(site+"/own-bob/a.mp4") == nil, "%+v", r.accounts())

		for size, blamed := range map[int]bool{800 * kib: true, 2 * mib: false} {
			r.put("/own/large.mp4", size)
			large := r.download(download.Request{Items: []download.Item{{URL: site + "/own/large.mp4"}}})
			r.rest()
			failure := r.wantState(large, download.Failed).Files[0].Error
			r.check(failure.Code == fault.InsufficientSpace && strings.Contains(failure.Message, "other accounts") == blamed, "%v", failure)
		}

		r.switchTo(ann)
		r.call("ping", cache.Params{})
		r.rest()
		r.wantState(id, download.Completed)
		r.want(r.get("/own/a.mp4", ""), 200, data)
		r.check(r.sent("/own/a.mp4") < 640*kib, "%d bytes were fetched", r.sent("/own/a.mp4"))
		r.on("unpin", "/own/a.mp4")
		r.check(r.stats().PinnedBytes == 0, "a pin is left: %+v", r.stats())
	}, withBudget(1000*kib))
}

func TestASharedFolderIsEverybodysAndEachKeepsTheirOwnItems(t *testing.T) {
	run(t, func(r *rig) {
		earlier := r.keep("/public/earlier.mp4", 2*kib)
		r.share("/public/*", "/film/*", "/key.bin")
		r.putTitle(3, "")
		r.put("/public/a.mp4", 2*kib)
		r.switchTo(ann)
		r.saveWhole(lesson("same-id", "/public/a.mp4", film))
		r.call("savePosition", cache.Params{URL: site + "/public/a.mp4", Seconds: 5})

		r.switchTo(bob)
		r.everyFile(func(f *testkit.File) { f.Down = true })
		r.want(r.get("/public/earlier.mp4", ""), 200, earlier)
		r.check(r.has(film) && r.has("/public/a.mp4") && r.on("position", "/public/a.mp4") == 0.0 && len(r.allSaved()) == 0, "%s", r.everythingShown())
		r.check(r.accounts()[ann].UsedBytes == 0 && r.accounts()[nobody].UsedBytes == 0 && r.stats().UsedBytes > 0, "%+v", r.accounts())
		r.everyFile(func(f *testkit.File) { f.Down = false })
		r.saveWhole(lesson("same-id", "/public/a.mp4", film))
		r.unsave("same-id")
		r.on("unpin", "/public/a.mp4")
		r.call("clear", cache.Params{})
		r.check(r.has("/public/earlier.mp4"), "clear() took a shared file")

		r.switchTo(ann)
		r.wantList("same-id:completed")
		r.check(r.entry("/public/a.mp4").Pinned && r.entry("/key.bin").Pinned && r.has(film), "%s", r.everythingShown())

		r.switchTo(bob)
		r.removeAccount(ann)
		r.check(r.has(film) && r.stats().PinnedBytes == 0, "%+v", r.stats())
		r.wantNoFileNames("same-id")
		r.call("clear", cache.Params{Folder: new("other")})
		r.wantNothingStored()
	})
}

func TestEachAccountHasItsOwnCustomKeysAndPatternPins(t *testing.T) {
	run(t, func(r *rig) {
		r.switchTo(ann)
		data := r.put("/own/a.mp4", 2*kib)
		r.want(r.get("/own/a.mp4?token=ann", ""), 200, data)
		r.keep("/pinned/b.mp4", 2*kib)

		r.switchTo(bob)
		r.check(r.accounts()[ann].PinnedBytes > 2*kib && r.accounts()[ann].PinnedBytes < 4*kib, "%+v", r.accounts())
		r.check(r.on("get", "/keys/own/a.mp4") == (*cache.Entry)(nil), "another's key is known")
		other := r.put("/own/a.mp4", 3*kib)
		r.want(r.get("/own/a.mp4?token=bob", ""), 200, other)

		r.switchTo(ann)
		r.setDown(true, "/own/a.mp4")
		r.want(r.get("/own/a.mp4?token=new", ""), 200, data)
		urls := []string{}
		for _, entry := range r.call("list", cache.Params{}).([]cache.Entry) {
			urls = append(urls, entry.URL)
		}
		r.check(slices.Equal(urls, []string{site + "/keys/own/a.mp4", site + "/keys/pinned/b.mp4"}), "%v", urls)
	}, func(_ *cache.Options, f *route.Folder) {
		f.CacheKey = func(url string) (string, error) {
			url, _, _ = strings.Cut(url, "?")
			return strings.Replace(url, site, site+"/keys", 1), nil
		}
	})
}
