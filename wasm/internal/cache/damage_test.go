package cache_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"path"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

func TestDamageIsAMiss(t *testing.T) {
	edit := func(change func([]byte) []byte) func(testkit.Disk, string) {
		return func(disk testkit.Disk, name string) {
			disk[name] = &fstest.MapFile{Data: change(slices.Clone(disk[name].Data))}
		}
	}
	harms := map[string]func(disk testkit.Disk, span string){
		"missing":    func(disk testkit.Disk, name string) { delete(disk, name) },
		"empty":      edit(func([]byte) []byte { return nil }),
		"short":      edit(func(data []byte) []byte { return data[1:] }),
		"bad footer": edit(func(data []byte) []byte { return bytes.Replace(data, []byte(`"offset":`), []byte(`"offset";`), 1) }),
		"other url":  edit(func(data []byte) []byte { return bytes.Replace(data, []byte(`/a.mp4`), []byte(`/b.mp4`), 1) }),
		"wiped":      func(disk testkit.Disk, _ string) { clear(disk) },
	}
	for name, harm := range harms {
		for _, restart := range []bool{false, true} {
			for _, ranges := range []string{"0-99", "0-"} {
				t.Run(fmt.Sprint(name, restart, ranges), func(t *testing.T) {
					run(t, func(r *rig) {
						r.on("pin", "/a.mp4")
						data := r.keep("/a.mp4", 3*mib)
						names, _ := resourceFiles(r.fs.Snapshot())
						r.fs.Locked(func(disk testkit.Disk) { harm(disk, names[0]) })
						if restart {
							r.kill()
						}
						r.want(r.get("/a.mp4", ranges), 206, data[:map[string]int{"0-99": 100, "0-": len(data)}[ranges]])
						r.rest()
						r.kill()
						r.change("/a.mp4", func(f *testkit.File) { f.Down = true })
						r.want(r.get("/a.mp4", ""), 200, data)
						r.check(r.entry("/a.mp4").Pinned == (name != "wiped" || !restart), "the pin was lost")
						r.wantUsageOnDisk()
					})
				})
			}
		}
	}
}

func TestALostCatalogIsRebuilt(t *testing.T) {
	for _, catalog := range []*fstest.MapFile{nil, {}, {Data: []byte("ORC\x01 not a catalog")}} {
		run(t, func(r *rig) {
			r.keep("/a.mp4", 3*mib)
			r.keep("/empty.bin", 0)
			before := r.call("list", cache.Params{}).([]cache.Entry)
			disk := r.fs.Snapshot()
			if disk[store.Root+"/catalog"] = catalog; catalog == nil {
				delete(disk, store.Root+"/catalog")
			}
			r.boot(disk)
			after := r.call("list", cache.Params{}).([]cache.Entry)
			r.check(len(after) == 2, "got %v", after)
			for i := range after {
				after[i].LastAccessed = before[i].LastAccessed
			}
			r.check(reflect.DeepEqual(before, after), "got %v, want %v", after, before)
			r.wantUsageOnDisk()
		})
	}
}

func TestTheFirstHitOpensOnlyItsOwnFolderAndQuestionsOpenNone(t *testing.T) {
	run(t, func(r *rig) {
		var urls []string
		var data []byte
		for i := range 20 {
			data = r.keep(fmt.Sprintf("/%d.mp4", i), kib)
			urls = append(urls, fmt.Sprintf("%s/%d.mp4", site, i))
		}
		folders := func() map[string]bool {
			opened := map[string]bool{}
			r.fs.Locked(func(testkit.Disk) {
				for _, name := range r.fs.Opened {
					if parts := strings.Split(name, "/"); len(parts) > 1 && !strings.HasPrefix(parts[1], "saved.") { // it tells what has expired
						opened[parts[1]] = true
					}
				}
			})
			return opened
		}
		r.kill()
		r.want(r.get("/19.mp4", ""), 200, data)
		r.check(len(folders()) == 1, "it opened %v", folders())
		r.kill()
		r.check(!slices.Contains(r.call("available", cache.Params{URLs: urls}).([]bool), false), "some are not available")
		for name := range folders() {
			r.check(len(name) < 64, "a resource's folder was opened")
		}
	})
}

func TestTheSweepRemovesWhatIsOfNoUse(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/a.mp4", kib)
		stale := r.fs.Snapshot()
		r.on("delete", "/a.mp4")
		r.keep("/a.mp4", kib)
		disk := r.fs.Snapshot()
		want, _ := resourceFiles(disk)
		old, _ := resourceFiles(stale)
		disk[old[0]] = stale[old[0]]
		for _, name := range []string{want[0] + ".crswap", path.Dir(want[0]) + "/junk", store.Root + "/catalog.crswap", store.Root + "/" + strings.Repeat("0", 64) + "/f1-1-0-5-99.span"} {
			disk[name] = &fstest.MapFile{Data: []byte("x")}
		}
		time.Sleep(25 * time.Hour)
		r.boot(disk)
		r.call("hello", cache.Params{})
		r.rest()
		got, _ := resourceFiles(r.fs.Snapshot())
		r.check(slices.Equal(got, want) && r.fs.Snapshot()[store.Root+"/catalog.crswap"] == nil, "the disk has %v", got)
	})
}

func TestANewerFormatIsLeftAlone(t *testing.T) {
	for name, upgrade := range map[string]func(disk testkit.Disk, span string){
		"store": func(disk testkit.Disk, span string) {
			disk[store.Root+"/format"] = &fstest.MapFile{Data: fmt.Append(nil, footer.Format+1)}
			delete(disk, span)
		},
		"name": func(disk testkit.Disk, span string) {
			disk[fmt.Sprintf("%s/f%d-new.thing", path.Dir(span), footer.Format+1)] = &fstest.MapFile{}
		},
		"footer": func(disk testkit.Disk, span string) {
			disk[span] = &fstest.MapFile{Data: bytes.Replace(disk[span].Data, fmt.Append(nil, `"format":`, footer.Format), fmt.Append(nil, `"format":`, footer.Format+1), 1)}
		},
	} {
		run(t, func(r *rig) {
			data := r.keep("/a.mp4", kib)
			disk := r.fs.Snapshot()
			names, _ := resourceFiles(disk)
			upgrade(disk, names[0])
			names, _ = resourceFiles(disk)
			r.boot(disk)
			r.want(r.get("/a.mp4", ""), 200, data)
			time.Sleep(25 * time.Hour)
			r.boot(r.fs.Snapshot())
			_, _, _ = r.cache.Call("hello", cache.Params{}.Decode)
			r.rest()
			r.want(r.get("/a.mp4", ""), 200, data)
			r.rest()
			r.wantEvent(event.Skipped, "newer-format")
			after := r.fs.Snapshot()
			got, _ := resourceFiles(after)
			r.check(slices.Equal(got, names), "%s: the disk has %v", name, got)
			if name == "store" {
				r.check(maps.Equal(after, disk) && strings.Contains(r.stats().StorageOff, "newer version"), "stats: %+v", r.stats())
			}
		})
	}
}

func TestAnyFailureOfStorageFallsBackToTheNetwork(t *testing.T) {
	for _, failing := range []string{"list", "open", "read", "write", "mkdir", "remove"} {
		run(t, func(r *rig) {
			a, b := r.keep("/pinned/a.mp4", 100*kib), r.put("/b.mp4", 5*mib)
			r.kill()
			r.fs.Fail = func(op, _ string) error { return map[bool]error{true: syscall.EIO}[op == failing] }
			for range 2 {
				r.want(r.get("/pinned/a.mp4", ""), 200, a)
				r.want(r.get("/b.mp4", ""), 200, b)
				time.Sleep(time.Hour)
			}
			r.check(r.sent("/b.mp4") < 150*mib && r.workState() == "idle", "%s: %d MiB were fetched", failing, r.sent("/b.mp4")/mib)
			if failing == "write" {
				r.wantEvent(event.WriteFailed, "storage")
			}
			r.kill()
			r.wantComplete(true, "/pinned/a.mp4")
		})
	}
}

func TestAStreamGoesOnAfterADeleteOrAHandover(t *testing.T) {
	for _, interrupt := range []func(*rig){func(r *rig) { r.on("delete", "/a.mp4") }, func(r *rig) { r.cache.Close() }} {
		run(t, func(r *rig) {
			data := r.put("/a.mp4", 30*mib)
			open := r.open("/a.mp4", "").read(mib)
			interrupt(r)
			_, before := resourceFiles(r.fs.Snapshot())
			r.want(open.read(math.MaxInt), 200, data)
			r.rest()
			_, after := resourceFiles(r.fs.Snapshot())
			r.check(after <= before, "%d bytes were stored afterwards", after-before)
		})
	}
}

func legacyFile(body []byte, metadata map[string]any) *fstest.MapFile {
	text, _ := json.Marshal(metadata)
	return &fstest.MapFile{Data: binary.LittleEndian.AppendUint32(slices.Concat(body, text), uint32(len(text)))}
}

func TestLegacyFilesAreMovedIn(t *testing.T) {
	name := func(url string) string { return fmt.Sprintf(".opfs-serve-range/%x", sha256.Sum256([]byte(url))) }
	body := testkit.Content(1, 300*kib)
	legacy := testkit.Disk{}
	for url, extra := range map[string]map[string]any{
		site + "/a.mp4?sig=1": {"type": "video/mp4", "etag": `"x"`, "evictable": false, "lastAccessed": 1.7e12, "folderName": "old"},
		"/b.mp4":              {"etag": "bad\nvalue"},
		site + "/short.mp4":   {"size": len(body) + 1},
		site + "/other.txt":   {},
	} {
		metadata := map[string]any{"url": url, "size": len(body)}
		maps.Copy(metadata, extra)
		legacy[name(url)] = legacyFile(body, metadata)
	}
	run(t, func(r *rig) {
		r.boot(legacy)
		var cuts []testkit.Disk
		r.fs.BeforeChange = func(_ string, state testkit.Disk) { cuts = append(cuts, state) }
		r.want(r.get("/a.mp4?sig=2", ""), 200, body)
		r.rest()
		for _, disk := range append(cuts, r.fs.Snapshot()) {
			r.boot(disk)
			r.want(r.get("/b.mp4", ""), 200, body)
			a := r.entry("/a.mp4")
			r.check(a.Complete && a.Pinned && a.ETag == `"x"` && a.Folder == "media" && !r.entry("/b.mp4").Pinned, "got %+v", a)
			r.rest()
			r.wantUsageOnDisk()
			after := r.fs.Snapshot()
			left, _ := after.ReadDir(".opfs-serve-range")
			r.check(len(left) == 2 && after[name(site+"/other.txt")] != nil, "%d files are left", len(left))
			moved, _ := resourceFiles(after)
			r.check(len(moved) == 2 && slices.Contains(slices.Collect(maps.Values(legacy)), after[moved[0]]), "they were not moved: %v", moved)
		}
	}, func(o *cache.Options, f *route.Folder) { o.ImportLegacy, f.IgnoreSearch = true, true })
}

func TestALockedFileDoesNotHoldUpEveryWrite(t *testing.T) {
	run(t, func(r *rig) {
		r.keep("/a.mp4", kib)
		locked, _ := resourceFiles(r.fs.Snapshot())
		var tries atomic.Int32
		var unlocked atomic.Bool
		r.fs.Locked(func(testkit.Disk) {
			r.fs.Fail = func(op, name string) error {
				if op != "remove" || name != locked[0] || unlocked.Load() {
					return nil
				}
				tries.Add(1)
				return syscall.EBUSY
			}
		})
		_, _, err := r.cache.Call("delete", cache.Params{URL: site + "/a.mp4"}.Decode)
		r.check(fault.Is(err, fault.Storage), "delete answered %v", err)
		for i := range 20 {
			name := fmt.Sprintf("/%d.mp4", i)
			r.wantRange(name, r.put(name, kib), 0, kib)
			synctest.Wait()
			r.wantComplete(true, name)
		}
		r.check(tries.Load() == 1, "its removal was tried %d times", tries.Load())
		unlocked.Store(true)
		r.on("delete", "/a.mp4")
		r.check(r.fs.Snapshot()[locked[0]] == nil, "it is still there")
		r.wantUsageOnDisk()
	})
}

func TestABodyOfManyFilesFollowsTheirChanges(t *testing.T) {
	run(t, func(r *rig) {
		data := r.keep("/a.mp4", 3*mib)
		r.on("pin", "/a.mp4")
		r.wantRange("/a.mp4", data, mib/3, 3*mib)
		r.wantRange("/a.mp4", data, 0, 3*mib)
		r.wantRange("/a.mp4", data, mib/2, 3*mib-5)
		names, _ := resourceFiles(r.fs.Snapshot())
		r.check(len(names) >= 6, "there are only %d files", len(names))

		r.fs.Locked(func(disk testkit.Disk) { disk[names[1]] = new(*disk[names[1]]) })
		r.wantRange("/a.mp4", data, 0, 3*mib)
		r.check(r.sent("/a.mp4") == 3*mib, "a file that was only written again was fetched")

		r.fs.Locked(func(disk testkit.Disk) { delete(disk, names[2]) })
		for range 2 {
			r.wantRange("/a.mp4", data, 0, 3*mib)
			r.rest()
		}
	}, withBudget(8*mib))
}
