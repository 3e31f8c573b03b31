package release

import (
	"go/ast"
	"go/constant"
	"testing"
)

// routes lists the patterns that each package gives to an http.ServeMux, which cannot list them itself.
func routes(t *testing.T, _ string) (patterns []string) {
	for _, p := range sources(t) {
		for expr := range p.info.Types {
			call, ok := expr.(*ast.CallExpr)
			if !ok || !p.addsRoute(call) {
				continue
			}
			// "/" only words the answer to an unknown route.
			if pattern := p.info.Types[call.Args[0]].Value; pattern != nil && constant.StringVal(pattern) != "/" {
				patterns = append(patterns, p.Name()+" "+constant.StringVal(pattern))
			}
		}
	}
	return patterns
}

func (p source) addsRoute(call *ast.CallExpr) bool {
	method, ok := call.Fun.(*ast.SelectorExpr)
	if !ok || method.Sel.Name != "Handle" && method.Sel.Name != "HandleFunc" {
		return false
	}
	receiver := p.info.TypeOf(method.X)
	return receiver != nil && receiver.String() == "*net/http.ServeMux"
}
