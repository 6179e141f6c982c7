package cache

import (
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
)

// Pinned also tells of a pin whose resource has no bytes, and so no entry.
func (c *Cache) Pinned(key string) (pinned bool) {
	c.turn.Do(func() { pinned = c.store.Pins.Has(c.router.Account + key) })
	return pinned
}

// Params has the parameters of every method.
type Params struct {
	URL     string   `json:"url,omitempty"`
	URLs    []string `json:"urls,omitempty"`
	Folder  *string  `json:"folder,omitempty"`
	ID      string   `json:"id,omitempty"`
	IDs     []string `json:"ids,omitempty"`
	Action  string   `json:"action,omitempty"`
	Seconds float64  `json:"seconds,omitempty"`
	Account string   `json:"account,omitempty"`
	Enough  bool     `json:"enough,omitempty"`
	download.Request
}

// Decode takes the parameters through JSON, as a message does.
func (p Params) Decode(target any) error { return jsontext.Unmarshal(jsontext.Marshal(p), target) }
