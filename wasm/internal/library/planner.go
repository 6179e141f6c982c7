package library

import (
	"context"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// Planner turns a download's request for a title into files.
type Planner struct {
	*Library
	planning map[string]bool
	planned  turn.Signal
}

// NewPlanner returns one that plans nothing yet.
func NewPlanner(l *Library) *Planner { return &Planner{Library: l, planning: map[string]bool{}} }

var _ download.Titles = (*Planner)(nil)

// Request implements download.Titles.
func (p *Planner) Request(url string) origin.Page { return origin.Page{URL: url} }

// EndsEarly implements download.Titles.
func (p *Planner) EndsEarly(_ string, f *title.File) error {
	return fault.New(fault.NotFound, "The origin does not have %s.", f.Key)
}

// Plan implements download.Titles. It asks the origin nothing if all that is wanted is stored.
func (p *Planner) Plan(ctx context.Context, url string, asked *download.Title) (download.Plan, error) {
	files, err := p.plan(ctx, url, asked)
	return download.Plan{Files: files}, err
}

func (p *Planner) plan(ctx context.Context, url string, asked *download.Title) ([]*title.File, error) {
	match, err := p.take(url)
	if err != nil {
		return nil, err
	}
	// Requests for one title take turns, so that each builds on the edition that the last has left.
	if err := p.Turn.Until(ctx, &p.planned, func() bool { return !p.planning[match.Key] }); err != nil {
		return nil, err
	}
	p.planning[match.Key] = true
	defer func() {
		delete(p.planning, match.Key)
		p.planned.Notify()
	}()

	next := p.fromSaved(p.get(p.find(match.Key), true), asked)
	if next == nil {
		if next, err = p.fromOrigin(ctx, url, match.Key, asked); err != nil {
			return nil, err
		}
	}
	files, err := next.title.Files([]title.Pick{next.pick(next.wishes[len(next.wishes)-1])}, p.Router.Key)
	for _, f := range files {
		if err == nil {
			_, err = p.take(f.URL)
		}
	}
	if err != nil {
		return nil, err
	}
	defer p.enter()()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return files, p.commit(match.Key, p.parsed(p.entry(match.Key)), next, p.pinned(match.Key))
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

func wishFor(asked *download.Title, chosen []*title.Rendition) wish {
	return wish{asked.Name(), title.IDs(chosen), asked.Stretch, asked.Watched != nil}
}

// fromSaved returns nil unless all that is asked for is stored. saved may be nil.
func (p *Planner) fromSaved(saved *edition, asked *download.Title) *edition {
	if saved == nil {
		return nil
	}
	chosen, err := choose(saved.title, asked)
	if err != nil || asked.Start >= saved.title.Duration || saved.title.Load(chosen, saved.source) != nil ||
		!saved.title.Complete(title.Pick{Renditions: chosen, Stretch: asked.Stretch}, p.Parts) {
		return nil
	}
	return saved.withWishes(append(saved.without(asked.Name()), wishFor(asked, chosen)))
}

func (p *Planner) fromOrigin(ctx context.Context, url, key string, asked *download.Title) (*edition, error) {
	source := p.network(ctx)
	t, err := title.Open(url, source)
	if err != nil {
		return nil, err
	}
	chosen, err := choose(t, asked)
	if err == nil && !t.Live {
		err = p.load(t, chosen, source)
	}
	switch {
	case t.Live:
		return nil, fault.New(fault.Unsupported, "%s is live. Only a title that has ended can be downloaded.", key)
	case err != nil:
		return nil, err
	case asked.Start >= t.Duration:
		return nil, fault.New(fault.InvalidArgument, "`startSeconds` is %g, and %s lasts %.1f seconds.", asked.Start, key, t.Duration)
	}
	next := &edition{title: t}
	if next.wishes, err = p.carryOver(key, t, asked.Name(), source); err != nil {
		return nil, err
	}
	next.wishes = append(next.wishes, wishFor(asked, chosen))
	// Playlists are saved as players get them.
	next.documents = slices.Clone(t.Documents)
	entire := t.Entire(t.Loaded())
	for i, d := range next.documents[1:] {
		if text := entire.Write(d.URL); text != "" {
			next.documents[i+1].Text = text
		}
	}
	return next, nil
}

// carryOver returns the earlier wishes whose segments t still has. It fails rather than lose one
// that is stored and pinned.
func (p *Planner) carryOver(key string, t *title.Title, but string, source title.Source) (wishes []wish, err error) {
	old := p.get(p.find(key), true)
	if old == nil {
		return nil, nil
	}
	for _, w := range old.without(but) {
		twins, _ := t.Find(w.renditions)
		if err := p.load(t, twins, source); unreachable(err) {
			return nil, err
		}
		if pick := old.pick(w); old.title.Same(pick.Renditions, t, p.Router.Key) {
			wishes = append(wishes, w)
		} else if p.pinned(key) && old.title.Complete(pick, p.Parts) {
			return nil, fault.New(fault.Changed, "%s has changed at its origin since it was stored. Delete it, and download it again.", key)
		}
	}
	return wishes, nil
}

// Recall implements download.Titles.
func (p *Planner) Recall(key string, asked *download.Title) []*title.File {
	if saved := p.get(p.find(key), true); saved != nil {
		for _, w := range saved.wishes {
			if w.name == asked.Name() {
				files, _ := saved.title.Files([]title.Pick{saved.pick(w)}, p.Router.Key)
				return files
			}
		}
	}
	return nil
}

// Completed implements download.Titles.
func (p *Planner) Completed(key string, asked *download.Title, pin bool) error {
	defer p.enter()()
	saved := p.parsed(p.entry(key))
	switch {
	case saved == nil || len(saved.without(asked.Name())) == len(saved.wishes):
		return fault.New(fault.Changed, "the title was replaced while it was being downloaded")
	case !pin && !p.pinned(key):
		return nil
	}
	return p.commit(key, saved, saved.withWishes(saved.wishes), true)
}

// Released implements download.Titles.
func (p *Planner) Released(key string, _ *download.Title, _ error) { p.settle(key) }

// Cancelled implements download.Titles. A failure of storage leaves the title listed, for a delete to report.
func (p *Planner) Cancelled(key string, asked *download.Title) map[string]bool {
	defer p.enter()()
	e := p.entry(key)
	saved := p.parsed(e)
	if saved == nil {
		return nil
	}
	keys := map[string]bool{}
	for _, f := range saved.files {
		keys[f.Key] = true
	}
	needed := p.neededBy(e, keys, func(*entry) bool { return true })
	next := saved.withWishes(saved.without(asked.Name()))
	if len(next.wishes) == 0 {
		if p.pinned(key) {
			p.unpin(e, keys)
		}
		_ = p.remove(e)
	} else if p.commit(key, saved, next, p.pinned(key)) == nil {
		for _, f := range next.files {
			needed[f.Key] = true
		}
	}
	return needed
}
