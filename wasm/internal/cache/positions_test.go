package cache_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// setPosition takes the message's other fields as JSON.
func setPosition(r *rig, path, fields string) error {
	message := fmt.Sprintf(`{"url":%q,%s}`, site+path, fields)
	_, _, err := r.cache.Call("savePosition", func(target any) error { return jsontext.Unmarshal([]byte(message), target) })
	return err
}

func listPositions(r *rig) []userdata.Position {
	return r.call("listPositions", cache.Params{}).([]userdata.Position)
}

func TestPositionsFollowTheirWritesAndOutliveTheWorker(t *testing.T) {
	run(t, func(r *rig) {
		for _, step := range []struct{ path, fields, want string }{
			{"/a", `"seconds":10.0004,"durationSeconds":60`, "/a 10/60"},
			{"/b", `"seconds":5`, "/b 5/0, /a 10/60"},
			{"/a", `"seconds":20`, "/a 20/60, /b 5/0"},
			{"/a", `"seconds":60`, "/a 60/60 finished, /b 5/0"},
			{"/a", `"seconds":55,"finished":true`, "/a 55/60 finished, /b 5/0"},
			{"/b", `"seconds":0,"durationSeconds":9,"finished":true`, "/b 9/9 finished, /a 55/60 finished"},
			{"/b", `"seconds":1`, "/b 1/9, /a 55/60 finished"},
			{"/a", `"seconds":0`, "/b 1/9"},
			{"/b", `"seconds":7,"updatedAt":1000`, "/b 1/9"},
			{"/b", `"seconds":0,"updatedAt":0`, "/b 1/9"},
			{"/c", `"seconds":7,"updatedAt":1000`, "/b 1/9, /c 7/0"},
			{"/c", `"seconds":8,"updatedAt":4e12`, "/c 8/0, /b 1/9"},
			{"/c", `"seconds":9`, "/c 9/0, /b 1/9"},
		} {
			r.check(setPosition(r, step.path, step.fields) == nil, "%+v failed", step)
			before := listPositions(r)
			r.kill()
			var got []string
			for _, p := range listPositions(r) {
				got = append(got, fmt.Sprintf("%s %v/%v%s", p.Key[len(site):], p.Seconds, p.DurationSeconds, map[bool]string{true: " finished"}[p.Finished]))
				r.check(r.on("getPosition", p.Key[len(site):]) == p, "getPosition differs from %+v", p)
				r.check(r.on("position", p.Key[len(site):]) == map[bool]float64{false: p.Seconds}[p.Finished], "%+v resumes elsewhere", p)
			}
			r.check(strings.Join(got, ", ") == step.want && slices.Equal(before, listPositions(r)), "after %+v: %v", step, got)
		}
		r.check(time.Since(time.UnixMilli(listPositions(r)[0].UpdatedAt)).Abs() < time.Second && r.on("getPosition", "/a") == nil, "%+v", listPositions(r))

		for _, fields := range []string{`"seconds":-1`, `"seconds":1,"durationSeconds":-1`, `"seconds":1,"updatedAt":1e300`} {
			r.check(fault.Is(setPosition(r, "/c", fields), fault.InvalidArgument), "%s was taken", fields)
		}
	})
}

func TestPositionsOfOlderFormatsCarryOver(t *testing.T) {
	for _, folder := range []string{"testdata/format-1", "testdata/format-2"} {
		run(t, func(r *rig) {
			r.boot(readSample(r, folder))
			r.check(setPosition(r, "/new.mp4", `"seconds":1`) == nil, "the write failed")
			r.kill()
			list := listPositions(r)
			r.check(len(list) == 2 && list[1] == userdata.Position{Key: site + "/whole.mp4", Seconds: 61.5}, "%s: %+v", folder, list)
		})
	}
}
