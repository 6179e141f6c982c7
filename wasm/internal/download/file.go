package download

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/sha256"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// hashBytes is how much is hashed before other work gets the turn.
const hashBytes = 512 << 10

// file is an item that is one resource, or a part of one.
type file struct {
	part
	// sha256 is empty, and size nil, when there is nothing to check.
	sha256 string
	size   *int64
	// response is what a Background Fetch has brought for it.
	response origin.Response
}

func (f *file) name() string {
	if f.extent.whole() {
		return f.key
	}
	return f.key + " " + fmt.Sprint(f.extent)
}

// expect adds checks, and reports whether it has any that are new.
func (f *file) expect(sum string, size *int64) (stricter bool) {
	stricter = sum != "" && sum != f.sha256 || size != nil && *size != or(f.size, -1)
	f.sha256, f.size = cmp.Or(sum, f.sha256), cmp.Or(size, f.size)
	f.checked = f.sha256 != "" || f.size != nil
	if f.extent.whole() {
		f.total = cmp.Or(f.total, or(f.size, 0))
	}
	return stricter
}

// widen adds another item of the same request for the same resource.
func (f *file) widen(other *file) {
	var both Extent
	if !f.extent.whole() && !other.extent.whole() {
		both = Extent{f.extent.Ranges, append(f.extent.Stretches, other.extent.Stretches...)}
		for _, r := range other.extent.Ranges {
			both.Ranges.Add(r)
		}
	}
	f.ask(both)
	f.expect(other.sha256, other.size)
}

func (f *file) renew(newer item, _ bool) {
	twin := newer.(*file)
	stricter := f.expect(twin.sha256, twin.size)
	if stricter || f.url != twin.url {
		f.interrupt()
	}
	if f.url = twin.url; stricter || f.state == jobFailed {
		f.reset()
	}
}

func (f *file) next() task {
	if f.startable() {
		return f
	}
	return nil
}

// unsized reports whether its size is worth asking for.
func (f *file) unsized() bool { return f.startable() && !f.optional && f.total == 0 && f.bytes == nil }

func (f *file) run(ctx context.Context) error {
	q, response := f.download.q, f.response
	f.response = nil
	v, err := f.transfer(ctx, fill.Order{Size: f.size, Response: response})
	if err == nil {
		err = f.verify(ctx, v)
	}
	if fault.Is(err, fault.ChecksumMismatch) && ctx.Err() == nil {
		q.Fills.Forget(func(key string) bool { return key == f.key })
		if v := q.Store.Current(f.key); v != nil {
			q.Store.Index.Drop(v)
		}
		_ = q.Store.Purge() // the bytes are out of the index already
	}
	return err
}

// verify hashes the stored bytes. Each read gives up the turn, so playback goes on beside it.
func (f *file) verify(ctx context.Context, v *store.Version) error {
	if f.sha256 == "" {
		return nil
	}
	q := f.download.q
	hash, buffer := sha256.New(), make([]byte, hashBytes)
	for rest := (span.Range{End: v.Size}); !rest.Empty(); {
		n, err := q.Store.Bodies.Copy(v, rest.Start, buffer)
		if err != nil && !errors.Is(err, store.ErrMissing) {
			err = fault.New(fault.Storage, "%s cannot be read back to be checked: %v.", f.key, err)
		}
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
		q.Turn.Block(func() { hash.Add(buffer[:n]) })
		rest.Start += n
	}
	if !v.Complete() {
		return store.ErrMissing
	}
	sum := hash.Sum()
	if got := hex.EncodeToString(sum[:]); got != f.sha256 {
		return fault.New(fault.ChecksumMismatch, "The SHA-256 of %s is %s, and %s was expected. Its bytes were removed.", f.key, got, f.sha256)
	}
	return nil
}

func (f *file) end(err error) {
	f.dropResponse()
	f.record(err)
	switch v := f.download.q.Store.Current(f.key); {
	case err != nil || !v.Complete():
	case f.checked:
		f.download.q.Owner.Verified(v)
	case v.Manifest && f.download.isSaved():
		f.download.foundManifest()
	}
}

func (f *file) dropResponse() {
	if f.response != nil {
		f.response.Close()
		f.response = nil
	}
}
