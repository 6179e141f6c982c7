// Package event holds what the worker tells its pages about resources.
package event

import (
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// Type names an event.
type Type string

// The types of the public API. Download and Work have payloads of their own.
const (
	Progress      Type = "progress"
	Stored        Type = "stored"
	Evicted       Type = "evicted"
	Changed       Type = "changed"
	Skipped       Type = "skipped"
	LimitReached  Type = "limit-reached"
	QuotaExceeded Type = "quota-exceeded"
	WriteFailed   Type = "write-failed"
	FillStarted   Type = "fill-started"
	Idle          Type = "idle"
	Updated       Type = "updated"
	Waiting       Type = "waiting"
	Resumed       Type = "resumed"
	Download      Type = "download"
	Work          Type = "work"
	SavedChanged  Type = "saved-changed"
)

// Event tells of one resource, or by its ID of a saved item.
type Event struct {
	Type        Type     `json:"type"`
	URL         string   `json:"url"`
	Folder      string   `json:"folder"`
	Size        int64    `json:"size"`
	LimitBytes  int64    `json:"limitBytes"`
	ID          string   `json:"id,omitempty"`
	Reason      string   `json:"reason,omitempty"`
	Message     string   `json:"message,omitempty"`
	CachedBytes int64    `json:"cachedBytes,omitempty"`
	Ranges      span.Set `json:"ranges,omitempty"`
}

// Stamps gives numbers that grow, also from one worker to the next: microseconds since the epoch,
// moved forward where the clock is too coarse to tell two apart.
type Stamps struct{ last int64 }

// Next returns a number larger than any returned or passed to Pass before.
func (s *Stamps) Next() int64 {
	s.last = max(s.last+1, time.Now().UnixMicro())
	return s.last
}

// Pass makes later stamps larger than stamp, even if the clock has been set back.
func (s *Stamps) Pass(stamp int64) { s.last = max(s.last, stamp) }
