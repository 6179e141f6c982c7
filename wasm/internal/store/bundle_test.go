package store

import (
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

// changes returns each change that act makes to the disk.
func (r *rig) changes(act func()) (ops []string) {
	r.fs.Locked(func(testkit.Disk) { r.fs.BeforeChange = func(op string, _ testkit.Disk) { ops = append(ops, op) } })
	act()
	r.fs.Locked(func(testkit.Disk) { r.fs.BeforeChange = nil })
	return slices.Compact(ops)
}

func TestSmallFilesShareOneAndLeaveItWithoutTrace(t *testing.T) {
	run(t, 0, func(r *rig) {
		all := keys("a", 1, 41)
		r.must(errors.Join(r.download("1", 1000, all...)...))
		r.pin(all...)
		names, _ := bodyFiles(r.fs.Snapshot())
		r.check(len(names) == 1, "the files are %v", names)
		r.restart()

		r.must(r.remove(all[0], all[17]))
		r.check(holder(r.fs.Snapshot(), mention(all[17])+"1") == "", "its bytes are still there")
		r.must(errors.Join(r.Pins.Scrub(), r.Flush()))
		for _, key := range []string{mention(all[0]), all[17]} {
			r.check(holder(r.fs.Snapshot(), key) == "", "%s tells of %s", holder(r.fs.Snapshot(), key), key)
		}
		r.wantServed("1", all[1:17]...)
		r.wantAccounts()

		ops := r.changes(func() { r.must(r.remove(all...)) })
		r.check(len(ops) <= 3, "removing all took %v", ops)
		r.must(errors.Join(r.Pins.Scrub(), r.Flush()))
		r.check(r.Used() == 0 && holder(r.fs.Snapshot(), "app.test") == "", "%s is left", holder(r.fs.Snapshot(), "app.test"))
	})
}

func TestAFileWaitsForOthersOnlyWhileTheyAreExpected(t *testing.T) {
	run(t, 0, func(r *rig) {
		r.turn.NewAlarm(func() { r.Expect(true) }).Within(5 * time.Millisecond)
		began := time.Now()
		r.download("1", 10, keys("a", 0, 1)...)
		r.check(time.Since(began) < 100*time.Millisecond, "it waited %v", time.Since(began))

		began = time.Now()
		v := r.Index.Begin("https://app.test/b", "media", r.Current(keys("a", 0, 1)[0]).Representation, false)
		r.Index.SetNeed(v.Resource.Key, Needed)
		r.Expect(true)
		r.must(r.Put(v, span.Range{End: 10}, []blob.Blob{make(blob.Bytes, 10)}, false))
		r.check(time.Since(began).Round(time.Second/2) == lingerAtMost, "it waited %v", time.Since(began))
	})
}

func TestManyDirectoriesGoWithOneMarker(t *testing.T) {
	run(t, 0, func(r *rig) {
		all := keys("a", 1, 10)
		for _, key := range all {
			r.download("1", 10, key)
		}
		r.restart()
		ops := strings.Join(r.changes(func() { r.must(r.remove(all...)) }), " ")
		r.check(strings.Count(ops, markerSuffix) == 1 && r.Used() == 0, "it took %s", ops)
	})
}

func TestWithNoRoomForAMarkerTheCatalogGoesInstead(t *testing.T) {
	run(t, 0, func(r *rig) {
		all := keys("a", 1, 10)
		for _, key := range all {
			r.download("1", 10, key)
		}
		r.restart()
		r.fs.Fail = func(op, _ string) error { return map[bool]error{true: syscall.ENOSPC}[op == "write"] }
		r.Index.Drop(r.Current(all[8]))
		r.must(r.Purge())
		r.check(holder(r.fs.Snapshot(), all[8]) == "", "a page still lists it")
		r.boot(r.fs.Snapshot())
		r.load()
		r.wantServed("1", all[:8]...)
		r.wantAccounts()
	})
}

func TestOneChangeWritesOnlyItsPageAndTheChangesOfPins(t *testing.T) {
	run(t, 0, func(r *rig) {
		all := keys("a", 0, 400)
		r.download("1", 10, all...)
		r.pin(all...)
		r.restart()
		r.must(r.Flush())
		before := r.fs.Snapshot()
		r.use(all[333])
		r.must(errors.Join(r.Pins.Unpin(all[77]), r.Flush()))
		written := 0
		for name, file := range r.fs.Snapshot() {
			if before[name] != file {
				written += len(file.Data)
			}
		}
		r.check(written < 3000, "%d bytes were written", written)
		r.restart()
		r.check(len(r.Pins.Keys()) == 399 && !r.Pins.Has(all[77]), "%d pins", len(r.Pins.Keys()))
		r.wantAccounts()
	})
}

func TestAFirstHitReadsOneBundleAndNoCatalog(t *testing.T) {
	run(t, 0, func(r *rig) {
		for i := range 10 {
			r.download("1", 10, keys("a", 5*i, 5*i+5)...)
		}
		r.must(r.Flush())
		r.boot(r.fs.Snapshot())
		r.wantServed("1", keys("a", 23, 24)...)
		opened := slices.Compact(slices.Clone(r.fs.Opened))
		r.check(len(opened) == 3, "beside its directory, the locator and its bundle, it opened %v", opened)
	})
}

func TestEvictionAndExpiryFollowTheUseOfEarlierWorkers(t *testing.T) {
	run(t, 160_000, func(r *rig) {
		all := keys("a", 0, 20)
		for _, key := range all {
			r.download("1", 7000, key)
		}
		r.pin(all[1])
		r.use(all[2])
		r.restart()
		r.Index.Rank(all[4])
		r.restart()
		r.download("1", 30_000, keys("b", 0, 1)...)
		r.download("1", 7000, keys("brief", 1, 2)...)
		r.wantServed("", all[0], all[3], all[5])
		r.wantServed("1", slices.Concat(all[1:3], all[4:5], all[7:])...)
		r.restart()
		for _, key := range all[7:14] {
			r.use(key)
		}
		r.sleep(2 * time.Hour)
		r.Expire()
		r.wantServed("", keys("brief", 1, 2)...)
		r.wantAccounts()
	})
}

func TestEvictionFromBundlesKeepsPinsAndTheBudgetAndCopiesLittle(t *testing.T) {
	const budget = 320_000
	run(t, budget, func(r *rig) {
		var written int64
		r.fs.BeforeChange = func(op string, state testkit.Disk) {
			if _, size := bodyFiles(state); size > budget {
				r.Errorf("%d bytes are on disk before %s", size, op)
			}
		}
		for i := range 20 {
			r.download("1", 500, keys("a", 20*i, 20*i+20)...)
			r.pin(keys("a", 20*i, 20*i+1)...)
		}
		seen := r.fs.Snapshot()
		for _, key := range keys("b", 0, 200) {
			r.must(r.download("1", 500, key)[0])
			for name, file := range r.fs.Snapshot() {
				if seen[name] == nil && strings.Contains(name, bundlesDir) {
					seen[name], written = file, written+int64(len(file.Data))
				}
			}
		}
		r.check(written < 2*200*800, "%d bytes were copied", written)
		for i := range 20 {
			r.wantServed("1", keys("a", 20*i, 20*i+1)...)
		}
		r.wantAccounts()
	})
}

func TestDamageToABundleIsAMiss(t *testing.T) {
	for name, harm := range map[string]func([]byte) []byte{
		"missing": func([]byte) []byte { return nil },
		"short":   func(data []byte) []byte { return data[1:] },
		"footers": func(data []byte) []byte { return []byte(strings.ReplaceAll(string(data), `"offset":`, `"offset";`)) },
	} {
		for _, start := range []string{"running", "cold", "loaded"} {
			run(t, 0, func(r *rig) {
				hurt, other := keys("a", 0, 6), keys("b", 0, 6)
				r.download("1", 100, hurt...)
				names, _ := bodyFiles(r.fs.Snapshot())
				r.download("1", 100, other...)
				r.must(r.Flush())
				r.fs.Locked(func(disk testkit.Disk) {
					if disk[names[0]] = (&fstest.MapFile{Data: harm(disk[names[0]].Data)}); name == "missing" {
						delete(disk, names[0])
					}
				})
				if start != "running" {
					r.boot(r.fs.Snapshot())
				}
				if start == "loaded" {
					r.load()
				}
				r.wantServed("", hurt...)
				r.wantServed("1", other...)
				r.load()
				r.download("2", 100, hurt...)
				r.wantServed("2", hurt...)
				r.wantAccounts()
			})
		}
	}
}

func TestWithNoRoomForACopyADeleteCostsUnpinnedNeighboursAndNoPin(t *testing.T) {
	run(t, 0, func(r *rig) {
		loose, pinned := keys("a", 1, 5), keys("b", 1, 5)
		r.download("1", 1000, loose...)
		r.download("1", 1000, pinned...)
		r.pin(pinned[1:]...)
		r.must(r.Flush())
		r.fs.Fail = func(op, name string) error {
			return map[bool]error{true: syscall.ENOSPC}[op == "write" && strings.Contains(name, bundlesDir)]
		}
		r.must(r.remove(loose[0]))
		r.check(errors.Is(r.remove(pinned[0]), syscall.ENOSPC), "it did not tell that the bytes are still there")
		r.wantServed("1", pinned[1:]...)
		r.fs.Fail = nil
		r.wantAccounts()
		r.check(r.Index.Count() == 3, "%d are stored", r.Index.Count())
	})
}

func TestDeletesThatAreMadeTogetherShareOneWriteOfAllThePins(t *testing.T) {
	run(t, 0, func(r *rig) {
		all := keys("a", 0, 1000)
		r.download("1", 100, all[:20]...)
		r.pin(all...)
		var writes int
		r.fs.Fail = func(op, name string) error {
			if op == "write" && strings.HasPrefix(name, Root+"/pins.") {
				writes++
			}
			return nil
		}
		r.turn.Each(20, 20, func(i int) {
			if err := r.Remove(func(key string) bool { return key == all[i] }); err != nil {
				r.Error(err)
			}
		})
		r.check(writes <= 2, "the pins were written %d times", writes)
		r.check(holder(r.fs.Snapshot(), mention(all[0])) == "" && !r.Pins.Has(all[19]) && r.Pins.Has(all[20]), "the wrong ones are left")
	})
}
