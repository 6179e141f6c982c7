//go:build js && wasm

// Command wasm is range-cache.wasm: the boundary between the core and sw/core.ts, which describes
// the two objects that cross it. Each js.Func here only starts a goroutine, as blocking would deadlock.
package main

import (
	"context"
	"runtime"
	"syscall/js"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/cache"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
)

// host is the Host of sw/core.ts.
var host = js.Global().Get("host")

// backgroundWithin keeps the handling of a Background Fetch inside Chromium's five minutes for an event.
const backgroundWithin = 4 * time.Minute

type core struct {
	cache   *cache.Cache
	streams streams
	exit    chan struct{}
}

func main() {
	var options cache.Options
	c := &core{streams: streams{open: map[int]*cache.Stream{}}, exit: make(chan struct{})}
	err := fromJS(host.Get("options"), &options)
	if err == nil {
		bindCacheKeys(options.Folders)
		c.cache, err = cache.New(options, newFiles(), browser{})
	}
	if err != nil {
		host.Call("refuse", toJS(fault.From(err)))
		return
	}
	host.Call("ready", map[string]any{
		"serve": method(c.serve), "pull": method(c.streams.pull), "cancel": method(c.streams.cancel),
		"call": method(c.call), "backgroundEnded": method(c.backgroundEnded), "close": method(c.close), "redeemed": method(c.redeemed),
	})
	watchMemory()
	<-c.exit
}

func method(run func(args []js.Value)) js.Func {
	return js.FuncOf(func(_ js.Value, args []js.Value) any {
		go run(args)
		return nil
	})
}

type outcome struct {
	Value any          `json:"value"`
	Work  cache.Work   `json:"work"`
	Error *fault.Error `json:"error,omitempty"`
}

func (c *core) call(args []js.Value) {
	name, done := args[0].String(), args[2]
	params := func(target any) error { return fromJS(args[1], target) }
	if name == "diagnostics" {
		_, work, _ := c.cache.Call("folders", params)
		done.Invoke(toJS(outcome{Value: diagnose(), Work: work}))
		return
	}
	value, work, err := c.cache.Call(name, params)
	done.Invoke(toJS(outcome{value, work, fault.From(err)}))
}

func diagnose() any {
	// The first collection finds the dead handles, and the second waits for their finalizers.
	runtime.GC()
	runtime.GC()
	return struct {
		WasmMemoryBytes int `json:"wasmMemoryBytes"`
		Goroutines      int `json:"goroutines"`
		JSHandles       int `json:"jsHandles"`
	}{host.Call("memoryBytes").Int(), runtime.NumGoroutine(), host.Call("handleCount").Int()}
}

func (c *core) backgroundEnded(args []js.Value) {
	id, aborted, fetched, done := args[0].String(), args[1].Bool(), args[2], args[3]
	responses := map[string]origin.Response{}
	for i := range fetched.Length() {
		each := fetched.Index(i)
		responses[each.Get("url").String()] = newResponse(each.Get("exchange"), each.Get("head"))
	}
	ctx, cancel := context.WithTimeout(context.Background(), backgroundWithin)
	defer cancel()
	done.Invoke(string(c.cache.BackgroundEnded(ctx, id, aborted, responses)))
}

// close gives up the store at once, and ends the program after its last response.
func (c *core) close(args []js.Value) {
	if leaving := args[0].Bool(); leaving {
		c.cache.Leave()
	} else {
		c.cache.Close()
	}
	args[1].Invoke()
	for c.cache.Reading() {
		time.Sleep(time.Second)
	}
	close(c.exit)
}
