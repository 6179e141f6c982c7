//go:build js && wasm

package main

import (
	"runtime"
	"runtime/debug"
)

// largeMemory is reached only with tens of thousands of stored files.
const largeMemory = 80 << 20

// watchMemory sets, after each collection, how far the heap may grow before the next. Memory never
// shrinks, so the heap doubles only as far as largeMemory, and then grows by a fifth. Holding it back
// sooner would have most of the time to load a large index go to collections.
func watchMemory() {
	runtime.AddCleanup(new([32]byte), func(struct{}) {
		percent := 100*largeMemory/int64(host.Call("memoryBytes").Int()) - 100
		debug.SetGCPercent(int(min(max(percent, 20), 100)))
		watchMemory()
	}, struct{}{})
}
