// Package ticket writes down decisions to serve stored bytes, so that sw/ticket.ts can carry
// them out while Go is starting. One file holds those of the resources that were used last.
package ticket

import (
	"cmp"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/index"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

const maxBytes = 256 << 10

// Terms is the part of a ticket that the store cannot know.
type Terms struct {
	// Requests names each kind of request that may be answered, as sw/ticket.ts does.
	Requests []string
	// LargerThan leaves out the resources of up to that size.
	LargerThan int64
}

// Ticket is one line of the file.
type Ticket struct {
	Key    string `json:"key"`
	Folder string `json:"folder"`
	Size   int64  `json:"size"`
	// Until is when the ticket ends, in milliseconds.
	Until int64 `json:"until"`
	// Headers alternates names and values, but for those that depend on the range.
	Headers  []string `json:"headers"`
	Requests []string `json:"requests"`
	// Lend allows a body of the files themselves. Without it only a small one is served, from memory.
	Lend    bool     `json:"lend"`
	Dir     string   `json:"dir"`
	Extents []Extent `json:"extents"`
}

// Extent is a run of the resource, whose bytes are at At in a file of FileSize bytes.
type Extent struct {
	Start    int64  `json:"start"`
	End      int64  `json:"end"`
	File     string `json:"file"`
	FileSize int64  `json:"fileSize"`
	At       int64  `json:"at"`
}

// Issuer holds all that tickets depend on beside the index.
type Issuer struct {
	// Edition stands for the worker's build and options. A worker of another edition refuses our tickets.
	Edition string
	// Terms says, by where a body came from, what may have a ticket.
	Terms  map[httprange.Source]Terms
	Router *route.Router
	// Locate returns the file that holds a span.
	Locate func(key string, s stored.Span) (dir, name string, size int64)
	// Most is the number of tickets, and NotAfter the latest that any may end, in milliseconds.
	Most     int
	NotAfter int64
}

// Issue returns the text of the file: the edition, and then a ticket on each line. Without tickets it is empty.
func (is Issuer) Issue(x *index.Index) string {
	var lines []string
	room := maxBytes
	for _, v := range is.lastUsed(x) {
		if room < maxBytes/32 {
			break
		}
		if line := is.line(x, v); line != "" && len(line) <= room {
			lines, room = append(lines, line), room-len(line)
		}
	}
	if lines == nil {
		return ""
	}
	return is.Edition + "\n" + strings.Join(order.By(lines, strings.Compare), "")
}

func lastUsedFirst(a, b *index.Version) int {
	return cmp.Or(b.Resource.Accessed.Compare(a.Resource.Accessed), strings.Compare(a.Resource.Key, b.Resource.Key))
}

// lastUsed returns the most recent versions that may have a ticket. It sorts only a few of a large index.
func (is Issuer) lastUsed(x *index.Index) (chosen []*index.Version) {
	var coldest *index.Version
	for v := range x.All() {
		if coldest != nil && lastUsedFirst(v, coldest) > 0 || !is.allows(v) {
			continue
		}
		chosen = append(chosen, v)
		if len(chosen) == 2*is.Most {
			chosen = order.By(chosen, lastUsedFirst)[:is.Most]
			coldest = chosen[is.Most-1]
		}
	}
	return order.By(chosen, lastUsedFirst)[:min(len(chosen), is.Most)]
}

func (is Issuer) allows(v *index.Version) bool {
	terms := is.Terms[v.Source]
	steady := v.Resource.Next == nil && v.Resource.Written.IsZero() && v.Reuse == httprange.Freely
	return steady && v.HasFiles() && (v.Complete() || v.CanJoin()) && !v.Manifest && terms.Requests != nil && v.Size > terms.LargerThan
}

func (is Issuer) line(x *index.Index, v *index.Version) string {
	res := v.Resource
	match, reached := is.Router.MatchKey(res.Key)
	if !reached {
		return ""
	}
	t := Ticket{Key: res.Key, Folder: match.Folder.Name, Size: v.Size, Until: min(x.Expiry(res), is.NotAfter), Requests: is.Terms[v.Source].Requests}
	t.Lend = res.Member() == nil && (res.Protected() || v.DiskBytes <= x.Limit()/4)
	hit := httprange.Answer(httprange.Request{}, v.Representation)
	hit.AddKept(v.Representation, match.Folder.CacheControl)
	hit.Add("X-Range-Cache", "hit")
	for header := range slices.Chunk(hit.Headers, 2) {
		if header[0] != "Content-Length" {
			t.Headers = append(t.Headers, header...)
		}
	}
	for _, e := range v.Within(span.Range{End: v.Size}) {
		dir, name, size := is.Locate(res.Key, e.File.Span)
		t.Dir, t.Extents = dir, append(t.Extents, Extent{e.Start, e.End, name, size, e.File.At + e.At})
	}
	return string(jsontext.Marshal(t)) + "\n"
}
