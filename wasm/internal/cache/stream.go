package cache

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// abandonedAfter ends a response that nobody reads. Not every engine cancels one when its page goes.
const abandonedAfter = 15 * time.Minute

// Stream is a body that is pulled piece by piece. It closes itself at its end and at an error.
type Stream struct {
	turn    *turn.Turn
	reader  *fill.Reader
	parts   []httprange.Part
	ctx     context.Context
	cancel  context.CancelFunc
	janitor *turn.Alarm
	// readAt is zero while a Next is waiting.
	readAt time.Time
}

func newStream(t *turn.Turn, reader *fill.Reader, parts []httprange.Part) *Stream {
	s := &Stream{turn: t, reader: reader, parts: parts, readAt: time.Now()}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.janitor = t.NewAlarm(func() {
		if s.readAt.IsZero() {
			s.janitor.Within(abandonedAfter)
		} else if left := abandonedAfter - time.Since(s.readAt); left > 0 {
			s.janitor.Within(left)
		} else {
			s.close()
		}
	})
	s.janitor.Within(abandonedAfter)
	return s
}

// Next blocks for the next piece, which is nil if the body has turned out to have no more.
// Calls must not overlap.
func (s *Stream) Next() (piece blob.Blob, last bool, err error) {
	s.turn.Do(func() {
		s.readAt = time.Time{}
		piece, err = s.next()
		s.readAt = time.Now()
		if last = len(s.parts) == 0; last || err != nil {
			s.close()
		}
	})
	return piece, last, err
}

func (s *Stream) next() (piece blob.Blob, err error) {
	if err := s.ctx.Err(); err != nil {
		return nil, err
	}
	part := &s.parts[0]
	if part.Text != "" {
		piece, part.Text = blob.Bytes(part.Text), ""
	} else if piece, err = s.reader.Next(s.ctx); errors.Is(err, io.EOF) && part.End == span.Endless {
		part.End = part.Start
	} else if err != nil {
		return nil, err
	} else {
		part.Start += piece.Len()
	}
	if part.Empty() {
		s.parts = s.parts[1:]
	}
	return piece, nil
}

// Close ends the stream early, and any Next that is waiting.
func (s *Stream) Close() { s.turn.Do(s.close) }

// Done is closed with the stream.
func (s *Stream) Done() <-chan struct{} { return s.ctx.Done() }

func (s *Stream) close() {
	s.cancel()
	s.janitor.Stop()
	s.reader.Close()
}
