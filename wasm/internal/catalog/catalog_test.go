package catalog

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

var check = testkit.Check

// fullRow has a value in every field that a resource in a directory can have.
func fullRow(key string) stored.Resource {
	rep := httprange.Representation{Size: 100, Type: "video/mp4", ETag: `"1"`, LastModified: "then", Details: httprange.Details{
		Headers: "a\nb", Source: httprange.RedirectedAway, Reuse: httprange.AskFirst, Manifest: true, FinalURL: "https://cdn.test/",
	}}
	file := func(id int64) []stored.File {
		s := stored.Span{VersionID: id, Extents: []span.Range{{End: 5}, {Start: 9, End: 20}}, Format: 2, FooterLen: 200, Pack: true}
		return []stored.File{{Span: s, Stamp: 7, LeasedUntil: 8, Read: true, Essential: true}}
	}
	return stored.Resource{
		State: stored.State{
			Key: key, Folder: "media", Accessed: time.UnixMilli(3), Checked: time.UnixMilli(4), Written: time.Now(),
			Scope: "https://app.test/", PatternPinned: true, Stopped: true, Played: true,
		},
		RequestURL: "https://app.test/token/a",
		Versions:   []stored.Version{{ID: 1, Representation: rep, Files: file(1)}, {ID: 2, Representation: rep, Files: file(2)}},
	}
}

// rig has ten rows in pages of four.
type rig struct {
	*testing.T
	*Catalog
	files *testkit.FS
	rows  map[string]stored.Resource
}

func run(t *testing.T, test func(*rig)) {
	t.Helper()
	testkit.InDir(t, func(t *testing.T, root disk.Dir, files *testkit.FS) {
		r := &rig{t, New(root, strings.ToUpper, 4), files, map[string]stored.Resource{}}
		for i := range 10 {
			key := fmt.Sprint("key", i)
			r.rows[key] = fullRow(key)
			r.Changed(key)
			r.write()
		}
		test(r)
	})
}

// write returns the files that it changed.
func (r *rig) write() string {
	before := r.files.Snapshot()
	err := r.Write(Head{1, 2, Counters{3, 4, 5, 6}}, func(key string) (stored.Resource, bool) {
		row, ok := r.rows[key]
		return row, ok
	})
	check(r, err == nil, "%v", err)
	after, changed := r.files.Snapshot(), map[string]bool{}
	for _, name := range slices.Concat(slices.Collect(maps.Keys(before)), slices.Collect(maps.Keys(after))) {
		if before[name] != after[name] {
			changed[strings.TrimPrefix(name, "root/")] = true
		}
	}
	return strings.Join(slices.Sorted(maps.Keys(changed)), " ")
}

func (r *rig) restart() (Head, map[string]stored.Resource) {
	entries, _ := r.root.List(".")
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	found := map[string]stored.Resource{}
	r.Catalog = New(r.root, strings.ToUpper, 4)
	head, err := r.Read(names, func(row stored.Resource) {
		row.Written = r.rows[row.Key].Written
		found[row.Key] = row
	})
	check(r, err == nil, "%v", err)
	return head, found
}

func TestEveryFieldComesBack(t *testing.T) {
	run(t, func(r *rig) {
		member := r.rows["key3"]
		member.Versions = member.Versions[:1]
		f := &member.Versions[0].Files[0]
		f.Bundle, f.At, f.FooterAt = 11, 12, 13
		r.rows["key3"] = member
		r.Changed("key3")
		r.write()
		head, found := r.restart()
		check(r, head == Head{1, 2, Counters{3, 4, 5, 6}} && reflect.DeepEqual(found, r.rows), "read %+v and %+v", head, found["key3"])
	})
}

func TestOnlyThePagesThatChangedAreWritten(t *testing.T) {
	run(t, func(r *rig) {
		r.restart()
		r.Changed("key5")
		check(r, r.write() == "catalog catalog.1", "another page was written")
		for _, key := range []string{"key8", "key9"} {
			delete(r.rows, key)
			r.Changed(key)
		}
		check(r, r.write() == "catalog catalog.2" && r.files.Snapshot()["root/catalog.2"] == nil, "an empty page is left")
	})
}

func TestAMarkerStandsForListedDirectoriesUntilTheNextWrite(t *testing.T) {
	run(t, func(r *rig) {
		check(r, r.Mark("UNLISTED") == nil && !r.HasMarkers(), "a directory with no row got a marker")
		check(r, r.Mark("KEY1", "KEY7") == nil && r.Mark("KEY7") == nil, "not marked")
		r.restart()
		check(r, r.Marked("KEY1") && r.Marked("KEY7") && !r.Marked("KEY2"), "marked are %v", r.marked)
		check(r, r.write() == "KEY1.dirty catalog" && !r.Marked("KEY7"), "the marker is left")
	})
}

func TestWithoutRoomForAMarkerThePagesGoAndComeBack(t *testing.T) {
	run(t, func(r *rig) {
		r.files.Fail = func(op, _ string) error { return map[bool]error{true: syscall.ENOSPC}[op == "write"] }
		check(r, r.Mark("KEY1") == nil && len(r.files.Snapshot()) == 1, "pages are left")
		r.files.Fail = nil
		r.write()
		_, found := r.restart()
		check(r, len(found) == 10, "%d rows came back", len(found))
	})
}

func TestATornPageCostsOnlyItsRows(t *testing.T) {
	run(t, func(r *rig) {
		r.files.Locked(func(d testkit.Disk) { d["root/catalog.1"] = &fstest.MapFile{Data: d["root/catalog.1"].Data[:99]} })
		_, found := r.restart()
		check(r, len(found) == 6 && r.files.Snapshot()["root/catalog.1"] == nil, "%d rows were read", len(found))
	})
}

func releasedPage(t testing.TB, format int) []byte {
	data, err := os.ReadFile(fmt.Sprintf("../cache/testdata/format-%d/catalog", format))
	check(t, err == nil, "%v", err)
	return data
}

func TestTheReleasedFormatsAreRead(t *testing.T) {
	for format, count := range map[int]int{1: 4, 2: 8} {
		head, rows, err := decodePage(releasedPage(t, format), true, nil)
		whole := slices.IndexFunc(rows, func(row stored.Resource) bool { return row.Key == "https://app.test/whole.mp4" })
		check(t, len(rows) == count && head.Misses > 30 && whole >= 0, "format %d has %d rows: %v", format, len(rows), err)
		v := rows[whole].Versions[0]
		check(t, v.Size == 3000 && v.Type == "video/mp4" && v.Files[0].Format == int64(format), "format %d has %+v", format, v)
	}
}

func FuzzCatalog(f *testing.F) {
	for _, data := range [][]byte{releasedPage(f, 1), releasedPage(f, 2), encodePage(Head{}, []stored.Resource{fullRow("a")})} {
		f.Add(data[:len(data)-crc32.Size])
	}
	// The checksum is made right, or no input would get past it.
	f.Fuzz(func(t *testing.T, body []byte) {
		head, rows, _ := decodePage(binary.LittleEndian.AppendUint32(slices.Clip(body), crc32.ChecksumIEEE(body)), true, nil)
		check(t, len(rows) <= len(body), "more resources than bytes")
		_, again, err := decodePage(encodePage(head, rows), true, nil)
		check(t, len(again) == len(rows), "it does not come back: %v", err)
		for i, row := range rows {
			check(t, reflect.DeepEqual(row.Versions, again[i].Versions), "%+v comes back as %+v", row, again[i])
		}
	})
}
