// Package order sorts. Package slices compiles its algorithms again for each element type, which
// would add 40 KiB to the compressed WASM file.
package order

import "sort"

// By sorts items in place, stably, and returns them.
func By[T any](items []T, compare func(a, b T) int) []T {
	sort.SliceStable(items, func(i, j int) bool { return compare(items[i], items[j]) < 0 })
	return items
}
