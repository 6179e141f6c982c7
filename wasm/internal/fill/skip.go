package fill

import (
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
)

// Reason is why a resource is served without being stored.
type Reason string

// The reasons of the skipped event.
const (
	TooLarge    Reason = "too-large"
	Endless     Reason = "endless"
	NoCORS      Reason = "no-cors"
	NoValidator Reason = "no-validator"
	Unstable    Reason = "unstable"
	NotTheFile  Reason = "not-the-file"
	NewerFormat Reason = "newer-format"
)

const (
	skipLasts = 10 * time.Minute
	maxSkips  = 256
)

type skip struct {
	reason  Reason
	message string
	access  access
	until   time.Time
}

// skipList holds the resources that are not worth another try for now.
type skipList map[string]skip

func (list skipList) add(key string, entry skip) {
	if len(list) >= maxSkips {
		delete(list, slices.MinFunc(slices.Collect(maps.Keys(list)), func(a, b string) int {
			return list[a].until.Compare(list[b].until)
		}))
	}
	list[key] = entry
}

func (m *Manager) skip(t Target, entry skip) {
	entry.until = time.Now().Add(skipLasts)
	m.skips.add(t.Key, entry)
	m.Explain(t, entry.reason, entry.message)
}

// Explain tells the pages why a resource is not being stored.
func (m *Manager) Explain(t Target, reason Reason, message string) {
	e := event.Event{Type: event.Skipped, URL: t.Key, Folder: t.Folder.Name, Reason: string(reason), Message: message, LimitBytes: m.store.Limit()}
	if v := m.store.Current(t.Key); v != nil {
		e.Size = max(v.Size, v.Stored.Len())
	}
	m.owner.Emit(e)
}

// SkipOpaque notes a resource that the page can play and we cannot read.
func (m *Manager) SkipOpaque(t Target) {
	m.skip(t, skip{reason: NoCORS, message: t.Key + " is not stored: its origin sends no Access-Control-Allow-Origin header that admits this page."})
}

// Bypass tells that the page's own request is to go to the network.
type Bypass struct {
	// Readable is set if the origin is known to pass CORS, with credentials unless Anonymous.
	Readable, Anonymous bool
}

func (*Bypass) Error() string { return "the request is to go to the network" }

func (a access) bypass() *Bypass { return &Bypass{Readable: a.reached, Anonymous: a.anonymous} }

// Skipped returns how to serve a resource that is on the skip list, or nil.
func (m *Manager) Skipped(t Target) *Bypass {
	entry, listed := m.skips[t.Key]
	if !listed || time.Now().After(entry.until) {
		return nil
	}
	m.Explain(t, entry.reason, entry.message)
	return entry.access.bypass()
}
