package cache_test

import (
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// eachPackage type-checks each of the core's packages, without its tests.
func eachPackage(t *testing.T, visit func(*token.FileSet, *types.Package, []*ast.File, *types.Info)) {
	out, err := exec.Command("go", "list", "-export", "-deps", "-f", `{{.ImportPath}}|{{.Export}}|{{.Dir}}|{{join .GoFiles "|"}}`, ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	fset, exports := token.NewFileSet(), map[string]string{}
	config := types.Config{Importer: importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })}
	for line := range strings.Lines(string(out)) {
		fields := strings.Split(strings.TrimSpace(line), "|")
		if exports[fields[0]] = fields[1]; !strings.Contains(fields[0], "/wasm/internal/") {
			continue
		}
		var files []*ast.File
		for _, name := range fields[3:] {
			file, err := parser.ParseFile(fset, filepath.Join(fields[2], name), nil, 0)
			if err != nil {
				t.Fatal(err)
			}
			files = append(files, file)
		}
		info := &types.Info{Selections: map[*ast.SelectorExpr]*types.Selection{}}
		pkg, err := config.Check(fields[0], fset, files, info)
		if err != nil {
			t.Fatal(err)
		}
		visit(fset, pkg, files, info)
	}
}

// ofTheIndex reports whether target is a field of a resource, a version or a file, or a part of one.
func ofTheIndex(target ast.Expr, info *types.Info) bool {
	switch target := target.(type) {
	case *ast.IndexExpr:
		return ofTheIndex(target.X, info)
	case *ast.SelectorExpr:
		selected := info.Selections[target]
		if selected == nil {
			return false
		}
		pointer, isPointer := selected.Recv().(*types.Pointer)
		if !isPointer {
			return ofTheIndex(target.X, info)
		}
		return strings.Contains(types.Unalias(pointer.Elem()).String(), "/internal/index.")
	}
	return false
}

// countMethods counts all that a type's own package can call on it, also through what it embeds.
func countMethods(pkg *types.Package, named *types.Named) (n int) {
	for method := range types.NewMethodSet(types.NewPointer(named)).Methods() {
		if method.Obj().Exported() || method.Obj().Pkg() == pkg {
			n++
		}
	}
	return n
}

func TestOnlyTheIndexWritesItsFieldsAndNoTypeHasTooManyMethods(t *testing.T) {
	const maxMethods = 55
	var ownWrites int
	eachPackage(t, func(fset *token.FileSet, pkg *types.Package, files []*ast.File, info *types.Info) {
		for _, name := range pkg.Scope().Names() {
			named, ok := pkg.Scope().Lookup(name).Type().(*types.Named)
			if !ok || named.Obj().Name() != name {
				continue
			}
			if n := countMethods(pkg, named); n > maxMethods {
				t.Errorf("%s.%s has %d methods", pkg.Name(), name, n)
			}
		}
		for _, file := range files {
			for node := range ast.Preorder(file) {
				var targets []ast.Expr
				switch node := node.(type) {
				case *ast.AssignStmt:
					targets = node.Lhs
				case *ast.IncDecStmt:
					targets = []ast.Expr{node.X}
				}
				for _, target := range targets {
					if !ofTheIndex(target, info) {
						continue
					}
					if pkg.Name() == "index" {
						ownWrites++
					} else {
						t.Errorf("%s writes a field of the index", fset.Position(target.Pos()))
					}
				}
			}
		}
	})
	if ownWrites == 0 {
		t.Error("not even the index's own writes were found")
	}
}
