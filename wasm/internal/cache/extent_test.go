package cache_test

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

const waveBytesPerSecond = 16000

func (r *rig) putWave(path string, seconds int) []byte {
	data := r.put(path, 44+seconds*waveBytesPerSecond)
	head, _ := binary.Append([]byte("RIFF"), binary.LittleEndian, uint32(len(data)-8))
	head, _ = binary.Append(append(head, "WAVEfmt "...), binary.LittleEndian, []uint32{16, 1 | 1<<16, 8000, waveBytesPerSecond, 2 | 16<<16})
	head, _ = binary.Append(append(head, "data"...), binary.LittleEndian, uint32(len(data)-44))
	copy(data, head)
	return data
}

func stretchOf(path string, start, end float64) download.Request {
	return download.Request{Items: []download.Item{{URL: site + path, StartSeconds: &start, EndSeconds: &end}}}
}

func TestStretchesOfAFileThatCannotFitAddUp(t *testing.T) {
	run(t, func(r *rig) {
		r.Rate = 100 * kib
		data := r.putWave("/talk.bin", 1800)
		for _, start := range []int{900, 920} {
			id := r.download(stretchOf("/talk.bin", float64(start), float64(start+30)))
			time.Sleep(3 * time.Second)
			r.kill()
			r.status(id)
			time.Sleep(time.Minute)
			status := r.wantState(id, download.Completed)
			r.check(status.LoadedBytes == status.TotalBytes && status.TotalBytes < 55*waveBytesPerSecond, "%+v", status)
		}
		entry := r.entry("/talk.bin")
		r.check(entry.Pinned && entry.CachedBytes < 75*waveBytesPerSecond && r.sent("/") < 2*entry.CachedBytes, "%+v from %d bytes", entry, r.sent("/"))
		r.change("/talk.bin", func(f *testkit.File) { f.Down = true })
		r.wantRange("/talk.bin", data, 900*waveBytesPerSecond, 950*waveBytesPerSecond)
	}, withBudget(4*mib))
}

func TestRangesAndThenTheRest(t *testing.T) {
	run(t, func(r *rig) {
		data := r.put("/map.bin", 3*mib)
		id := r.download(download.Request{Items: []download.Item{
			{URL: site + "/map.bin", Ranges: &span.Set{{Start: 2 * mib, End: 9 * mib}}},
			{URL: site + "/map.bin", Ranges: &span.Set{{Start: 10, End: 20}}},
		}})
		r.rest()
		status := r.wantState(id, download.Completed)
		r.check(status.TotalBytes == mib+10 && slices.Equal(r.entry("/map.bin").Ranges, span.Set{{Start: 10, End: 20}, {Start: 2 * mib, End: 3 * mib}}), "%+v", r.entry("/map.bin"))
		r.download(download.Request{Items: checked("/map.bin", data)})
		r.rest()
		r.wantComplete(true, "/map.bin")
		r.check(r.sent("/") == 3*mib, "%d bytes", r.sent("/"))
	})
}

func TestAStretchThatCannotBeFoundSaysWhy(t *testing.T) {
	run(t, func(r *rig) {
		r.put("/noise.bin", mib)
		r.putWave("/talk.bin", 10)
		for path, code := range map[string]fault.Code{"/noise.bin": fault.Unsupported, "/talk.bin": fault.InvalidArgument} {
			id := r.download(stretchOf(path, 20, 30))
			r.rest()
			r.check(r.wantState(id, download.Failed).Files[0].Error.Code == code, "%+v", r.status(id).Files[0].Error)
		}
	})
}

func TestBadItemsNameTheirOption(t *testing.T) {
	run(t, func(r *rig) {
		url := site + "/a.mp4"
		for option, item := range map[string]download.Item{
			"`sha256`":       {URL: url, SHA256: strings.Repeat("0", 64), EndSeconds: new(1.0)},
			"`startSeconds`": {URL: url, StartSeconds: new(-1.0)},
			"`endSeconds`":   {URL: url, StartSeconds: new(2.0), EndSeconds: new(2.0)},
			"`ranges`":       {URL: url, Ranges: &span.Set{{Start: 5, End: 5}}},
			"`url`":          {URL: url, MaxHeight: new(720)},
			"`manifest`":     {Manifest: url, Size: new(int64(1))},
			"`maxHeight`":    {Manifest: url, MaxHeight: new(0)},
		} {
			_, _, err := r.cache.Call("download", cache.Params{Request: download.Request{Items: []download.Item{item}}}.Decode)
			r.check(fault.Is(err, fault.InvalidArgument) && strings.HasPrefix(err.Error(), option), "%s: %v", option, err)
		}
	})
}

func (r *rig) putMany(count, size int) (paths []string) {
	for i := range count {
		paths = append(paths, fmt.Sprintf("/many/%d.bin", i))
		r.put(paths[i], size)
	}
	return paths
}

func TestManyFilesTakeARequestEachAndShareTheirWrites(t *testing.T) {
	run(t, func(r *rig) {
		id := r.download(download.Request{Items: items(r.putMany(600, 4*kib)...)})
		time.Sleep(100 * time.Millisecond)
		r.check(r.status(id).LoadedBytes > 0, "nothing has moved")
		time.Sleep(time.Minute)
		names, _ := resourceFiles(r.fs.Snapshot())
		r.check(len(r.Requests("")) == 600 && len(names) < 30, "%d requests, %d files", len(r.Requests("")), len(names))
		r.kill()
		status := r.wantState(id, download.Completed)
		r.check(len(status.Files) == 600 && status.LoadedBytes == 600*4*kib && status.Files[599].State == "written", "%d files", len(status.Files))
		for _, slot := range []string{"downloads.0", "downloads.1"} {
			r.download(download.Request{Items: items("/" + slot + ".bin")})
		}
		for name, file := range r.fs.Snapshot() {
			r.check(!strings.Contains(name, "/downloads.") || len(file.Data) < kib, "%s still lists them", name)
		}
		r.call("clear", cache.Params{})
		for name, file := range r.fs.Snapshot() {
			r.check(!strings.Contains(string(file.Data), "/many/"), "%s still names a file", name)
		}
	})
}

func TestManyFilesThatCannotFitFailEarly(t *testing.T) {
	for _, first := range []int{100 * kib, 10} {
		run(t, func(r *rig) {
			r.keep("/old.mp4", 5*mib)
			paths := r.putMany(300, 100*kib)
			r.put(paths[0], first)
			id := r.download(download.Request{Items: items(paths...)})
			time.Sleep(time.Minute)
			r.check(r.wantState(id, download.Failed).Files[299].Error.Code == fault.InsufficientSpace, "%+v", r.status(id).Files[299])
			r.check(r.sent("/many") < 4*mib, "%d bytes were fetched", r.sent("/many"))
			r.wantComplete(true, "/old.mp4")
		}, withBudget(10*mib))
	}
}

func TestOneLargeFileDoesNotFailManySmallOnes(t *testing.T) {
	run(t, func(r *rig) {
		paths := r.putMany(50, kib)
		r.put(paths[0], 5*mib)
		id := r.download(download.Request{Items: items(paths...)})
		r.rest()
		r.wantState(id, download.Completed)
	}, withBudget(10*mib))
}
