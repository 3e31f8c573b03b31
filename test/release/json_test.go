package release

import (
	"bytes"
	"cmp"
	"encoding/json"
	"go/types"
	"reflect"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
)

// documents names the Go type behind each JSON document. When a type is renamed, follow it here.
var documents = map[string]string{
	"backend":        "report.ServiceBackend",
	"capture":        "capture.Packet",
	"check":          "config.Config",
	"check-problems": "config.Error",
	"doctor":         "doctor.Report",
	"error":          "admin.errorBody",
	"lookup":         "report.Lookup",
	"plan":           "report.Plan",
	"reload":         "report.Reloads",
	"status":         "report.Status",
	"top":            "top.rates",
	"version":        "main.build",
	"weight-request": "admin.weightBody",
}

// jsonFields lists the path and JSON type of every field of every document.
func jsonFields(t *testing.T, _ string) (facts []string) {
	for document, typeName := range documents {
		for _, field := range members("", findType(t, typeName)) {
			facts = append(facts, document+" "+field)
		}
	}
	return append(facts, flowFields(t)...)
}

// flowFields reads real output, because the list of flows is written without encoding/json.
func flowFields(t *testing.T) (facts []string) {
	var text bytes.Buffer
	writer := admin.NewFlowsJSON(&text)
	check(t, writer.Add(&report.Flow{}))
	check(t, writer.End(false))
	describe := func(path string, object []byte) {
		var fields map[string]json.RawMessage
		check(t, json.Unmarshal(object, &fields))
		for name, value := range fields {
			kind := map[byte]string{'"': "a string", '[': "an array", '{': "an object", 't': "a bool", 'f': "a bool", 'n': "null"}[value[0]]
			facts = append(facts, "flows "+path+"."+name+" is "+cmp.Or(kind, "a number"))
		}
	}
	var document struct{ Flows [1]json.RawMessage }
	check(t, json.Unmarshal(text.Bytes(), &document))
	describe("", text.Bytes())
	describe(".flows[]", document.Flows[0])
	return facts
}

func findType(t *testing.T, qualified string) types.Type {
	pkg, name, _ := strings.Cut(qualified, ".")
	for _, p := range sources(t) {
		if object, ok := p.Scope().Lookup(name).(*types.TypeName); ok && p.Name() == pkg {
			return object.Type()
		}
	}
	t.Fatalf("there is no type %s; if it was renamed, update documents in json_test.go", qualified)
	return nil
}

// members follows encoding/json's rules for the fields of a struct.
func members(path string, t types.Type) (facts []string) {
	s := pointee(t).Underlying().(*types.Struct)
	for i := range s.NumFields() {
		field := s.Field(i)
		name, options, _ := strings.Cut(reflect.StructTag(s.Tag(i)).Get("json"), ",")
		if _, isStruct := pointee(field.Type()).Underlying().(*types.Struct); isStruct && field.Embedded() && name == "" {
			facts = append(facts, members(path, field.Type())...)
			continue
		}
		if name == "-" || !field.Exported() {
			continue
		}
		if name == "" {
			name = field.Name()
		}
		facts = append(facts, shape(path+"."+name, field.Type())...)
		if !strings.Contains(options, "omit") {
			facts = append(facts, path+"."+name+" is never omitted")
		}
	}
	return facts
}

func shape(path string, t types.Type) []string {
	t = pointee(t)
	has := func(method string) bool { return types.NewMethodSet(types.NewPointer(t)).Lookup(nil, method) != nil }
	switch {
	case spell(t) == "config.Service": // its MarshalJSON writes its fields, and differs only for lists of ports or protocols
	case has("MarshalJSON"), spell(t) == "encoding/json.Number":
		return []string{path + " is a " + spell(t)}
	case has("MarshalText"), spell(t) == "[]uint8":
		return []string{path + " is a string"}
	}
	switch u := t.Underlying().(type) {
	case *types.Struct:
		return append(members(path, u), path+" is an object")
	case *types.Map:
		return shape(path+".*", u.Elem())
	case interface{ Elem() types.Type }: // a slice or an array
		return shape(path+"[]", u.Elem())
	case *types.Basic:
		if u.Info()&types.IsInteger != 0 {
			return []string{path + " is an integer"}
		}
		if u.Info()&types.IsFloat != 0 {
			return []string{path + " is a number"}
		}
	}
	return []string{path + " is a " + spell(t.Underlying())}
}

func pointee(t types.Type) types.Type {
	if p, ok := t.Underlying().(*types.Pointer); ok {
		return p.Elem()
	}
	return t
}
