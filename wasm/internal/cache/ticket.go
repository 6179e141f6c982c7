package cache

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// ticketTerms decides ahead of time which requests may have a hit. Documents and code wait for Go,
// as does whatever was redirected.
func ticketTerms() map[httprange.Source]store.Terms {
	all := map[httprange.Source]store.Terms{}
	for _, source := range []httprange.Source{httprange.Unrecorded, httprange.OurOrigin, httprange.OtherOrigin} {
		var terms store.Terms
		if source == httprange.Unrecorded {
			terms.LargerThan = origin.ManifestBytes // it may be a manifest that has yet to be judged
		}
		rep := httprange.Representation{Details: httprange.Details{Source: source}}
		for use, name := range [...]string{origin.Data: "data", origin.Media: "media"} {
			if (origin.Page{Use: origin.Use(use), SeesRedirects: true}).Accepts(rep) {
				terms.Requests = append(terms.Requests, name)
			}
			if (origin.Page{Use: origin.Use(use), SeesRedirects: true, SameOrigin: true}).Accepts(rep) {
				terms.Requests = append(terms.Requests, name+" same-origin")
			}
		}
		all[source] = terms
	}
	return all
}

// Redeemed notes that a ticket has served r to a request, which counts like any other hit.
func (c *Cache) Redeemed(page origin.Page, r span.Range) {
	c.turn.Do(func() {
		c.resumeAlarm.Within(resumeAfter)
		match, taken := c.router.Match(page.URL)
		if !taken || c.lookup(match.Key, r.Start) != nil {
			return
		}
		v := c.store.Current(match.Key)
		if !v.HasFiles() {
			return
		}
		c.store.Index.Lent(v, r, r.Len() <= smallHitBytes)
		c.store.Index.Touch(v, r)
		c.store.Counters.BytesFromCache += r.Len()
		x := exchange{Cache: c, target: fill.Target{Match: match, Page: page}}
		if !v.Complete() {
			c.loadSoon()
			c.fills.Hit(x.target, r)
		}
		x.respond(v.Representation, httprange.Plan{Status: 206, Parts: []httprange.Part{{Range: r}}}, v)
	})
}
