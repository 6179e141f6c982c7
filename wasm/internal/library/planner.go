package library

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/skip"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Planner turns a download's request for a title into files. It implements download.Titles.
type Planner struct {
	shelf    *Shelf
	remote   Remote
	requests *Requests
	emit     func(event.Event)
	planning map[string]bool
	planned  turn.Signal
}

// NewPlanner returns one that tells the pages through emit.
func NewPlanner(shelf *Shelf, remote Remote, requests *Requests, emit func(event.Event)) *Planner {
	return &Planner{shelf: shelf, remote: remote, requests: requests, emit: emit, planning: map[string]bool{}}
}

// Plan asks the origin nothing if all that is wanted is stored.
func (p *Planner) Plan(ctx context.Context, url string, asked *download.Title) (plan download.Plan, err error) {
	match, err := p.remote.take(url)
	if err != nil {
		return plan, err
	}
	// Requests for one title take turns, so that each builds on the record that the last has left.
	key := match.Key
	if err := p.shelf.turn.Until(ctx, &p.planned, func() bool { return !p.planning[key] }); err != nil {
		return plan, err
	}
	p.planning[key] = true
	defer p.planned.Notify()
	defer delete(p.planning, key)

	old := p.shelf.get(key)
	next := p.fromSnapshot(old, asked)
	if next == nil {
		if next, err = p.fromOrigin(ctx, url, old, asked); err != nil {
			return plan, err
		}
	}
	plan, err = next.plan(asked.Name(), p.shelf.router.Key)
	for _, f := range plan.Files {
		if err == nil {
			_, err = p.remote.take(f.URL)
		}
	}
	defer p.shelf.enter()()
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return plan, err
	}
	return plan, p.shelf.commit(key, next, p.shelf.pinned(key))
}

func choose(t *title.Title, asked *download.Title) (chosen []*title.Rendition, err error) {
	if asked.Watched == nil {
		return t.Choose(asked.Choice)
	}
	chosen, all := t.Find(asked.Watched)
	if !all {
		err = fault.New(fault.Changed, "%s no longer has the renditions that were watched.", t.Documents[0].URL)
	}
	return chosen, err
}

func selectionFor(asked *download.Title, chosen []*title.Rendition) selection {
	return selection{asked.Name(), title.IDs(chosen), asked.Stretch, asked.Watched != nil}
}

// fromSnapshot returns nil unless all that is asked for is stored. saved may be nil.
func (p *Planner) fromSnapshot(snap *snapshot, asked *download.Title) *snapshot {
	if snap == nil {
		return nil
	}
	chosen, err := choose(snap.title, asked)
	if err != nil || asked.Start >= snap.title.Duration || snap.title.Load(chosen, snap.source) != nil ||
		!snap.title.Complete(title.Pick{Renditions: chosen, Stretch: asked.Stretch}, p.shelf) {
		return nil
	}
	return snap.with(append(snap.without(asked.Name()), selectionFor(asked, chosen)))
}

// fromOrigin keeps those of old's selections whose segments the origin still lists. It fails rather
// than lose one that is stored and pinned. old may be nil.
func (p *Planner) fromOrigin(ctx context.Context, url string, old *snapshot, asked *download.Title) (*snapshot, error) {
	key, source, since := p.shelf.router.Key(url), p.remote.source(ctx, plainRequest), time.Now()
	if asked.Watched != nil {
		source, since = p.remote.source(ctx, p.Request), p.requests.openedAt(key)
	}
	t, chosen, err := p.remote.open(url, asked, source)
	if err != nil {
		return nil, err
	}
	next := &snapshot{title: t, since: since.Truncate(time.Millisecond)}
	if old != nil {
		t.EndEarly(old.endsEarly)
		for _, each := range old.without(asked.Name()) {
			twins, _ := t.Find(each.renditions)
			if err := p.remote.load(t, twins, source); unreachable(err) {
				return nil, err
			}
			t.EndEarly(old.endsEarly)
			if pick := old.pick(each); old.title.Same(pick.Renditions, t, p.shelf.router.Key) {
				next.selections = append(next.selections, each)
			} else if p.shelf.promised(key) && old.title.Complete(pick, p.shelf) {
				return nil, fault.New(fault.Changed, "%s has changed at its origin since it was stored. Delete it, and download it again.", key)
			}
		}
		if old.downloaded() && old.title.Same(old.renditions(), t, p.shelf.router.Key) {
			next.since = old.since
		}
	}
	next.selections, next.endsEarly = append(next.selections, selectionFor(asked, chosen)), t.EndedEarly()
	// Playlists are saved as players get them.
	next.documents = slices.Clone(t.Documents)
	entire := t.Entire(t.Loaded())
	for i, d := range next.documents[1:] {
		next.documents[i+1].Text = cmp.Or(entire.Write(d.URL), d.Text)
	}
	return next, nil
}

// Recall lists a planned title's files again.
func (p *Planner) Recall(key string, asked *download.Title) download.Plan {
	plan, _ := p.shelf.get(key).plan(asked.Name(), p.shelf.router.Key) // they were listed once before
	return plan
}

// Request gives a completion the player's way of asking.
func (p *Planner) Request(url string) origin.Page { return p.requests.like(url) }

var errReplaced = fault.New(fault.Changed, "The title was replaced while it was being downloaded. Download it again.")

// EndsEarly saves that the origin lacks an optional file.
func (p *Planner) EndsEarly(key string, f *title.File) error {
	defer p.shelf.enter()()
	snap := p.shelf.parsed(p.shelf.entry(key))
	if snap == nil {
		return errReplaced
	}
	snap.title.EndEarly([]string{f.Rendition.ID})
	return p.shelf.commit(key, snap.with(snap.selections), p.shelf.pinned(key))
}

// Completed pins a title whose files are stored, if it is to be pinned.
func (p *Planner) Completed(key string, asked *download.Title, pin bool) error {
	defer p.shelf.enter()()
	switch snap := p.shelf.parsed(p.shelf.entry(key)); {
	case snap == nil || len(snap.without(asked.Name())) == len(snap.selections):
		return errReplaced
	case pin || p.shelf.pinned(key):
		return p.shelf.commit(key, snap.with(snap.selections), true)
	}
	return nil
}

// Released leaves the title to eviction, and tells the pages how it ended.
func (p *Planner) Released(key string, asked *download.Title, err error) {
	if snap := p.shelf.get(key); snap != nil && !p.shelf.pinned(key) {
		p.shelf.rank(snap.title, snap.files)
	}
	p.shelf.pruneAlarm.Within(pruneAfter)
	_, folder := p.shelf.router.Place(key)
	if state := p.shelf.state(key); state != nil && state.Complete {
		p.emit(event.Event{Type: event.Stored, URL: key, Folder: folder, Size: state.CachedBytes})
	} else if asked.Watched != nil && err != nil && !fault.Is(err, fault.Cancelled) {
		message := key + " was watched, and the rest of it could not be fetched. " + err.Error()
		if fault.Is(err, fault.HTTP) || fault.Is(err, fault.Network) {
			message += " If each request needs a token or a signature of its own, add that in the folder's `prepareRequest`."
		}
		p.emit(event.Event{Type: event.Skipped, URL: key, Folder: folder, Reason: string(skip.NotCompleted), Message: message})
	}
}

// Cancelled forgets a selection. A failure of storage leaves the title listed, for a delete to report.
func (p *Planner) Cancelled(key string, asked *download.Title) (needed map[string]bool) {
	defer p.shelf.enter()()
	snap := p.shelf.parsed(p.shelf.entry(key))
	if snap == nil {
		return nil
	}
	isThis := func(other string) bool { return other == key }
	needed = p.shelf.usedByOthers(isThis, slices.Collect(maps.Keys(snap.uses)))
	if next := snap.with(snap.without(asked.Name())); len(next.selections) == 0 {
		_ = p.shelf.remove(isThis)
	} else if p.shelf.commit(key, next, p.shelf.pinned(key)) == nil {
		maps.Copy(needed, next.uses)
	}
	return needed
}
