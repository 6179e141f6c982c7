package volume_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/volume"
)

const key = "https://app.test/a"

var check = testkit.Check

type rig struct {
	*testing.T
	*volume.Volume
	volume.Writer
	root  disk.Dir
	files *testkit.FS
	// announced holds the directories that BeforeChange has been told of.
	announced []string
}

func run(t *testing.T, test func(*rig)) {
	t.Helper()
	testkit.InDir(t, func(t *testing.T, root disk.Dir, files *testkit.FS) {
		r := &rig{T: t, root: root, files: files}
		files.BeforeChange = func(op string, _ testkit.Disk) {
			if dir := strings.Split(op, "/")[1]; len(dir) == 64 && !slices.Contains(r.announced, dir) {
				t.Errorf("%s was not announced", op)
			}
		}
		r.restart()
		test(r)
	})
}

func (r *rig) restart() {
	r.announced = nil
	r.Volume, r.Writer = volume.New(volume.Config{Root: r.root, Stamps: &event.Stamps{}, BeforeChange: func(dirs ...string) error {
		r.announced = append(r.announced, dirs...)
		return nil
	}})
}

// draft holds a part of a resource of 10 bytes.
func draft(key string, version, start, end int64) volume.Draft {
	described := footer.Footer{URL: key, Version: version, Extents: []span.Range{{Start: start, End: end}}}
	described.Size, described.Type = 10, "video/mp4"
	d, _ := volume.NewDraft(described, []blob.Blob{blob.Bytes("0123456789"[start:end])}, false)
	return d
}

func (r *rig) write(version, start, end int64) stored.Span {
	r.Helper()
	d := draft(key, version, start, end)
	check(r, r.WriteSpan(d) == nil, "it was not written")
	return d.Span
}

func (r *rig) read(key string, s stored.Span) (string, error) {
	body, err := r.Open(key, s, nil)
	if err != nil {
		return "", err
	}
	data, err := r.root.Copy(body)
	return string(data), err
}

// wantOnDisk empties the trash, and counts the files that are left.
func (r *rig) wantOnDisk(count int) {
	r.Helper()
	check(r, errors.Join(r.EmptyTrash(), r.RemoveEmptyBundles()) == nil, "the trash was not emptied")
	var names []string
	var size int64
	for name, file := range r.files.Snapshot() {
		if strings.Count(name, "/") == 2 {
			names, size = append(names, name), size+int64(len(file.Data))
		}
	}
	check(r, len(names) == count && size == r.Used(), "%d bytes are counted, and the disk has %d in %v", r.Used(), size, names)
}

func TestASpanCountsUntilItIsRemovedAndTakesItsDirectoryAlong(t *testing.T) {
	run(t, func(r *rig) {
		first, second := r.write(1, 0, 4), r.write(1, 4, 10)
		text, err := r.read(key, second)
		check(r, text == "456789", "read %q, with %v", text, err)
		r.Discard(key, first, false)
		r.Discard(key, second, true)
		r.announced = nil
		r.wantOnDisk(1)
		r.root.Turn.Block(func() { time.Sleep(time.Minute) })
		r.wantOnDisk(0)
		check(r, !r.HasDir(key) && len(r.files.Snapshot()) == 1, "its directory is left")
	})
}

func TestAFailedWriteLeavesNothing(t *testing.T) {
	run(t, func(r *rig) {
		r.files.Quota = 10
		check(r, errors.Is(r.WriteSpan(draft(key, 1, 0, 10)), syscall.ENOSPC), "it did not fail")
		r.wantOnDisk(0)
	})
}

func TestWhichVersionsAScanTakes(t *testing.T) {
	for want, spans := range map[string][][3]int64{
		"[2]":   {{1, 0, 10}, {2, 0, 4}, {2, 4, 10}},
		"[1 2]": {{1, 0, 10}, {2, 0, 4}},
		"[3]":   {{2, 0, 4}, {3, 0, 4}},
		"[1 3]": {{1, 0, 10}, {2, 0, 4}, {3, 0, 4}},
	} {
		run(t, func(r *rig) {
			for _, s := range spans {
				r.write(s[0], s[1], s[2])
			}
			r.restart()
			found, err := r.Scan(volume.DirName(key))
			var ids []int64
			var inUse []stored.Span
			for _, v := range found.Versions {
				ids = append(ids, v.ID)
				for _, f := range v.Files {
					inUse = append(inUse, f.Span)
				}
			}
			check(r, fmt.Sprint(ids) == want && found.Key == key && found.Valid(), "of %v it took %v, with %v", spans, ids, err)
			r.Claim(found.Resource)
			r.Sweep(found.Listing, inUse)
			r.wantOnDisk(len(inUse))
		})
	}
}

func TestNotesOutlastAScanAndASweep(t *testing.T) {
	run(t, func(r *rig) {
		s := r.write(1, 0, 10)
		check(r, errors.Join(r.NoteType(key, 1, "a/b"), r.NoteType(key, 1, `video/webm; codecs="vp9"`), r.NoteWritten(key)) == nil, "not noted")
		for range 2 {
			r.restart()
			found, _ := r.Find(key, 0)
			check(r, found.Versions[0].Type == `video/webm; codecs="vp9"` && !found.Written.IsZero(), "found %+v", found.Resource)
			r.Claim(found.Resource)
			r.Sweep(found.Listing, []stored.Span{s})
			r.wantOnDisk(4)
		}
		r.Discard(key, s, false)
		r.DiscardWritten(key)
		r.wantOnDisk(0)
	})
}

func TestDamageIsToldFromAFailureAndFromANewerFormat(t *testing.T) {
	run(t, func(r *rig) {
		s, dir := r.write(1, 0, 10), volume.DirName(key)
		_, name, _ := r.Locate(key, s)
		r.files.Fail = func(string, string) error { return syscall.EIO }
		_, err := r.Scan(dir)
		again, _ := r.Unscanned()
		check(r, !volume.IsDamage(err) && r.Unreadable(key) != nil && len(again) == 1, "a failure gave %v", err)

		r.files.Fail = nil
		r.files.Locked(func(d testkit.Disk) { d["root/"+dir+"/"+name] = &fstest.MapFile{Data: make([]byte, s.Size())} })
		_, err = r.read(key, s)
		check(r, volume.IsDamage(err), "a wrong footer gave %v", err)

		r.files.Locked(func(d testkit.Disk) { d["root/"+dir+"/f99-new"] = &fstest.MapFile{} })
		_, err = r.Scan(dir)
		again, _ = r.Unscanned()
		r.Discard(key, s, false)
		check(r, errors.Is(err, footer.ErrNewer) && again == nil && r.EmptyTrash() == nil, "a newer format gave %v", err)
		check(r, r.files.Snapshot()["root/"+dir+"/"+name] != nil, "a file was removed from its directory")

		wiped, _ := r.Wiped()
		again, _ = r.Unscanned()
		check(r, wiped && len(again) == 1, "after a wipe it is not scanned again")
	})
}

func TestABundleIsFoundCopiedAndRemoved(t *testing.T) {
	for _, withLocator := range []bool{false, true} {
		run(t, func(r *rig) {
			spans, err := r.WriteBundle([]volume.Draft{draft(key+"0", 1, 0, 10), draft(key, 2, 0, 10)})
			check(r, err == nil && (!withLocator || r.WriteLocator() == nil), "not written: %v", err)
			r.restart()
			absent, _ := r.Find(key+"1", 0)
			found, err := r.Find(key, 0)
			check(r, absent.Versions == nil && found.Valid() && found.Versions[0].Files[0].At == spans[1].At, "found %+v, with %v", found, err)

			r.Claim(found.Resource)
			id := found.Bundle()
			check(r, r.ScanBundle(id, func(stored.Resource) {}) == nil && len(r.Holed()) == 1, "what nobody claims is no hole")
			draftOf, _ := r.LoadBundle(id)
			copied, _ := r.WriteBundle([]volume.Draft{draftOf(key, spans[1])})
			r.wantOnDisk(2)
			r.Discard(key, spans[1], false)
			r.wantOnDisk(1)
			text, err := r.read(key, copied[0])
			check(r, text == "0123456789", "the copy has %q, with %v", text, err)
		})
	}
}
