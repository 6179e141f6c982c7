// Package transfer is one response of the origin, from its request to its end: it is checked, and
// then handed on in chunks that know their place. It knows nothing of why it was started. Its
// functions block, and share nothing.
package transfer

import (
	"context"
	"errors"
	"io"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
)

// ErrOverrun is a body that is longer than its headers announced, so that none of it can be trusted.
var ErrOverrun = errors.New("the body is longer than announced")

// Transfer is a response whose head has been checked.
type Transfer struct {
	origin.Response
	origin.Answer
	// Sent is the request that was answered, and Access what has been learnt from that.
	Sent   origin.Request
	Access Access
	// RangeFailed marks the answer to a request for the whole, made because the one for a range failed.
	RangeFailed bool

	key string
	pos int64
}

// Adopt checks a response that is already there.
func Adopt(ctx context.Context, resp origin.Response, req Request) (*Transfer, error) {
	t := &Transfer{Response: resp, Sent: req.Request, Access: req.Access, key: req.Key}
	t.Access.Credentials = max(t.Access.Credentials, AsGiven)
	var err error
	t.Answer, err = origin.Inspect(ctx, resp, origin.Expected{Key: req.Key, Use: req.Use, Ranged: req.Range != "", Bodiless: req.Head || req.Probe && req.Known == nil, Known: req.Known})
	var broken *origin.BodyError
	if errors.As(err, &broken) {
		resp.Close()
		return nil, NetworkFault(req.Key, broken.Err)
	}
	if t.pos = t.Range.Start; err == nil {
		t.Access.FinalURL = t.FinalURL
	}
	return t, err
}

// Next returns the next bytes of the body, and io.EOF after the last. end is where the body must
// end, or span.Endless. The last bytes wait for that end, so that no reader finishes on a body
// that runs over.
func (t *Transfer) Next(ctx context.Context, end int64) (blob.Blob, error) {
	chunk, err := t.read(ctx)
	switch {
	case errors.Is(err, io.EOF) && (t.pos == end || t.Size < 0 && end >= t.Range.End):
		return nil, io.EOF
	case errors.Is(err, io.EOF):
		return nil, NetworkFault(t.key, io.ErrUnexpectedEOF)
	case err != nil:
		return nil, NetworkFault(t.key, err)
	}
	if t.pos += chunk.Len(); t.pos == end {
		if _, err := t.read(ctx); err == nil {
			t.pos++
		}
	}
	if t.pos > end {
		return nil, ErrOverrun
	}
	return chunk, nil
}

func (t *Transfer) read(ctx context.Context) (blob.Blob, error) {
	for {
		if chunk, err := t.Read(ctx); err != nil || chunk.Len() > 0 {
			return chunk, err
		}
	}
}

// Close ends the response. t may be nil.
func (t *Transfer) Close() {
	if t != nil {
		t.Response.Close()
	}
}
