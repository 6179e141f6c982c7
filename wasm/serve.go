//go:build js && wasm

package main

import (
	"context"
	"strings"
	"sync"
	"syscall/js"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

var uses = map[string]origin.Use{"media": origin.Media, "document": origin.Document, "code": origin.Code}

// serve is the hot path. Each string costs several calls across the boundary, so a request and a
// response each cross as one, in lines.
func (c *core) serve(args []js.Value) {
	lines, done := strings.Split(args[1].String(), "\n"), args[2]
	resp, err := c.cache.Serve(context.Background(), cache.Request{
		Page: origin.Page{
			URL: lines[0], Handle: args[0], Use: uses[lines[2]],
			NoCORS: lines[3] == "no-cors", SameOrigin: lines[3] == "same-origin", SeesRedirects: lines[4] != "follow",
		},
		Head: lines[1] == "HEAD", CacheMode: lines[5], OtherRange: lines[6] != "", Replay: lines[7] != "", Range: lines[8],
		Conditions: httprange.Conditions{
			IfRange: lines[9], IfMatch: lines[10], IfNoneMatch: lines[11], IfModifiedSince: lines[12], IfUnmodifiedSince: lines[13],
		},
	})
	if resp.FinalURL != "" {
		resp.Headers = append(resp.Headers, ":final-url", resp.FinalURL)
	}
	headers := strings.Join(resp.Headers, "\n")
	switch relay, relayed := resp.Relay.(*response); {
	case err != nil:
		done.Invoke(0, err.Error(), nil)
	case relayed:
		done.Invoke(relay.head.Status, headers, relay.exchange)
	case resp.Stream != nil:
		done.Invoke(resp.Status, headers, c.streams.add(resp.Stream))
	default:
		done.Invoke(resp.Status, headers, flatten(resp.Parts...))
	}
}

func (c *core) redeemed(args []js.Value) {
	page := origin.Page{URL: args[0].String(), Use: uses[args[1].String()]}
	c.cache.Redeemed(page, span.Range{Start: int64(args[2].Float()), End: int64(args[3].Float())})
	args[4].Invoke()
}

// streams gives open bodies numbers, so that none needs a js.Func of its own.
type streams struct {
	mu   sync.Mutex
	open map[int]*cache.Stream
	last int
}

func (s *streams) add(stream *cache.Stream) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last++
	id := s.last
	s.open[id] = stream
	go func() {
		<-stream.Done()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.open, id)
	}()
	return id
}

func (s *streams) find(id js.Value) *cache.Stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.open[id.Int()]
}

func (s *streams) pull(args []js.Value) {
	stream, done := s.find(args[0]), args[1]
	if stream == nil {
		done.Invoke("The response was left unread for too long.", true)
		return
	}
	if piece, last, err := stream.Next(); err != nil {
		done.Invoke(err.Error(), true)
	} else {
		done.Invoke(flatten(piece), last)
	}
}

func (s *streams) cancel(args []js.Value) {
	if stream := s.find(args[0]); stream != nil {
		stream.Close()
	}
}
