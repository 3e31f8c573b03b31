package release

import (
	"os"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

func TestOpenAPIHasTheAdminRoutes(t *testing.T) {
	var file struct {
		Paths map[string]map[string]yaml.Node
	}
	check(t, yaml.Unmarshal(must(os.ReadFile(root+"/docs/reference/openapi.yaml"))(t), &file))
	var described []string
	for path, item := range file.Paths {
		for method := range item {
			if method != "parameters" {
				described = append(described, "admin "+strings.ToUpper(method)+" "+path)
			}
		}
	}
	served := slices.DeleteFunc(routes(t, ""), func(route string) bool { return !strings.HasPrefix(route, "admin ") })
	if lacking, extra := without(served, described), without(described, served); len(served) == 0 || len(lacking)+len(extra) > 0 {
		t.Errorf("of %d routes, openapi.yaml lacks %q, and has %q besides", len(served), lacking, extra)
	}
}
