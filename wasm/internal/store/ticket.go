package store

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"
	"strings"

	"github.com/buger/jsonparser"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
)

// A ticket is the decision to serve a complete resource, written down so that sw/ticket.ts can carry
// it out while Go is starting. One file holds those of the resources that were used last. It is
// removed before anything that would change one of those decisions reaches the disk.

const maxTicketBytes = 256 << 10

// maxTickets is lowered by tests.
var maxTickets = 256

// Terms is the part of a ticket that the store cannot know.
type Terms struct {
	// Requests names each kind of request that may be answered, as sw/ticket.ts does.
	Requests []string
	// LargerThan leaves out the resources of up to that size.
	LargerThan int64
}

type ticket struct {
	Key    string `json:"key"`
	Folder string `json:"folder"`
	Size   int64  `json:"size"`
	// Until is when the resource expires unless it is used, in milliseconds.
	Until int64 `json:"until"`
	// Headers alternates names and values, but for those that depend on the range.
	Headers  []string `json:"headers"`
	Requests []string `json:"requests"`
	// Lend allows a body of the files themselves. Without it only a small one is served, from memory.
	Lend    bool           `json:"lend"`
	Dir     string         `json:"dir"`
	Extents []ticketExtent `json:"extents"`
}

// ticketExtent starts where the one before it ends. Its bytes are at At in a file of FileSize bytes.
type ticketExtent struct {
	End      int64  `json:"end"`
	File     string `json:"file"`
	FileSize int64  `json:"fileSize"`
	At       int64  `json:"at"`
}

type tickets struct {
	// text is the file's content. Until known is set, the file may name any resource.
	text  string
	known bool
	// void is set from a change until the file has been removed.
	void bool
}

// revoke must come with each change after which res's ticket could serve what Go would not.
func (s *Store) revoke(res *Resource) {
	res.ticket = ""
	if t := &s.tickets; (res.ticketed || !t.known) && !t.void {
		t.void = true
		s.turn.Go(s.awaitRevoked)
		s.Changed()
	}
}

// awaitRevoked relies on whoever next passes the gate removing the file.
func (s *Store) awaitRevoked() {
	if s.tickets.void {
		_ = s.gated(func() error { return nil })
	}
}

// voidTickets needs the gate.
func (s *Store) voidTickets() error {
	if !s.tickets.void {
		return nil
	}
	if err := s.dir.Remove(ticketsFile); err != nil {
		return err
	}
	s.tickets = tickets{known: true}
	for _, res := range s.resources {
		res.ticketed = false
	}
	return nil
}

// loadTickets learns which resources the file names, whichever edition wrote it.
func (s *Store) loadTickets() {
	data, err := s.dir.ReadFile(ticketsFile)
	if s.tickets.known { // it was removed
		return
	}
	t := &s.tickets
	t.text, t.known, t.void = string(data), true, t.void || err != nil && !errors.Is(err, fs.ErrNotExist)
	for line := range bytes.Lines(data) {
		if key, err := jsonparser.GetString(line, "key"); err == nil {
			if res := s.resource(key); res != nil {
				res.ticketed = true
			} else {
				t.void = true
			}
		}
	}
}

// issueTickets returns what the file should hold: the edition, and then a ticket on each line.
func (s *Store) issueTickets() (text string, chosen []*Resource) {
	var complete []*Resource
	for _, res := range s.resources {
		if v := res.Current; v.Complete() && res.Next == nil && res.Written.IsZero() &&
			v.Reuse == httprange.Freely && !v.Manifest {
			complete = append(complete, res)
		}
	}
	room := maxTicketBytes
	for _, res := range order.By(complete, lastUsedFirst) {
		if len(chosen) == maxTickets || room < maxTicketBytes/32 {
			break
		}
		if res.ticket == "" || !res.pinned && expiry(s.config.Router.Folder(res.Folder), 0) != never {
			res.ticket = s.ticketFor(res.Current)
		}
		if res.ticket != "" && len(res.ticket) <= room {
			chosen, room = append(chosen, res), room-len(res.ticket)
		}
	}
	if len(chosen) == 0 {
		return "", nil
	}
	lines := []string{s.config.Edition + "\n"}
	for _, res := range order.By(chosen, func(a, b *Resource) int { return strings.Compare(a.Key, b.Key) }) {
		lines, res.ticketed = append(lines, res.ticket), true
	}
	return strings.Join(lines, ""), chosen
}

func (s *Store) ticketFor(v *Version) string {
	res := v.Resource
	terms := s.config.Terms[v.Source]
	match, reached := s.config.Router.MatchKey(res.Key)
	if !reached || terms.Requests == nil || v.Size <= terms.LargerThan {
		return ""
	}
	t := ticket{Key: res.Key, Folder: match.Folder.Name, Size: v.Size, Until: never, Requests: terms.Requests, Dir: res.dir}
	if t.Lend = res.pinned || v.diskBytes <= s.Limit()/4; !res.pinned {
		t.Until = expiry(match.Folder, res.Accessed.UnixMilli())
	}
	hit := httprange.Answer(httprange.Request{}, v.Representation)
	hit.AddKept(v.Representation, match.Folder.CacheControl)
	hit.Add("X-Range-Cache", "hit")
	for header := range slices.Chunk(hit.Headers, 2) {
		if header[0] != "Content-Length" {
			t.Headers = append(t.Headers, header...)
		}
	}
	for _, e := range v.extents {
		t.Extents = append(t.Extents, ticketExtent{e.End, e.file.name(), e.file.size(), e.at})
	}
	if f := res.bundled(); f != nil {
		t.Lend, t.Dir, t.Extents[0] = false, bundlesDir, ticketExtent{v.Size, f.bundle.name(), f.bundle.size(), f.at}
	}
	return string(jsontext.Marshal(t)) + "\n"
}

// writeTickets needs the gate. Until it has worked, either text may be the one on disk.
func (s *Store) writeTickets(text string, chosen []*Resource) error {
	t := &s.tickets
	if text == t.text {
		return nil
	}
	if t.void = t.void || text == ""; t.void {
		return s.voidTickets()
	}
	if err := s.dir.Write(ticketsFile, blob.Bytes(text)); err != nil {
		t.void = true
		return s.voidTickets() // without tickets, a start is only slower
	}
	t.text = text
	for _, res := range s.resources {
		res.ticketed = false
	}
	for _, res := range chosen {
		res.ticketed = true
	}
	return nil
}
