package source

import (
	"errors"
	"strconv"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// The ways in which reading an index fails for good.
var (
	ErrNotMedia = errors.New("it is not audio or video in a known container")
	ErrDamaged  = errors.New("its index is damaged")
	ErrLimit    = errors.New("its index is over a limit")
)

// Missing says that reading can go on once Ranges are stored. None of them is stored yet.
type Missing struct {
	Ranges span.Set
}

func (m *Missing) Error() string {
	return "its index needs " + strconv.FormatInt(m.Ranges.Len(), 10) + " bytes that are not stored"
}
