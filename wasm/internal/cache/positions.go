package cache

import (
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/userdata"
)

type positionParams struct {
	URL             string   `json:"url"`
	Seconds         float64  `json:"seconds"`
	DurationSeconds float64  `json:"durationSeconds"`
	Finished        bool     `json:"finished"`
	UpdatedAt       *float64 `json:"updatedAt"`
}

func (p positionParams) check() error {
	const maxSeconds, lastDate = 1e9, 8.64e15
	switch {
	case p.Seconds < 0 || p.Seconds > maxSeconds:
		return fault.New(fault.InvalidArgument, "A position must be from 0 to a billion seconds.")
	case p.DurationSeconds < 0 || p.DurationSeconds > maxSeconds:
		return fault.New(fault.InvalidArgument, "`durationSeconds` must be from 0 to a billion.")
	case p.UpdatedAt != nil && (*p.UpdatedAt < 0 || *p.UpdatedAt > lastDate):
		return fault.New(fault.InvalidArgument, "`updatedAt` must be milliseconds since the epoch, as from Date.now().")
	}
	return checkURLs(p.URL)
}

// resumeAt gives the second at which playback should start.
func resumeAt(c *Cache, p urlParams) (any, error) {
	position, _ := c.positions.Get(c.router.Key(p.URL))
	if position.Finished {
		return 0.0, nil
	}
	return position.Seconds, nil
}

func getPosition(c *Cache, p urlParams) (any, error) {
	if position, ok := c.positions.Get(c.router.Key(p.URL)); ok {
		return position, nil
	}
	return nil, nil
}

func listPositions(c *Cache, _ noParams) (any, error) { return c.positions.List(), nil }

func savePosition(c *Cache, p positionParams) (any, error) {
	position := userdata.Position{Key: c.router.Key(p.URL), Seconds: p.Seconds, DurationSeconds: p.DurationSeconds, Finished: p.Finished}
	if p.UpdatedAt != nil {
		position.UpdatedAt = int64(*p.UpdatedAt)
		return nil, c.positions.Merge(position)
	}
	position.UpdatedAt = time.Now().UnixMilli()
	return nil, c.positions.Set(position)
}
