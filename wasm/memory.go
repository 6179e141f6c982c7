//go:build js && wasm

package main

import (
	"runtime"
	"runtime/debug"
)

// largeMemory is reached only with thousands of stored files.
const largeMemory = 24 << 20

// watchMemory looks at the memory after each collection. It never shrinks, so once it is large the
// heap may grow by a fifth between collections, where Go would let it double.
func watchMemory() {
	runtime.AddCleanup(new([32]byte), func(struct{}) {
		if host.Call("memoryBytes").Int() < largeMemory {
			watchMemory()
		} else {
			debug.SetGCPercent(20)
		}
	}, struct{}{})
}
