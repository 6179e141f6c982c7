package testkit

import (
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"sync"
)

// The tests move gigabytes through a small heap, and would spend their time collecting it.
func init() {
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(768 << 20)
}

var (
	contentMu sync.Mutex
	contents  = map[int][]byte{}
)

// Content returns size bytes that differ for each seed.
func Content(seed, size int) []byte {
	contentMu.Lock()
	defer contentMu.Unlock()
	if contents[seed] == nil || len(contents[seed]) < size {
		contents[seed] = make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(contents[seed])
	}
	return slices.Clone(contents[seed][:size])
}
