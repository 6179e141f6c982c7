// Package cache joins the core's parts, and is all that the JavaScript boundary talks to.
// Its exported methods take the turn themselves, and may block.
package cache

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/freshness"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/library"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/saved"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

// Options are those of createRangeCache, with the worker's scope.
type Options struct {
	Scope                  string         `json:"scope"`
	Folders                []route.Folder `json:"folders"`
	MaxBytes               int64          `json:"maxBytes"`
	MaxCacheFraction       float64        `json:"maxCacheFraction"`
	MaxConcurrentDownloads int            `json:"maxConcurrentDownloads"`
	StallTimeoutSeconds    float64        `json:"stallTimeoutSeconds"`
	ImportLegacy           bool           `json:"importLegacy"`
	Debug                  bool           `json:"debug"`
	// Account is the key of the account to serve, which is empty for nobody.
	Account string `json:"account"`
	// Edition stands for the build and all of the above. It names the tickets that this worker may use.
	Edition string `json:"edition"`
}

// SetDefaults gives each option the value that it has when it is left out.
func (o *Options) SetDefaults() {
	o.MaxCacheFraction, o.MaxConcurrentDownloads, o.StallTimeoutSeconds = 0.5, 3, 30
}

// Host is the browser, as the core sees it.
type Host interface {
	origin.Origin
	Connection() fill.Connection
	// Fold lower-cases and normalises text that is not ASCII.
	Fold(text string) string
	// Broadcast sends a message to every page.
	Broadcast(message any)
	Log(line string)

	// Quota is the browser's estimate, or 0. Like the two methods after it, it blocks.
	Quota() int64
	BackgroundBytes(id string) (downloaded int64, active bool)
	AbortBackground(id string)
}

// Cache is one worker's cache. It must be the only one on its file system until it is closed.
type Cache struct {
	turn        turn.Turn
	host        Host
	debug       bool
	maxBytes    int64
	router      *route.Router
	store       *store.Store
	fills       *fill.Manager
	checker     *freshness.Checker
	downloads   *download.Queue
	titles      titles
	saved       *saved.List
	positions   *userdata.Positions
	broadcaster *broadcaster
	timelines   timelines
	resumed     bool
	resumeAlarm *turn.Alarm
	changing    turn.Gate

	// redirected holds, by URL, where the media that is being passed on was led.
	redirected map[string]transfer.Access

	importsLegacy bool
	loading       turn.Gate
	loadErr       error
	loadFailedAt  time.Time
}

// New checks the options. It touches neither storage nor the network.
func New(options Options, files blob.FS, host Host) (*Cache, error) {
	router, err := route.New(options.Scope, options.Folders, host.Fold)
	if err != nil {
		return nil, err
	}
	router.Account = prefixOf(options.Account)
	c := &Cache{host: host, debug: options.Debug, maxBytes: options.MaxBytes, router: router, redirected: map[string]transfer.Access{}, importsLegacy: options.ImportLegacy}
	c.timelines = timelines{c: c, located: map[*store.Version]search{}}
	owner := (*reporter)(c)
	c.store = store.New(&c.turn, files, store.Config{
		MaxBytes: options.MaxBytes, MaxCacheFraction: options.MaxCacheFraction, ImportLegacy: options.ImportLegacy, Router: router,
		Scope: options.Scope, Edition: options.Edition, Terms: ticketTerms(),
	})
	stall := seconds(options.StallTimeoutSeconds)
	c.fills = fill.New(&c.turn, c.store, host, owner, stall)
	c.checker = &freshness.Checker{Turn: &c.turn, Store: c.store, Fills: c.fills, Network: host, Host: owner, Stall: stall}
	c.positions = userdata.NewPositions(&c.turn, c.store.Records)
	shelf, requests := library.NewShelf(&c.turn, router, c.store, c.load), library.NewRequests(router)
	remote := library.Remote{Turn: &c.turn, Router: router, Network: host, Stall: stall}
	c.downloads = download.New(download.Parts{
		Turn: &c.turn, Router: router, Store: c.store, Fills: c.fills, Checker: c.checker, Owner: owner,
		Titles: library.NewPlanner(shelf, remote, requests, owner.Emit), Saved: (*savedHost)(c),
	}, options.MaxConcurrentDownloads)
	c.titles = newTitles(c, shelf, remote, requests)
	c.saved = saved.New(saved.Parts{Turn: &c.turn, Router: router, Store: c.store, Checker: c.checker, Queue: c.downloads, Host: (*savedHost)(c)})
	c.broadcaster, c.resumeAlarm = newBroadcaster(c), c.turn.NewAlarm(c.resume)
	c.turn.Go(func() {
		for c.store.AwaitReport() {
			c.takeReport()
		}
	})
	return c, nil
}

// seconds stops at a century, well inside what a Duration holds.
func seconds(n float64) time.Duration {
	return time.Duration(min(n, 100*365*86400) * float64(time.Second))
}

// Serve answers a request. An error is for the page to see as a network error.
func (c *Cache) Serve(ctx context.Context, req Request) (resp Response, err error) {
	c.turn.Do(func() {
		if !c.resumed {
			c.resumeAlarm.Within(resumeAfter)
		}
		c.saved.Expire()
		x := exchange{Cache: c, req: req}
		resp, err = x.serve(ctx)
	})
	return resp, err
}

// Call runs one of the page's methods.
func (c *Cache) Call(method string, decode Decode) (result any, work Work, err error) {
	c.turn.Do(func() {
		result, err = call(c, method, decode)
		c.takeReport()
		work = c.broadcaster.work()
	})
	return result, work, err
}

// Close saves everything and leaves the store to another worker. Open responses go on from the network.
func (c *Cache) Close() {
	c.turn.Do(func() {
		c.stop()
		c.close()
	})
}

func (c *Cache) stop() {
	c.saved.Close()
	c.downloads.Close()
	c.fills.Close()
}

func (c *Cache) close() {
	c.store.Close()
	c.broadcaster.closed = true
}

// Reading reports whether any response is still open.
func (c *Cache) Reading() (open bool) {
	c.turn.Do(func() { open = c.fills.Work().Reading })
	return open
}

const (
	// The fills that an earlier worker left are taken up if they are recent, and only the most recent.
	resumeWithin = 24 * time.Hour
	resumeAtMost = 32
	// resumeAfter lets the requests that started the worker go first.
	resumeAfter = time.Second
)

// resume takes up unfinished work, and looks at the connection again.
func (c *Cache) resume() {
	if c.load() != nil {
		return
	}
	if !c.resumed {
		c.resumed = true
		c.resumeFills()
		c.saved.Wake()
	}
	c.downloads.Wake()
	c.fills.Wake()
}

func (c *Cache) resumeFills() {
	var unfinished []*store.Version
	for v := range c.store.Index.All() {
		res := v.Resource
		if res.Next != nil || !v.Complete() && !res.Stopped && time.Since(res.Accessed) < resumeWithin && !c.downloads.Holds(res.Key) {
			unfinished = append(unfinished, v)
		}
	}
	order.By(unfinished, func(a, b *store.Version) int { return b.Resource.Accessed.Compare(a.Resource.Accessed) })
	for _, v := range unfinished[:min(len(unfinished), resumeAtMost)] {
		key := v.Resource.Key
		match, reached := c.router.MatchKey(key)
		if reached && match.RequestURL != "" && (match.Folder.Fill == route.FillWhole || match.Folder.Fill == route.FillPlayed && v.Resource.Played ||
			v.Resource.Next != nil && c.store.Index.Protected(key)) {
			c.fills.Resume(fill.Target{Match: match, Page: origin.Page{URL: match.RequestURL}}, v)
		}
	}
}

// BackgroundEnded takes the outcome of a Background Fetch. It returns the download's state.
func (c *Cache) BackgroundEnded(ctx context.Context, id string, aborted bool, responses map[string]origin.Response) (state download.State) {
	c.turn.Do(func() {
		if c.verify() == nil {
			c.downloads.BackgroundEnded(ctx, id, aborted, responses)
		}
		for _, status := range c.downloads.Statuses([]string{id}) {
			state = status.State
		}
	})
	return state
}

const reloadAfter = 5 * time.Second

// load reads the settings and the download queue, which tell the store what to keep, and then the store's index.
// After a failure it waits a while before it tries again.
func (c *Cache) load() error {
	if c.store.Loaded() {
		return nil
	}
	defer c.turn.Enter(&c.loading)()
	if c.store.Loaded() || time.Since(c.loadFailedAt) <= reloadAfter {
		return c.loadErr
	}
	if c.loadErr = cmp.Or(c.saved.Open(), c.downloads.Open()); c.loadErr != nil {
		c.store.Fail(c.loadErr)
	} else {
		var quota int64
		c.turn.Block(func() { quota = c.host.Quota() })
		c.loadErr = c.store.Load(quota)
	}
	if c.loadErr != nil {
		c.loadFailedAt = time.Now()
	}
	return c.loadErr
}

// loadSoon is for a request that is going to change the store, and need not wait for that.
func (c *Cache) loadSoon() {
	if !c.store.Loaded() {
		c.turn.Go(func() { _ = c.load() }) // whoever waits for the index gets the error
	}
}

// lookup makes the store's Current right for key, with as little I/O as it can.
func (c *Cache) lookup(key string, pos int64) error {
	err := c.store.Lookup(key, pos)
	if !c.store.Loaded() && (c.loadErr != nil || err == nil && c.importsLegacy && c.store.Current(key) == nil) {
		if err = c.load(); err == nil {
			err = c.store.Lookup(key, pos)
		}
	}
	return err
}

// verify loads the index, and puts it right if the store has been wiped beneath us.
func (c *Cache) verify() error {
	if err := c.load(); err != nil {
		return err
	}
	defer c.takeReport()
	return c.store.Verify()
}

// takeReport passes on what has happened in the store.
func (c *Cache) takeReport() {
	report := c.store.TakeReport()
	for _, e := range report.Events {
		c.broadcaster.emit(e)
	}
	if report.Lost {
		c.fills.Wake()
		c.titles.shelf.Lost()
		c.saved.Lost(auditAfter)
	}
	if report.Wiped && c.store.Loaded() {
		c.titles.shelf.Wiped()
		c.downloads.Wiped()
		c.saved.Lost(auditAfter)
		c.turn.Go(func() {
			if err := errors.Join(c.store.Pins.Rewrite(), c.positions.Rewrite(), c.saved.Rewrite()); err != nil {
				(*reporter)(c).Log("the user's data could not be saved again after a wipe: %v", err)
			}
		})
	}
}
