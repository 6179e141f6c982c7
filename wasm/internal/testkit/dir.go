package testkit

import (
	"testing"
	"testing/synctest"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/disk"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/turn"
)

// InDir runs test with the turn, on synctest's clock, in an empty directory named "root".
func InDir(t *testing.T, test func(t *testing.T, root disk.Dir, files *FS)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		files := NewFS(nil, 0)
		root := disk.Dir{Turn: &turn.Turn{}, FS: files, Root: "root"}
		root.Turn.Do(func() {
			Check(t, root.Mkdir(".") == nil, "the root cannot be made")
			test(t, root, files)
		})
	})
}

// Check ends the test unless ok.
func Check(t testing.TB, ok bool, format string, args ...any) {
	t.Helper()
	if !ok {
		t.Fatalf(format, args...)
	}
}
