package cache_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestImports(t *testing.T) {
	for target, banned := range map[string][]string{
		".":     {"syscall/js"},
		"../..": {"net/http", "net/url", "encoding/json", "regexp", "testing"}, // each for its size
	} {
		list := exec.Command("go", "list", "-deps", "-f", "{{if not .Standard}}{{join .Imports \"\\n\"}}{{end}}", target)
		list.Env = append(os.Environ(), "GOOS=js", "GOARCH=wasm")
		out, err := list.Output()
		if err != nil {
			t.Fatal(err)
		}
		imports := strings.Fields(string(out))
		for _, name := range banned {
			if slices.Contains(imports, name) || len(imports) == 0 {
				t.Errorf("%s imports %s", target, name)
			}
		}
	}
}
