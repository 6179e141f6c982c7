package saved

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/filltest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

func TestEveryFieldOfAnItemIsStored(t *testing.T) {
	f := file{url: "u", key: "key of u", options: `{"size":1}`, optional: true, title: true, written: true, bytes: 5, err: errCleared}
	want := &item{
		id: "é\n", data: "{}", savedAt: 1, expiresAt: 2, priority: -3, maxAttempts: 4, unplayable: []string{"hvc1"},
		byUser: true, groups: []membership{{"a", 0, false}, {"b", 7, true}}, stage: cancelled, repairing: true,
		files: []file{f, {err: errCleared}}, version: 6, former: []file{f}, pins: 8, partial: map[string]span.Set{"k": {{Start: 1, End: 9}}},
		memory: &memory{},
	}
	for _, value := range []reflect.Value{reflect.ValueOf(*want), reflect.ValueOf(f)} {
		for i := range value.NumField() {
			if value.Field(i).IsZero() {
				t.Errorf("the test leaves out %s", value.Type().Field(i).Name)
			}
		}
	}
	fields := record.Fields(want.fields())
	got := decodeItem(fields.Tagged(), func(url string) string { return "key of " + url })
	if fields.Err() != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("it reads back as %+v, with %v", got, fields.Err())
	}
}

func TestAChangeWritesOnlyItsOwnPage(t *testing.T) {
	for dataBytes, wantPages := range map[int]int{0: 3, 10 << 10: 12} {
		filltest.Run(t, route.FillNever, func(r *filltest.Rig) {
			var changed []string
			open := func() *records {
				opened := &records{turn: &r.Turn, store: r.Store, router: r.Router, changed: func(id string) { changed = append(changed, id) }}
				r.Check(opened.readPages() == nil, "it does not open")
				return opened
			}
			r.Check(open().edit(func(e *edit) error {
				for i := range 300 {
					e.put = append(e.put, &item{id: fmt.Sprint(i), data: strings.Repeat("1", dataBytes), expiresAt: int64(900 - i), memory: &memory{}})
				}
				return nil
			}) == nil, "it is not written")

			all := open()
			r.Check(len(all.byID) == 300 && len(all.pages) == wantPages && all.head.firstExpiry == 601, "%d items, %+v", len(all.byID), all.head)
			changed = nil
			err := all.edit(func(e *edit) error {
				e.change(all.byID["0"])
				e.change(all.byID["299"]).stage = failed
				return nil
			})
			r.Check(err == nil && fmt.Sprint(changed) == "[299]" && all.pages[0].slots.Count() == 1, "%v changed, with %v", changed, err)
			r.Check(open().byID["299"].stage == failed, "the change is not on disk")
		})
	}
}

func TestWhenAGroupLetsGo(t *testing.T) {
	old := &item{stage: completed, pins: 1, memory: &memory{}}
	for name, row := range map[string]struct {
		old, listed *item
		want        bool
	}{
		"the new one is whole":   {old, &item{stage: completed, memory: &memory{}}, true},
		"it is being fetched":    {old, &item{stage: pending, memory: &memory{}}, false},
		"it has failed":          {old, &item{stage: failed, files: []file{{err: &fault.Error{}}}, memory: &memory{}}, false},
		"it has lost bytes":      {old, &item{stage: completed, memory: &memory{lost: true}}, false},
		"it has been unsaved":    {old, &item{stage: removing, memory: &memory{}}, true},
		"the old was never used": {&item{stage: pending}, &item{stage: pending, memory: &memory{}}, true},
	} {
		row.listed.groups = []membership{{group: "g"}}
		if got := row.old.mayLeave(membership{group: "g", leaving: true}, unfinishedGroups([]*item{row.listed})); got != row.want {
			t.Errorf("%s: %v", name, got)
		}
	}
}
