package store

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// BenchmarkAStartWith50000Files compares a first look-up, which the locator answers, with loading
// the index, for which it would otherwise wait. The fake disk takes a millisecond for each operation.
func BenchmarkAStartWith50000Files(b *testing.B) {
	router, _ := route.New("https://app.test/", []route.Folder{{Name: "media", Include: []string{"*"}}}, strings.ToLower)
	t, config, files := &turn.Turn{}, Config{Router: router, Scope: "https://app.test/"}, testkit.NewFS(nil, 0)
	all := keys("course/lesson/720p/segments", 0, 50_000)
	t.Do(func() {
		s := New(t, files, config)
		defer s.Close()
		testkit.Check(b, s.Load(0) == nil && s.Pins.Add(user, all...) == nil, "it does not load")
		t.Each(len(all), 200, func(i int) {
			rep := httprange.Representation{Size: 10, Type: "video/mp4", ETag: fmt.Sprintf(`"%016x"`, i), LastModified: time.Now().Format(time.RFC1123)}
			rep.Headers = "cache-control\npublic, max-age=31536000\nserver\nnginx"
			_ = s.Put(s.Index.Begin(all[i], "media", rep, false), span.Range{End: 10}, []blob.Blob{make(blob.Bytes, 10)}, false)
		})
	})
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	for name, start := range map[string]func(*Store) error{
		"lookup": func(s *Store) error { return s.Lookup(all[777], 0) },
		"load":   func(s *Store) error { return s.Load(0) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				b.StopTimer()
				fresh := testkit.NewFS(files.Snapshot(), 0)
				b.StartTimer()
				t.Do(func() {
					s := New(t, fresh, config)
					testkit.Check(b, start(s) == nil && s.Current(all[777]).Complete(), "it is not found")
					b.StopTimer()
					runtime.GC()
					runtime.ReadMemStats(&after)
					s.gate.closed = true
					s.Close()
					b.StartTimer()
				})
				b.ReportMetric(float64(len(fresh.Opened)), "opened/op")
			}
			b.ReportMetric((float64(after.HeapAlloc)-float64(before.HeapAlloc))/(1<<20), "heap-MiB")
		})
	}
}
