package cache_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
)

const (
	site = "https://app.test"
	kib  = 1 << 10
	mib  = 1 << 20
)

// rig is a cache between a fake disk and a fake origin, on synctest's clock.
type rig struct {
	*testing.T
	*testkit.Origin
	fs      *testkit.FS
	cache   *cache.Cache
	options cache.Options

	mu         sync.Mutex
	connection fill.Connection
	events     []event.Event
	started    []*cache.Cache
	dead       *atomic.Bool
	seeds      atomic.Int64
	// login is whom the origin takes requests for /own/ to come from.
	login string
}

type setup func(*cache.Options, *route.Folder)

func withFill(mode route.Fill) setup {
	return func(_ *cache.Options, f *route.Folder) { f.Fill = mode }
}

func withBudget(n int64) setup { return func(o *cache.Options, _ *route.Folder) { o.MaxBytes = n } }

func run(t *testing.T, test func(*rig), setups ...setup) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, Origin: testkit.NewOrigin(), options: cache.Options{Scope: site + "/"}}
		folder := route.Folder{Name: "media", Include: []string{"*.{mp4,bin,m3u8}"}, Pinned: []string{"/pinned/*"}}
		folder.SetDefaults()
		r.options.SetDefaults()
		for _, change := range setups {
			change(&r.options, &folder)
		}
		r.options.Folders = []route.Folder{folder}
		defer func() {
			for _, c := range r.started {
				c.Close()
			}
			time.Sleep(time.Hour)
		}()
		r.boot(nil)
		test(r)
	})
}

// worker is the cache.Host of one start. A dead one reaches neither the origin nor the pages.
type worker struct {
	*rig
	dead    *atomic.Bool
	account string
}

func (w worker) Fetch(ctx context.Context, req origin.Request) (origin.Response, error) {
	if w.dead.Load() {
		return nil, errors.New("the worker is dead")
	}
	req.URL = w.atOrigin(req.URL)
	return w.Origin.Fetch(ctx, req)
}

func (w worker) Connection() fill.Connection {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.connection
}

func (w worker) Broadcast(message any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if e, ok := message.(event.Event); ok && !w.dead.Load() {
		w.events = append(w.events, asPagesSee(e, w.account).(event.Event))
	}
}

func (worker) Fold(text string) string              { return strings.ToLower(text) }
func (worker) Quota() int64                         { return 10 << 30 }
func (worker) BackgroundBytes(string) (int64, bool) { return 0, false }
func (worker) AbortBackground(string)               {}
func (w worker) Log(line string)                    { w.Logf("%s %s", time.Now().Format("04:05.000"), line) }

// boot starts a worker on a copy of disk. The one before it dies with no time to save anything.
func (r *rig) boot(disk testkit.Disk) {
	if r.cache != nil {
		r.dead.Store(true)
		r.fs.Locked(func(testkit.Disk) { r.fs.BeforeChange = nil })
		r.cache.Close()
	}
	r.fs = testkit.NewFS(disk, uint64(len(r.started)))
	r.startCache()
}

func (r *rig) startCache() {
	r.dead, r.options.Debug = new(atomic.Bool), os.Getenv("VERBOSE") != ""
	var err error
	if r.cache, err = cache.New(r.options, r.fs, worker{r, r.dead, r.options.Account}); err != nil {
		r.Fatal(err)
	}
	r.started = append(r.started, r.cache)
}

func (r *rig) kill() { r.boot(r.fs.Snapshot()) }

// rest lets background work finish, and the catalog be written.
func (r *rig) rest() { time.Sleep(10 * time.Second) }

func (r *rig) connect(c fill.Connection) {
	r.mu.Lock()
	r.connection = c
	r.mu.Unlock()
	r.call("ping", cache.Params{})
}

func (r *rig) put(path string, size int) []byte {
	return r.Put(r.atOrigin(site+path), int(r.seeds.Add(1)), size)
}

func (r *rig) change(path string, change func(*testkit.File)) {
	r.Change(r.atOrigin(site+path), change)
}

func (r *rig) sent(path string) int64 {
	sent, _ := r.Traffic(r.atOrigin(site + path))
	return sent
}

// reply is a response, and what has been read of its body.
type reply struct {
	cache.Response
	header http.Header
	body   []byte
	err    error
	done   bool
}

func (r *rig) send(req cache.Request) *reply { return r.sendUntil(context.Background(), req) }

func (r *rig) sendUntil(ctx context.Context, req cache.Request) *reply {
	req.Handle = req.Range
	resp, err := r.cache.Serve(ctx, req)
	got := &reply{Response: resp, header: http.Header{}, err: err, done: err != nil}
	if resp.Relay != nil {
		head := resp.Relay.Head()
		got.Status = head.Status
		got.header.Set("Content-Range", head.ContentRange)
		got.header.Set("ETag", head.ETag)
	}
	for pair := range slices.Chunk(resp.Headers, 2) {
		got.header.Set(pair[0], pair[1])
	}
	return got
}

func (r *rig) open(path, ranges string) *reply {
	req := cache.Request{Page: origin.Page{URL: site + path}}
	if ranges != "" {
		req.Range = "bytes=" + ranges
	}
	return r.send(req)
}

// read goes on until the body has n bytes, or ends.
func (p *reply) read(n int) *reply {
	for !p.done && len(p.body) < n {
		var pieces []blob.Blob
		var piece blob.Blob
		switch {
		case p.Stream != nil:
			piece, p.done, p.err = p.Stream.Next()
		case p.Relay != nil:
			if piece, p.err = p.Relay.Read(context.Background()); errors.Is(p.err, io.EOF) {
				p.err, p.done = nil, true
			}
		default:
			pieces, p.done = p.Parts, true
		}
		if piece != nil {
			pieces = append(pieces, piece)
		}
		body, err := testkit.Append(p.body, pieces...)
		p.body, p.err = body, cmp.Or(p.err, err)
		if p.done = p.done || p.err != nil; p.done {
			p.leave()
		}
	}
	return p
}

func (p *reply) leave() {
	if p.Stream != nil {
		p.Stream.Close()
	} else if p.Relay != nil {
		p.Relay.Close()
	}
}

func (r *rig) get(path, ranges string) *reply { return r.open(path, ranges).read(math.MaxInt) }

func (r *rig) want(got *reply, status int, body []byte) {
	r.Helper()
	if got.err != nil || got.Status != status || !bytes.Equal(got.body, body) {
		r.Fatalf("got status %d, %d bytes (right: %v), error %v; want %d, %d bytes", got.Status, len(got.body), bytes.HasPrefix(body, got.body), got.err, status, len(body))
	}
}

// wantRange reads data[start:end] from path.
func (r *rig) wantRange(path string, data []byte, start, end int) {
	r.Helper()
	r.want(r.get(path, fmt.Sprint(start, "-", end-1)), 206, data[start:end])
}

// keep puts a file at the origin, reads it, and waits for it to be stored.
func (r *rig) keep(path string, size int) []byte {
	r.Helper()
	data := r.put(path, size)
	r.want(r.get(path, ""), 200, data)
	r.rest()
	return data
}

func (r *rig) call(method string, params cache.Params) any {
	r.Helper()
	result, _, err := r.cache.Call(method, params.Decode)
	if err != nil {
		r.Fatalf("%s: %v", method, err)
	}
	return asPagesSee(result, r.options.Account)
}

func (r *rig) on(method, path string) any { return r.call(method, cache.Params{URL: site + path}) }

func (r *rig) entry(path string) cache.Entry {
	return *cmp.Or(r.on("get", path).(*cache.Entry), &cache.Entry{})
}

func (r *rig) stats() cache.Stats { return r.call("stats", cache.Params{}).(cache.Stats) }

func (r *rig) workState() string {
	_, work, _ := r.cache.Call("folders", cache.Params{}.Decode)
	return work.State
}

func (r *rig) heard(kind event.Type, reason string) (found []event.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.events {
		if e.Type == kind && e.Reason == reason {
			found = append(found, e)
		}
	}
	return found
}

func (r *rig) check(ok bool, format string, args ...any) {
	r.Helper()
	if !ok {
		r.Fatalf(format, args...)
	}
}

func (r *rig) wantEvent(kind event.Type, reason string) {
	r.Helper()
	r.check(len(r.heard(kind, reason)) > 0, "no %s event with reason %q", kind, reason)
}

func (r *rig) wantComplete(want bool, paths ...string) {
	r.Helper()
	for _, path := range paths {
		entry := r.entry(path)
		r.check(entry.Complete == want, "%s: complete = %v, with %v of %d", path, entry.Complete, entry.Ranges, entry.Size)
	}
}

// resourceFiles returns the names of the files in the resources' folders, and their total size.
func resourceFiles(disk testkit.Disk) (names []string, size int64) {
	for name, file := range disk {
		if strings.HasPrefix(name, store.Root+"/") && strings.Count(name, "/") == 2 {
			names, size = append(names, name), size+int64(len(file.Data))
		}
	}
	slices.Sort(names)
	return names, size
}

func (r *rig) wantUsageOnDisk() {
	r.Helper()
	used := r.stats().UsedBytes + r.usedByOthers()
	names, size := resourceFiles(r.fs.Snapshot())
	r.check(used == size, "usedBytes is %d, and the disk has %d in %v", used, size, names)
}
