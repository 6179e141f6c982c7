// Package store keeps resources as immutable files, inside a budget. It joins the index, the volume,
// the catalog and the tickets, in the order of steps that keeps a crash harmless.
//
// Every method needs the turn. Disk changes wait for the index and pass through one gate; reads wait
// for neither. Data is written first and the catalog last, and whatever is damaged is a miss.
// The store calls nobody: its users tell it what they hold, and ask it what has happened.
package store

import (
	"errors"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/catalog"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/index"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/ticket"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/volume"
)

// Root is the store's directory.
const Root = ".opfs-range-cache"

// Tests lower these.
var pageRows, maxTickets = 256, 256

// The ways in which the store declines to write.
var (
	ErrTooLarge = index.ErrTooLarge
	ErrNoRoom   = index.ErrNoRoom
	ErrGone     = errors.New("it was removed")
	ErrClosed   = errors.New("another service worker has taken over the store")
)

// The store's users need no other package for these.
type (
	// Version is index.Version.
	Version = index.Version
	// Hold is index.Hold.
	Hold = index.Hold
	// Terms is ticket.Terms.
	Terms = ticket.Terms
)

// What a download may need of a key.
const (
	NotNeeded       = index.NotNeeded
	Needed          = index.Needed
	NeededAndPinned = index.NeededAndPinned
)

// Unstored returns a version that belongs to no store.
func Unstored(key string, rep httprange.Representation) *Version {
	return &Version{Representation: rep, Resource: &index.Resource{State: stored.State{Key: key}}, Gone: true}
}

// Config is the store's options.
type Config struct {
	// MaxBytes is 0 for no limit but the share of the quota.
	MaxBytes         int64
	MaxCacheFraction float64
	ImportLegacy     bool
	// Router gives keys, and the folders' pinned patterns and ages. Scope is the worker's.
	Router *route.Router
	Scope  string
	// Edition and Terms are those of ticket.Issuer.
	Edition string
	Terms   map[httprange.Source]Terms
}

// Store has the methods that need both the index and the disk.
type Store struct {
	Index  *index.Index
	Bodies *Bodies
	reports
	// Records are the current account's own, and Common those that hold something of all accounts.
	Records, Common Records
	// Counters are saved with the catalog, after Changed.
	Counters catalog.Counters
	Pins     *userdata.Pins

	turn    *turn.Turn
	root    disk.Dir
	config  Config
	stamps  event.Stamps
	editor  index.Editor
	volume  *volume.Volume
	catalog *catalog.Catalog
	tickets ticket.File
	issuer  ticket.Issuer

	gate       gate
	loading    loading
	gathering  gathering
	mending    mending
	flushAlarm *turn.Alarm
	sweptAt    int64
	// leaving is set before the Close that a switch of accounts brings.
	leaving bool
}

// New touches no file.
func New(t *turn.Turn, files blob.FS, config Config) *Store {
	s := &Store{turn: t, root: disk.Dir{Turn: t, FS: files, Root: Root}, config: config}
	s.Index, s.editor = index.New(index.Config{
		Router: config.Router, Scope: config.Scope, MaxBytes: config.MaxBytes, Stamps: &s.stamps,
		HasPin: func(key string) bool { return s.Pins.Has(key) }, OnEdit: s.follow,
	})
	s.Records, s.Common = Records{s, strings.Replace(config.Router.Account, "\n", recordSeparator, 1)}, Records{s, ""}
	s.Pins = userdata.NewPins(t, s.Common, config.Router, s.Index.Repin)
	s.catalog = catalog.New(s.root, volume.DirName, pageRows)
	s.volume, s.gate.disk = volume.New(volume.Config{Root: s.root, Stamps: &s.stamps, Place: s.placeForNobody, BeforeChange: s.catalog.Mark})
	s.Bodies = newBodies(s.root, s.Index, s.volume, s.unreadable)
	s.tickets.Root = s.root
	s.issuer = ticket.Issuer{Edition: config.Edition, Terms: config.Terms, Router: config.Router, Locate: s.volume.Locate, Most: maxTickets, NotAfter: index.Never}
	s.mending.evicted = map[int64]int64{}
	s.flushAlarm = t.NewAlarm(func() { _ = s.Flush() }) // the next change tries again
	return s
}

// follow is told of every edit of the index, and has the disk catch up with it.
func (s *Store) follow(stale index.Stale) {
	if stale.Row {
		s.catalog.Changed(stale.Key)
	}
	if stale.Ticket && !s.tickets.Void() {
		s.tickets.Revoke(stale.Key)
		if s.tickets.Void() {
			s.turn.Go(s.awaitWithdrawal)
		}
	}
	for _, f := range stale.Files {
		s.volume.Discard(stale.Key, f.Span, f.Lent())
		s.Bodies.forget(f)
	}
	if stale.Written {
		s.volume.DiscardWritten(stale.Key)
	}
	s.Changed()
}

// Current is Index.Current, which nearly every user of the store asks.
func (s *Store) Current(key string) *Version { return s.Index.Current(key) }

// Loaded is Index.Loaded.
func (s *Store) Loaded() bool { return s.Index.Loaded() }

// Used is what counts against the budget: files with their footers, also those in the trash and
// those being written.
func (s *Store) Used() int64 { return s.volume.Used() }

// Changed has the catalog written soon: in one second in a small store, and in at most four.
func (s *Store) Changed() {
	if !s.gate.closed && !s.flushAlarm.IsSet() {
		s.flushAlarm.Within(min(time.Second+time.Duration(s.Index.Count())*2*time.Millisecond, 4*time.Second))
	}
}

// Flush empties the trash and writes the tickets, the catalog and the locator.
func (s *Store) Flush() error { return s.change(writer.flush) }

// Purge removes from disk what has been dropped.
func (s *Store) Purge() error { return s.change(writer.purge) }

// Close writes the catalog, and from then on changes nothing on disk.
func (s *Store) Close() {
	s.Expect(false)
	if s.Loaded() {
		_ = s.Flush() // the markers tell the next worker what changed
	}
	leave := s.turn.Enter(&s.gate.queue)
	s.gate.closed = true
	s.loading.ended.Notify()
	s.reported.Notify()
	leave()
	s.turn.Enter(&s.loading.queue)()
	s.flushAlarm.Stop()
}

// SetUserLimit tightens the budget, or with 0 undoes that. Once the index is loaded it evicts any excess.
func (s *Store) SetUserLimit(n int64) {
	s.editor.SetUserLimit(n)
	if s.Loaded() {
		_ = s.Flush() // the next change tries again
	}
}

// LimitTickets has no ticket outlast until, which is zero for no limit. It returns once those on disk obey.
func (s *Store) LimitTickets(until time.Time) {
	limit := int64(index.Never)
	if !until.IsZero() {
		limit = min(until.UnixMilli(), limit)
	}
	if limit == s.issuer.NotAfter {
		return
	}
	s.issuer.NotAfter = limit
	s.tickets.Read()
	s.tickets.RevokeIf(func(_ string, ends int64) bool { return ends > limit })
	s.awaitWithdrawal()
	if s.Loaded() {
		s.Changed()
	}
}

// PinnedBy returns the owners of key's pins. It is nil if key is not pinned.
func (s *Store) PinnedBy(key string) (owners []userdata.Owner) {
	pinning := s.Index.Pinning(key)
	if pinning.Saved {
		owners = append(owners, s.Pins.Owners(key)...)
	}
	if pinning.Pattern {
		owners = append(owners, userdata.Owner{Kind: userdata.Pattern})
	}
	if pinning.Need == index.NeededAndPinned {
		owners = append(owners, userdata.Owner{Kind: userdata.Download})
	}
	return owners
}
