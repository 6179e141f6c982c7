package library

import (
	"context"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/freshness"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Rechecker keeps a player from joining a playlist to stored segments of another packaging. Each
// segment that was stored before a new or changed playlist listed it is checked with the origin first.
type Rechecker struct {
	shelf   *Shelf
	fills   *fill.Manager
	checker *freshness.Checker
	// before holds, by key, the hash of the text that was stored when a manifest was asked for.
	before map[string]string
	// served holds the manifests that players have had, until a file that was stored before them is asked for.
	served  []servedManifest
	reading turn.Gate
	// suspects holds, by key, the time since which the origin must have confirmed a file.
	suspects map[string]time.Time
}

type servedManifest struct {
	url, before string
	at          time.Time
}

// NewRechecker suspects nothing yet.
func NewRechecker(shelf *Shelf, fills *fill.Manager, checker *freshness.Checker) *Rechecker {
	return &Rechecker{shelf: shelf, fills: fills, checker: checker, before: map[string]string{}, suspects: map[string]time.Time{}}
}

// Served tells that a player has had a manifest. It does not block.
func (r *Rechecker) Served(t fill.Target) {
	r.served = append(r.served[max(0, len(r.served)-maxManifests+1):], servedManifest{t.URL, r.before[t.Key], time.Now()})
	delete(r.before, t.Key)
}

func (r *Rechecker) suspect(key string, since time.Time) {
	if v := r.shelf.store.Current(key); v.HasFiles() && v.Resource.Checked.Before(since) {
		r.suspects[key] = since
	}
}

// Check drops the stored file that a request is about to get, if it is suspect and the origin has another.
func (r *Rechecker) Check(ctx context.Context, t fill.Target) {
	v := r.shelf.store.Current(t.Key)
	switch {
	case !v.HasFiles():
		return
	case v.Manifest:
		r.before[t.Key] = hash(r.shelf.Text(t.URL), hashBytes)
	default:
		r.readServedAfter(v.Resource.Checked)
	}
	since, isSuspect := r.suspects[t.Key]
	if delete(r.suspects, t.Key); !isSuspect || r.shelf.Keeps(t.Key) {
		return
	}
	limited, cancel := context.WithTimeout(ctx, wholeTimeout)
	defer cancel()
	if err := r.checker.Prove(limited, t, since); unreachable(err) || limited.Err() != nil {
		clear(r.suspects) // what is stored is all that there is
	} else if v.Gone && !v.Manifest && v.CanJoin() {
		// Drop the other suspects of the same packaging now, since the list of suspects does not outlive this worker.
		for key, at := range r.suspects {
			if other := r.shelf.store.Current(key); at.Equal(since) && other.HasFiles() && other.Resource.Checked.Before(since) && !r.shelf.store.Index.Protected(key) {
				r.shelf.store.Index.Drop(other)
			}
		}
	}
}

// readServedAfter marks the suspects of the manifests that players have had since a file was last checked. Earlier ones
// cannot make that file a suspect, so its request does not wait for them to be read.
func (r *Rechecker) readServedAfter(checked time.Time) {
	later := slices.DeleteFunc(slices.Clone(r.served), func(m servedManifest) bool { return !checked.Before(m.at) })
	if len(later) == 0 {
		return
	}
	defer r.shelf.turn.Enter(&r.reading)()
	for _, m := range later {
		if !slices.Contains(r.served, m) {
			continue // another request has read it meanwhile
		}
		d, _ := r.document(m.url)
		if hash(d.Text, hashBytes) != m.before && r.shelf.load() == nil {
			for key := range r.shelf.files(r.shelf.watchedFrom(m.url, r.document)) {
				r.suspect(key, m.at)
			}
		}
		r.served = slices.DeleteFunc(r.served, func(other servedManifest) bool { return other == m })
	}
}

// document reads a manifest from memory while it is being written. That write may be far back in the store's queue,
// and every request for a stored file would wait with it.
func (r *Rechecker) document(url string) (title.Document, error) {
	key := r.shelf.router.Key(url)
	if v := r.shelf.store.Current(key); v != nil && v.Size <= manifest.MaxBytes {
		if data := r.fills.Unwritten(v); data != nil {
			return documentOf(v, data), nil
		}
	}
	r.fills.AwaitWrites(func(other string) bool { return other == key })
	return r.shelf.document(url)
}
