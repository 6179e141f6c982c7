package fill

import (
	"errors"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/plan"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/transfer"
)

const (
	// An origin that answers maxTiny times in a row with less than tinyBytes is asked for the whole file instead.
	tinyBytes = 16 << 10
	maxTiny   = 8
)

// abilities is what the origin's answers have shown for one resource.
type abilities struct {
	ranges plan.Ranges
	// unjoinable marks a resource with no validator.
	unjoinable bool
	// offered is set once there is reason to think that the origin will send the file.
	offered bool
	access  transfer.Access
	// askedAt is when the origin was last asked which version it has.
	askedAt time.Time
	tiny    int
}

func (a *abilities) takesRange() bool { return a.ranges == plan.Honoured || a.ranges == plan.Ignored }

// learn takes an answer to a request for asked, with the error of its check. It returns why the
// body cannot be stored, or nil.
func (a *abilities) learn(t *transfer.Transfer, asked httprange.Spec, err error) error {
	a.offered = true
	if err != nil {
		if a.ranges = plan.Broken; errors.Is(err, origin.ErrRangeHidden) && t.Head().CrossOrigin {
			a.ranges = plan.Hidden
		}
		return err
	}
	a.unjoinable = !t.CanJoin()
	switch {
	case t.Sent.Range == "":
		if t.RangeFailed && t.Size < 0 {
			a.ranges = plan.Broken
		}
		return nil
	case !t.Partial:
		// Some servers that honour ranges answer the whole range with a 200.
		if asked.Range != (span.Range{End: span.Endless}) || !slices.Contains(t.Head().Others, "accept-ranges") {
			a.ranges = plan.Ignored
		}
		return nil
	}
	a.ranges = plan.Honoured
	wanted := asked.Resolve(t.Size)
	short := t.Range.End < wanted.End
	if a.tiny++; !short || t.Range.Len() >= tinyBytes {
		a.tiny = 0
	}
	switch {
	case !wanted.Empty() && !t.Range.Has(wanted.Start):
		a.ranges = plan.Broken
		return errors.New("it sends a different range from the one requested")
	case a.tiny > maxTiny:
		a.ranges = plan.Broken
		return errors.New("it sends only a few bytes at a time")
	case a.unjoinable && !t.Entire():
		if short {
			a.ranges = plan.Broken
		}
		return errUnjoinable
	}
	return nil
}

var errUnjoinable = errors.New("it sends partial responses with no strong ETag and no Last-Modified")
