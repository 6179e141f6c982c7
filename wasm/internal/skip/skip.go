// Package skip remembers which resources are passed on for now, and why.
package skip

import (
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
)

// Reason is why a resource is served without being stored.
type Reason string

// The reasons of the skipped event.
const (
	TooLarge    Reason = "too-large"
	Endless     Reason = "endless"
	Live        Reason = "live"
	NoCORS      Reason = "no-cors"
	NoValidator Reason = "no-validator"
	Unstable    Reason = "unstable"
	NotTheFile  Reason = "not-the-file"
	NewerFormat Reason = "newer-format"
	// NotCompleted is said of a watched title, and passes nothing on.
	NotCompleted Reason = "not-completed"
)

const (
	lasts      = 10 * time.Minute
	maxEntries = 256
)

// Entry tells which requests for a resource are passed on.
type Entry struct {
	Reason  Reason
	Message string
	// OneReading lets the start of the next reading try again.
	OneReading bool
	// URL, if set, lets a request with another signature try again.
	URL string
	// Access is how the origin is known to let us in.
	Access transfer.Access

	until time.Time
}

// List holds an entry for each key. The oldest gives way.
type List map[string]Entry

// Add replaces any entry for key.
func (list List) Add(key string, entry Entry, now time.Time) {
	entry.until = now.Add(lasts)
	if list[key] = entry; len(list) <= maxEntries {
		return
	}
	oldest := key
	for other := range list {
		if list[other].until.Before(list[oldest].until) {
			oldest = other
		}
	}
	delete(list, oldest)
}

// Get returns the entry for key, whichever requests it takes.
func (list List) Get(key string, now time.Time) (Entry, bool) {
	entry, listed := list[key]
	return entry, listed && now.Before(entry.until)
}

// Takes reports whether a request is to be passed on.
func (e Entry) Takes(url string, startsReading bool) bool {
	return (e.URL == "" || e.URL == url) && (!e.OneReading || !startsReading)
}
