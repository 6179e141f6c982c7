package download

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
)

const (
	// hashBytes is hashed between two looks at other work.
	hashBytes = 512 << 10
	// openingBytes is the first look at a file whose index is needed, and maxLooks bounds the looks.
	openingBytes = 32 << 10
	maxLooks     = 64
)

func (q *Queue) target(f *file) (fill.Target, error) {
	match, taken := q.router.Match(f.url)
	if !taken {
		return fill.Target{}, fault.New(fault.FolderNotRegistered, "No folder takes %s any more. Add it to a folder's `include`.", f.key)
	}
	return fill.Target{Match: match, Page: origin.Page{URL: f.url}}, nil
}

// transfer stores a file's extent, and checks it.
func (q *Queue) transfer(ctx context.Context, f *file) (err error) {
	if f.bytes != nil {
		defer q.store.InParts(f.key)()
	}
	var v *store.Version
	if f.extent.Stretches != nil {
		v, err = q.fetchStretches(ctx, f)
	} else {
		v, err = q.fetch(ctx, f)
	}
	q.noteRanges(f)
	if f.measure(q.fills.Arrived(f.key)); err == nil {
		if f.bytes == nil {
			f.total = v.Size
		}
		err = q.verify(ctx, f, v)
	}
	if fault.Is(err, fault.ChecksumMismatch) && ctx.Err() == nil {
		q.fills.Forget(func(key string) bool { return key == f.key })
		if v := q.store.Current(f.key); v != nil {
			q.store.Drop(v)
		}
		_ = q.store.Purge() // the bytes are out of the index already
	}
	return err
}

// fetch stores f.bytes.
func (q *Queue) fetch(ctx context.Context, f *file) (*store.Version, error) {
	t, err := q.target(f)
	if err == nil {
		if err = q.store.Lookup(f.key, 0); err != nil {
			err = fault.New(fault.Storage, "%s cannot be stored: %v.", f.key, err)
		}
	}
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	d, response, waiting := f.download, f.response, int64(0)
	f.response = nil
	defer func() {
		if waiting > 0 {
			q.writing, q.writingBytes = q.writing-1, q.writingBytes-waiting
		}
	}()
	return q.fills.Fetch(ctx, fill.Order{
		Target: t, Ranges: f.bytes, Priority: d.priority, Attempts: f.attempts, MaxAttempts: d.maxAttempts, Response: response,
		Check: func(size int64) error {
			if f.size >= 0 && size != f.size {
				return fault.New(fault.ChecksumMismatch, "%s has %d bytes, and %d were expected. Check the file and its `size`.", f.key, size, f.size)
			}
			before := f.total
			if f.measure(q.fills.Arrived(f.key)); f.total == before {
				return nil
			}
			return q.learnt(f)
		},
		Report: func(attempts int, last error) {
			if f.attempts, f.err = attempts, fault.From(last); f.item().state == pending {
				f.item().attempts, f.item().err = f.attempts, f.err
			}
			q.touch(d)
		},
		Arrived: func() {
			if 0 < f.total && f.total <= smallFile && f.extent.Stretches == nil {
				waiting = f.total
				q.writing, q.writingBytes = q.writing+1, q.writingBytes+waiting
				q.leavePlace(f)
				q.Pump()
			}
		},
	})
}

// fetchStretches fetches the file's index, and then the bytes that it gives for the times.
func (q *Queue) fetchStretches(ctx context.Context, f *file) (*store.Version, error) {
	f.bytes.Add(span.Range{End: openingBytes})
	var indexed *store.Version
	for range maxLooks {
		v, err := q.fetch(ctx, f)
		if err != nil || v == indexed {
			return v, err
		}
		index, err := timeline.Read(q.store.Reader(v), v.Size, slices.Clone(v.Stored))
		var missing *timeline.Missing
		var more span.Set
		if err == nil {
			err = index.Usable()
		}
		switch {
		case errors.As(err, &missing):
			more = missing.Ranges
		case errors.Is(err, store.ErrMissing):
		case err != nil:
			return nil, fault.New(fault.Unsupported, "A stretch of %s cannot be found: %v. Download all of it.", f.key, err)
		default:
			for _, s := range f.extent.Stretches {
				if s.Start >= index.Duration && f.parent == nil {
					return nil, fault.New(fault.InvalidArgument, "`startSeconds` is %g, and %s lasts %.1f seconds.", s.Start, f.key, index.Duration)
				}
				more = append(more, index.Bytes(s.Start, s.End)...)
			}
			indexed = v
		}
		for _, r := range more {
			f.bytes.Add(r)
		}
	}
	return nil, fault.New(fault.Unsupported, "A stretch of %s cannot be found: its index is in too many pieces. Download all of it.", f.key)
}

// verify hashes the stored bytes. Each read gives up the turn, so playback goes on beside it.
func (q *Queue) verify(ctx context.Context, f *file, v *store.Version) error {
	if f.sha256 == "" {
		return nil
	}
	q.verifying++
	defer func() { q.verifying-- }()
	hash, buffer := sha256.New(), make([]byte, hashBytes)
	for rest := (span.Range{End: v.Size}); !rest.Empty(); {
		n, err := q.store.Copy(v, rest.Start, buffer)
		if err != nil && !errors.Is(err, store.ErrMissing) {
			err = fault.New(fault.Storage, "%s cannot be read back to be checked: %v.", f.key, err)
		}
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
		q.turn.Block(func() { hash.Write(buffer[:n]) })
		rest.Start += n
	}
	if !v.Complete() {
		return store.ErrMissing
	}
	if got := hex.EncodeToString(hash.Sum(nil)); got != f.sha256 {
		return fault.New(fault.ChecksumMismatch, "The SHA-256 of %s is %s, and %s was expected. Its bytes were removed.", f.key, got, f.sha256)
	}
	return nil
}
