package simdtest

import (
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"slices"
	"testing"
)

// Mirrors fails unless the constants in a generator's source file are exactly these. Generators
// are a module of their own, so they must repeat the offsets and sizes that their assembly relies on.
func Mirrors(t *testing.T, generator string, want map[string]uintptr) {
	t.Helper()
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, generator, nil, 0)
	if err != nil {
		t.Fatal(err)
	}
	file.Imports, file.Decls = nil, slices.DeleteFunc(file.Decls, func(d ast.Decl) bool {
		group, ok := d.(*ast.GenDecl)
		return !ok || group.Tok != token.CONST
	})
	constants, err := new(types.Config).Check("generator", files, []*ast.File{file}, nil)
	if err != nil {
		t.Fatal(err)
	}
	scope := constants.Scope()
	for _, name := range scope.Names() {
		if _, ok := want[name]; !ok {
			t.Errorf("nothing checks %s of %s", name, generator)
		}
	}
	for name, value := range want {
		c, ok := scope.Lookup(name).(*types.Const)
		if !ok {
			t.Errorf("%s has no constant %s", generator, name)
		} else if got, _ := constant.Uint64Val(c.Val()); got != uint64(value) {
			t.Errorf("%s is %d in %s; make it %d and run go generate", name, got, generator, value)
		}
	}
}
