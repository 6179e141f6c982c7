package cache_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

func listImports(t *testing.T, format, target string) string {
	t.Helper()
	list := exec.Command("go", "list", "-deps", "-f", "{{if not .Standard}}"+format+"{{end}}", target)
	list.Env = append(os.Environ(), "GOOS=js", "GOARCH=wasm")
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	return string(out)
}

func TestImports(t *testing.T) {
	for target, banned := range map[string][]string{
		".":     {"syscall/js"},
		"../..": {"net/http", "net/url", "encoding/json", "regexp", "crypto/sha256", "testing"}, // each for its size
	} {
		imports := strings.Fields(listImports(t, `{{join .Imports "\n"}}`, target))
		for _, name := range banned {
			if slices.Contains(imports, name) || len(imports) == 0 {
				t.Errorf("%s imports %s", target, name)
			}
		}
	}
}

func TestTheCoreDependsOneWay(t *testing.T) {
	const above = "fill freshness download saved cache"
	knowsNothingOf := map[string]string{
		"plan":      "turn blob origin transfer store " + above,
		"pace":      "span turn origin transfer plan store " + above,
		"buffer":    "turn origin transfer plan store " + above,
		"transfer":  "turn pace plan store " + above,
		"stored":    "turn blob route index volume catalog ticket store " + above,
		"index":     "turn blob disk record userdata volume catalog ticket store " + above,
		"volume":    "route lru userdata index catalog ticket store " + above,
		"catalog":   "route lru userdata index volume ticket store " + above,
		"ticket":    "userdata volume catalog store " + above,
		"record":    "userdata stored store " + above,
		"userdata":  "stored store " + above,
		"library":   "cache",
		"store":     "origin transfer plan " + above,
		"timeline":  "turn origin store " + above,
		"fill":      "freshness download cache",
		"freshness": "download cache",
		"download":  "library saved cache",
		"saved":     "library cache",
	}
	for line := range strings.Lines(listImports(t, `{{.Name}} {{join .Deps " "}}`, ".")) {
		deps := strings.Fields(line)
		for _, name := range strings.Fields(knowsNothingOf[deps[0]]) {
			if slices.ContainsFunc(deps, func(dep string) bool { return strings.HasSuffix(dep, "/wasm/internal/"+name) }) {
				t.Errorf("%s depends on %s", deps[0], name)
			}
		}
		delete(knowsNothingOf, deps[0])
	}
	if len(knowsNothingOf) > 0 {
		t.Errorf("there is no package for %v", knowsNothingOf)
	}
}

func TestOnlyTheStoreUsesItsParts(t *testing.T) {
	parts := []string{"index", "volume", "catalog", "ticket", "disk"}
	for line := range strings.Lines(listImports(t, `{{.Name}} {{join .Imports " "}}`, "../..")) {
		imports := strings.Fields(line)
		for _, path := range imports[1:] {
			outside := imports[0] != "store" && !slices.Contains(parts, imports[0])
			if outside && strings.Contains(path, "/wasm/internal/") && slices.Contains(parts, filepath.Base(path)) {
				t.Errorf("%s imports %s", imports[0], path)
			}
		}
	}
}

func TestTheStoreIsGivenNothingToCallBack(t *testing.T) {
	for field := range reflect.TypeFor[store.Config]().Fields() {
		if kind := field.Type.Kind(); kind == reflect.Func || kind == reflect.Interface {
			t.Errorf("store.Config.%s is a %s", field.Name, kind)
		}
	}
}

func TestPageAndWorkerShareOnlyTheProtocol(t *testing.T) {
	outward := regexp.MustCompile(`from '\.\./(\w+)/`)
	for _, folder := range []string{"sw", "client", "protocol"} {
		names, _ := filepath.Glob("../../../" + folder + "/*.ts")
		if len(names) == 0 {
			t.Errorf("%s has no source", folder)
		}
		for _, name := range names {
			source, _ := os.ReadFile(name)
			for _, found := range outward.FindAllSubmatch(source, -1) {
				if string(found[1]) != "protocol" {
					t.Errorf("%s imports from %s", name, found[1])
				}
			}
		}
	}
}
