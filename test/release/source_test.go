package release

import (
	"encoding/json"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const module = "github.com/weir-lb/weir/"

// A source is one of the packages that make up the weir program, type-checked.
type source struct {
	*types.Package
	info *types.Info
}

// listed is what `go list` says of a package.
type listed struct {
	ImportPath, Dir, Export string
	GoFiles, CgoFiles       []string
}

var loaded []source

// sources leaves out the cgo bindings, which offer users nothing.
func sources(t *testing.T) []source {
	if loaded != nil {
		return loaded
	}
	exports := map[string]string{}
	var own []listed
	text := output(t, "go", "list", "-deps", "-export", "-json=ImportPath,Dir,Export,GoFiles,CgoFiles", module+"cmd/weir")
	for decoder := json.NewDecoder(strings.NewReader(text)); decoder.More(); {
		var p listed
		check(t, decoder.Decode(&p))
		exports[p.ImportPath] = p.Export
		if strings.HasPrefix(p.ImportPath, module) && len(p.CgoFiles) == 0 {
			own = append(own, p)
		}
	}
	fset := token.NewFileSet()
	checker := types.Config{
		Importer: importer.ForCompiler(fset, "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) }),
	}
	var all []source
	for _, p := range own {
		var files []*ast.File
		for _, name := range p.GoFiles {
			files = append(files, must(parser.ParseFile(fset, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution))(t))
		}
		info := &types.Info{Types: map[ast.Expr]types.TypeAndValue{}}
		all = append(all, source{must(checker.Check(p.ImportPath, fset, files, info))(t), info})
	}
	loaded = all
	return all
}

func isInternal(p *types.Package) bool {
	return p != nil && strings.HasPrefix(p.Path(), module+"internal/")
}
