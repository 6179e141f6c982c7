package store

import (
	"context"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/footer"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

const (
	// lingerAtMost is how long a download's file waits for others to share its write.
	lingerAtMost = time.Second
	// unwrittenAtMost, counted from the head of its response, bounds what a dying worker loses.
	unwrittenAtMost = 2 * time.Second
)

type parcelState int

const (
	// alone is to be written as a span of its own.
	alone parcelState = iota
	waiting
	// shared went into a bundle, and its err tells how that ended.
	shared
)

// gathering is the small whole files that wait to be written.
type gathering struct {
	parcels   []*parcel
	bytes     int64
	expecting bool
	changed   turn.Signal
}

// Expect tells whether more files of a download are on their way. While they are, a small file
// that is kept waits up to a second in Put, so that many share a bundle.
func (s *Store) Expect(more bool) {
	if s.gathering.expecting = more; !more {
		s.gathering.changed.Notify()
	}
}

func (s *Store) bundleLimit() int64 { return min(s.SpanBytes(), bundleBytes) }

// gather has p wait with the others, if it is a small whole file.
func (s *Store) gather(p *parcel) {
	g, v := &s.gathering, p.version
	if n := p.bodyLen(); n == 0 || n != v.Size || n > min(memberBytes, s.bundleLimit()/2) {
		return
	}
	p.footer, p.state = p.seal(v), waiting
	g.parcels, g.bytes = append(g.parcels, p), g.bytes+p.size()
	// Enough is short of full, so that those who come before the write begins can join it.
	enough := func() bool { return g.bytes >= s.bundleLimit()*3/4 || len(g.parcels) >= bundleMembers*3/4 }
	if enough() {
		g.changed.Notify()
	} else if g.expecting && s.kept[v.Resource.Key] != NotNeeded {
		ctx, stop := context.WithTimeout(context.Background(), min(lingerAtMost, unwrittenAtMost-time.Since(time.UnixMicro(v.id))))
		defer stop()
		_ = s.turn.Until(ctx, &g.changed, func() bool { return p.state != waiting || !g.expecting || enough() })
	}
}

func (g *gathering) leave(p *parcel) {
	if p.state == waiting {
		at := slices.Index(g.parcels, p)
		g.parcels, g.bytes, p.state = slices.Delete(g.parcels, at, at+1), g.bytes-p.size(), alone
	}
}

// take removes the first parcel, and as many of the next as fit in limit bytes with it.
func (g *gathering) take(limit int64) (taken []*parcel) {
	for len(g.parcels) > 0 && len(taken) < bundleMembers {
		p := g.parcels[0]
		if limit -= p.size(); limit < 0 && taken != nil {
			break
		}
		taken = append(taken, p)
		g.leave(p)
	}
	g.changed.Notify()
	return taken
}

// shareWrite makes a bundle of the files that have waited longest. If anything is in the way they
// are left to be written alone, which also deals with a full quota. It needs the gate.
func (s *Store) shareWrite() {
	parcels := s.gathering.take(s.bundleLimit())
	if len(parcels) < 2 || s.verify() != nil {
		return
	}
	_ = s.emptyTrash() // what stays is still counted
	var total int64
	parcels = slices.DeleteFunc(parcels, func(p *parcel) bool {
		v, res := p.version, p.version.Resource
		if v != res.Current || v.HasFiles() || res.onDisk || !res.Written.IsZero() || s.trash[res.dir] != nil ||
			p.footerLen > footer.MaxBytes || !s.Fits(v) {
			return true
		}
		total += p.size()
		return false
	})
	// While a hole holds an older version of one of them, a start could find that instead.
	if len(parcels) < 2 || s.makeRoom(parcels[0].version, total, "budget") != nil || len(s.bundles.holed) > 0 || s.writeBundle(parcels) != nil {
		return
	}
	for _, p := range parcels {
		if p.state, p.err = shared, s.admit(p.file); p.err == nil {
			p.version.Resource.Accessed = time.Now()
		}
	}
}
