//go:build js && wasm

package main

import (
	"runtime"
	"runtime/debug"
)

// largeHeap is reached only with tens of thousands of stored files.
const largeHeap = 64 << 20

// watchMemory sets, after each collection, how far the heap may grow before the next. Memory never
// shrinks, so the heap doubles only as far as largeHeap, and then grows by a fifth. Holding it back
// sooner would have most of the time to load a large index go to collections.
func watchMemory() {
	runtime.AddCleanup(new([32]byte), func(struct{}) {
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		percent := int(100*largeHeap/stats.HeapAlloc) - 100
		debug.SetGCPercent(min(max(percent, 20), 100))
		watchMemory()
	}, struct{}{})
}
