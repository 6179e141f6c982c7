package store

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/testkit"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/ticket"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

const (
	bundlesDir    = "bundles"
	markerSuffix  = ".dirty"
	directoryFile = "directory"
	ticketsFile   = "tickets"
	writtenFile   = "written"
)

var user = userdata.Owner{Kind: userdata.User}

// rig is a store on a fake disk and synctest's clock. The test has the turn.
type rig struct {
	*testing.T
	*Store
	fs     *testkit.FS
	turn   *turn.Turn
	config Config
	boots  uint64
}

// run makes pages of four rows and few tickets, so that small tests reach both limits.
func run(t *testing.T, maxBytes int64, test func(*rig)) {
	t.Helper()
	defer func(rows, tickets int) { pageRows, maxTickets = rows, tickets }(pageRows, maxTickets)
	pageRows, maxTickets = 4, 3
	synctest.Test(t, func(t *testing.T) {
		folders := []route.Folder{{Name: "brief", Include: []string{"/brief/*"}, MaxAgeSeconds: 3600}, {Name: "media", Include: []string{"*"}}}
		router, _ := route.New("https://app.test/", folders, strings.ToLower)
		r := &rig{T: t, turn: &turn.Turn{}, config: Config{MaxBytes: maxBytes, MaxCacheFraction: 1, Router: router, Edition: "1"}}
		r.config.Terms = map[httprange.Source]Terms{httprange.Unrecorded: {Requests: []string{"data"}}}
		r.turn.Do(func() {
			defer func() {
				r.Close()
				r.sleep(time.Hour)
			}()
			r.boot(nil)
			r.load()
			test(r)
		})
	})
}

// boot starts a store, and does not load its index. The one before it has no time to save anything.
func (r *rig) boot(disk testkit.Disk) {
	if r.Store != nil {
		r.fs.Locked(func(testkit.Disk) { r.fs.BeforeChange = nil })
		r.gate.closed = true
		r.Close()
	}
	r.boots++
	r.fs = testkit.NewFS(disk, r.boots)
	r.Store = New(r.turn, r.fs, r.config)
}

func (r *rig) load() { r.must(r.Load(0)) }

func (r *rig) restart() {
	r.must(r.Flush())
	r.boot(r.fs.Snapshot())
	r.load()
}

func (r *rig) sleep(d time.Duration) { r.turn.Block(func() { time.Sleep(d) }) }

func (r *rig) must(err error) {
	r.Helper()
	r.check(err == nil, "%v", err)
}

func (r *rig) check(ok bool, format string, args ...any) {
	r.Helper()
	if !ok {
		r.Fatalf(format, args...)
	}
}

func keys(folder string, from, to int) (made []string) {
	for i := from; i < to; i++ {
		made = append(made, fmt.Sprintf("https://app.test/%s/%d", folder, i))
	}
	return made
}

// content names its resource and version throughout, so that any part of it can be searched for.
func content(key, etag string, size int64) []byte {
	return bytes.Repeat([]byte(mention(key)+etag), int(size))[:size]
}

func mention(key string) string { return "<" + key + ">" }

// download stores the keys as the queue does: at once, kept, and replacing what is pinned only when whole.
func (r *rig) download(etag string, size int64, keys ...string) (errs []error) {
	errs = make([]error, len(keys))
	r.Expect(true)
	r.turn.NewAlarm(func() { r.Expect(false) }).Within(10 * time.Millisecond)
	r.turn.Each(len(keys), len(keys), func(i int) {
		key := keys[i]
		r.Index.SetNeed(key, Needed)
		defer r.Index.SetNeed(key, NotNeeded)
		rep := httprange.Representation{Size: size, ETag: etag, Details: httprange.Details{Headers: "server\ntest\nx-file\n" + mention(key)}}
		_, folder := r.config.Router.Place(key)
		v := r.Index.Begin(key, folder, rep, r.Pins.Has(key) && r.Current(key).Complete())
		r.Index.Hold(v, &Hold{})
		if errs[i] = r.Put(v, span.Range{End: size}, []blob.Blob{blob.Bytes(content(key, etag, size))}, false); errs[i] == nil {
			r.Index.Promote(v)
		}
		r.Index.Release(v)
	})
	return errs
}

func (r *rig) pin(keys ...string) {
	r.must(r.Pins.Add(user, keys...))
}

func (r *rig) remove(keys ...string) error {
	for _, key := range keys {
		if v := r.Current(key); v != nil {
			r.Index.Drop(v)
		}
	}
	r.must(r.Pins.Remove(user, keys...))
	return r.Purge()
}

// served returns the ETag of what a request for key gets, having checked its bytes, or "" for a miss.
func (r *rig) served(key string) string {
	r.Helper()
	r.must(r.Lookup(key, 0))
	v := r.Current(key)
	if !v.Complete() {
		return ""
	}
	body, err := r.Bodies.Read(v, span.Range{End: v.Size})
	if err != nil {
		return ""
	}
	data, _ := testkit.Join(body)
	r.check(bytes.Equal(data, content(key, v.ETag, v.Size)), "wrong bytes for %s", key)
	r.check(strings.HasSuffix(v.Headers, mention(key)), "wrong headers for %s: %q", key, v.Headers)
	return v.ETag
}

func (r *rig) use(key string) {
	r.Helper()
	r.check(r.served(key) != "", "%s is not stored", key)
	r.Index.Touch(r.Current(key), span.Range{End: 1})
}

func (r *rig) wantServed(etag string, keys ...string) {
	r.Helper()
	for _, key := range keys {
		got := r.served(key)
		r.check(got == etag, "%s is served as %q, not %q", key, got, etag)
	}
}

// bodyFiles returns the files in the store's directories, and their total size.
func bodyFiles(disk testkit.Disk) (names []string, size int64) {
	for name, file := range disk {
		if strings.Count(name, "/") == 2 {
			names, size = append(names, name), size+int64(len(file.Data))
		}
	}
	return names, size
}

// holder names a file that has the text, or is "".
func holder(disk testkit.Disk, text string) string {
	for name, file := range disk {
		if bytes.Contains(file.Data, []byte(text)) {
			return name
		}
	}
	return ""
}

// wantAccounts compares the budget's figures with the disk and with every version.
func (r *rig) wantAccounts() {
	r.Helper()
	r.must(r.Purge())
	_, onDisk := bodyFiles(r.fs.Snapshot())
	used, pinned, count := r.Used(), r.Index.PinnedBytes(), r.Index.Count()
	r.check(used == onDisk, "%d bytes are counted, and %d are on disk", used, onDisk)
	for served := range r.Index.All() {
		count--
		for v := range served.Resource.Versions {
			if used -= v.DiskBytes; r.Index.Protected(v.Resource.Key) {
				pinned -= v.DiskBytes
			}
		}
	}
	r.check(used == 0 && pinned == 0 && count == 0, "off by %d used bytes, %d pinned bytes and %d resources", used, pinned, count)
}

// ticketsOn returns, by key, the tickets that a worker would find whole and could carry out.
func ticketsOn(disk testkit.Disk) (found map[string]ticket.Ticket, bodies map[string][]byte) {
	found, bodies = map[string]ticket.Ticket{}, map[string][]byte{}
	data, _ := disk.ReadFile(Root + "/" + ticketsFile)
	for line := range bytes.Lines(data) {
		var t ticket.Ticket
		if json.Unmarshal(line, &t) != nil || t.Until < time.Now().UnixMilli() {
			continue
		}
		var body []byte
		for _, e := range t.Extents {
			if file := disk[Root+"/"+t.Dir+"/"+e.File]; file != nil && int64(len(file.Data)) == e.FileSize {
				body = append(body, file.Data[e.At:][:e.End-int64(len(body))]...)
			}
		}
		if int64(len(body)) == t.Size {
			found[t.Key], bodies[t.Key] = t, body
		}
	}
	return found, bodies
}
