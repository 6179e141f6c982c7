//go:build js && wasm

package main

import (
	"context"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"syscall/js"

	"github.com/opfs-range-cache/opfs-range-cache/internal/promise"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fill"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
)

// browser is the cache.Host.
type browser struct{}

func (browser) Fold(text string) string { return host.Call("fold", text).String() }

// bindCacheKeys gives the folders their functions, which cannot cross with the options.
func bindCacheKeys(folders []route.Folder) {
	for i := range folders {
		if !folders[i].HasCacheKey {
			continue
		}
		folders[i].CacheKey = func(url string) (string, error) {
			key, err := promise.Try(host, "cacheKey", i, url)
			if err != nil {
				return "", errors.New(strings.TrimPrefix(err.Error(), "Error: "))
			}
			return key.String(), nil
		}
	}
}

func (browser) Broadcast(message any) { host.Call("broadcast", toJS(message)) }

func (browser) Log(line string) { host.Call("log", line) }

func (browser) Connection() fill.Connection {
	bits := host.Call("connection").Int()
	return fill.Connection{Offline: bits&1 != 0, Cellular: bits&2 != 0, SaveData: bits&4 != 0}
}

func (browser) Quota() int64 {
	quota, err := promise.Call(host, "quota")
	if err != nil {
		return 0
	}
	return int64(quota.Float())
}

func (browser) BackgroundBytes(id string) (downloaded int64, active bool) {
	bytes, err := promise.Call(host, "backgroundBytes", id)
	if err != nil || bytes.IsUndefined() {
		return 0, false
	}
	return int64(bytes.Float()), true
}

// AbortBackground fails only for a fetch that has ended already.
func (browser) AbortBackground(id string) { _, _ = promise.Call(host, "abortBackground", id) }

func (browser) Fetch(ctx context.Context, req origin.Request) (origin.Response, error) {
	exchange := host.Call("exchange")
	head, err := promise.CallContext(ctx, exchange, "send", req.Handle, map[string]any{
		"url": req.URL, "folder": req.Folder, "mode": string(req.Mode), "head": req.Head,
		"range": req.Range, "finalUrl": req.FinalURL, "anonymous": req.Anonymous, "background": req.Background,
		"atOnceBytes": req.AtOnceBytes,
	})
	if err != nil {
		exchange.Call("abort")
		return nil, err
	}
	return newResponse(exchange, head), nil
}

// response is the origin.Response over an Exchange of sw/exchange.ts.
type response struct {
	exchange js.Value
	head     origin.Head
}

func newResponse(exchange, head js.Value) *response {
	lines := strings.Split(head.String(), "\n")
	status, _ := strconv.Atoi(lines[0])
	r := &response{exchange, origin.Head{Status: status, CrossOrigin: lines[1] == "cors", FinalURL: lines[2]}}
	for header := range slices.Chunk(lines[3:], 2) {
		r.head.Set(header[0], header[1])
	}
	return r
}

func (r *response) Head() origin.Head { return r.head }

func (r *response) Peek(ctx context.Context, atLeast, atMost int) ([]byte, error) {
	array, err := promise.CallContext(ctx, r.exchange, "peek", atLeast, atMost)
	if err != nil {
		return nil, err
	}
	start := make([]byte, array.Length())
	js.CopyBytesToGo(start, array)
	return start, nil
}

func (r *response) Read(ctx context.Context) (blob.Blob, error) {
	chunk, err := promise.CallContext(ctx, r.exchange, "read")
	switch {
	case err != nil:
		return nil, err
	case chunk.IsUndefined():
		return nil, io.EOF
	default:
		return inMemory(chunk), nil
	}
}

func (r *response) Close() { r.exchange.Call("abort") }
