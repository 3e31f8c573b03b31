// Package openapi holds docs/reference/openapi.yaml against the Go types and a running weir.
// test/release holds it against the routes.
package openapi

import (
	"encoding"
	"flag"
	"fmt"
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
)

const path = "../../docs/reference/openapi.yaml"

var update = flag.Bool("update", false, "write the schemas of the OpenAPI file")

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// schemas has the YAML of each struct type, by name.
type schemas map[string]string

func (s schemas) of(t reflect.Type) string {
	switch kind := t.Kind(); {
	case kind == reflect.Pointer:
		return s.of(t.Elem())
	case t == reflect.TypeFor[config.Service]():
		return "{type: object, description: A service as in the config}"
	case kind == reflect.String, t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return "{type: string}"
	case kind == reflect.Bool:
		return "{type: boolean}"
	case kind == reflect.Float64:
		return "{type: number}"
	case kind == reflect.Slice:
		return "{type: array, items: " + s.of(t.Elem()) + "}"
	case kind == reflect.Map:
		return "{type: object, additionalProperties: " + s.of(t.Elem()) + "}"
	case kind == reflect.Struct:
		s[t.Name()] = s.object(t)
		return fmt.Sprintf(`{$ref: "#/components/schemas/%s"}`, t.Name())
	}
	return "{type: integer}"
}

func (s schemas) object(t reflect.Type) string {
	var required []string
	var properties strings.Builder
	for _, f := range reflect.VisibleFields(t) {
		name, optional, _ := strings.Cut(f.Tag.Get("json"), ",")
		if name == "" || name == "-" {
			continue
		}
		schema := s.of(f.Type)
		if optional == "" {
			required = append(required, name)
		}
		fmt.Fprintf(&properties, "        %s: %s\n", name, schema)
	}
	return fmt.Sprintf("      type: object\n      required: [%s]\n      properties:\n%s", strings.Join(required, ", "), &properties)
}

func TestSchemasAreThoseOfTheGoTypes(t *testing.T) {
	all := schemas{}
	for _, root := range []reflect.Type{
		reflect.TypeFor[report.Status](), reflect.TypeFor[report.Reload](), reflect.TypeFor[report.Preview](), reflect.TypeFor[report.Pools](),
		reflect.TypeFor[report.PoolChange](), reflect.TypeFor[report.ServiceBackend](), reflect.TypeFor[report.Lookup](),
		reflect.TypeFor[report.Flow](), reflect.TypeFor[admin.NewBackend](),
	} {
		all.of(root)
	}
	text, err := os.ReadFile(path)
	check(t, err)
	want := regexp.MustCompile(`(?ms)^  schemas:\n.*`).ReplaceAllString(string(text), "") + "  schemas:\n"
	for _, name := range slices.Sorted(maps.Keys(all)) {
		want += "    " + name + ":\n" + all[name]
	}
	if *update {
		check(t, os.WriteFile(path, []byte(want), 0o644))
	} else if string(text) != want {
		t.Errorf("%s is out of date; run go test ./test/openapi -run Schemas -update", path)
	}
}
