package store

import (
	"context"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/index"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/volume"
)

const (
	// lingerAtMost is how long a download's file waits for others to share its write.
	lingerAtMost = time.Second
	// unwrittenAtMost, counted from the head of its response, bounds what a dying worker loses.
	unwrittenAtMost = 2 * time.Second
)

type putState int

const (
	// alone is to be written as a span of its own.
	alone putState = iota
	waiting
	// shared went into a bundle, and its err tells how that ended.
	shared
)

// put is one call of Put.
type put struct {
	version *Version
	read    bool
	draft   volume.Draft
	state   putState
	err     error
}

// gathering is the small whole files that wait to be written.
type gathering struct {
	puts      []*put
	bytes     int64
	expecting bool
	changed   turn.Signal
}

// Expect tells whether more files of a download are on their way. While they are, a small file
// that is needed waits up to a second in Put, so that many share a bundle.
func (s *Store) Expect(more bool) {
	s.gathering.expecting = more
	if !more {
		s.gathering.changed.Notify()
	}
}

func bundleLimit(x *index.Index) int64 { return min(x.SpanBytes(), volume.MaxBundleBytes) }

// gather has p wait with the others, if it is a small whole file.
func (s *Store) gather(p *put, r span.Range, parts []blob.Blob) {
	g, v := &s.gathering, p.version
	if n := r.Len(); n == 0 || n != v.Size || n > min(volume.MaxMemberBytes, bundleLimit(s.Index)/2) {
		return
	}
	if p.draft, p.err = draft(v, []span.Range{r}, parts, false); p.err != nil {
		return
	}
	p.state, g.puts, g.bytes = waiting, append(g.puts, p), g.bytes+p.draft.Size()
	// Enough is short of full, so that those who come before the write begins can join it.
	enough := func() bool { return g.bytes >= bundleLimit(s.Index)*3/4 || len(g.puts) >= volume.MaxMembers*3/4 }
	if enough() {
		g.changed.Notify()
	} else if g.expecting && s.Index.Need(v.Resource.Key) != index.NotNeeded {
		ctx, stop := context.WithTimeout(context.Background(), min(lingerAtMost, unwrittenAtMost-time.Since(time.UnixMicro(v.ID))))
		defer stop()
		_ = s.turn.Until(ctx, &g.changed, func() bool { return p.state != waiting || !g.expecting || enough() })
	}
}

func (g *gathering) leave(p *put) {
	if p.state == waiting {
		at := slices.Index(g.puts, p)
		g.puts, g.bytes, p.state = slices.Delete(g.puts, at, at+1), g.bytes-p.draft.Size(), alone
	}
}

// take removes the first put, and as many of the next as fit in limit bytes with it.
func (g *gathering) take(limit int64) (taken []*put) {
	for len(g.puts) > 0 && len(taken) < volume.MaxMembers {
		p := g.puts[0]
		limit -= p.draft.Size()
		if limit < 0 && taken != nil {
			break
		}
		taken = append(taken, p)
		g.leave(p)
	}
	g.changed.Notify()
	return taken
}

// shareWrite makes a bundle of the files that have waited longest. If anything is in the way they
// are left to be written alone, which also deals with a full quota.
func (w writer) shareWrite() {
	puts := w.s.gathering.take(bundleLimit(w.s.Index))
	if len(puts) < 2 || w.verify() != nil {
		return
	}
	_ = w.emptyTrash()
	puts = slices.DeleteFunc(puts, func(p *put) bool { return !w.mayBundle(p.version) })
	var drafts []volume.Draft
	var total int64
	for _, p := range puts {
		drafts, total = append(drafts, p.draft), total+p.draft.Size()
	}
	// While a hole holds an older version of one of them, a start could find that instead.
	if len(puts) < 2 || w.makeRoom(puts[0].version, total, "budget") != nil || len(w.s.volume.Holed()) > 0 {
		return
	}
	spans, _ := w.disk.WriteBundle(drafts)
	for i, written := range spans {
		p := puts[i]
		p.state, p.err = shared, w.admit(p.version, stored.File{Span: written, Read: p.read})
		w.s.Index.SetAccessed(p.version, time.Now())
	}
}

// mayBundle keeps to the rule that a resource is in a bundle or has a directory, never both.
func (w writer) mayBundle(v *Version) bool {
	res := v.Resource
	needsDir := v != res.Current || !res.Written.IsZero() || w.s.volume.HasDir(res.Key)
	return !needsDir && !v.HasFiles() && w.s.Index.Fits(v)
}
