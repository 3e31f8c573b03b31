package release

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
)

// A schema is a node of weir.schema.json, which the config package's tests hold to the parser.
type schema struct {
	Ref          string             `json:"$ref"`
	Defs         map[string]*schema `json:"$defs"`
	Properties   map[string]*schema
	Items        *schema
	AnyOf, OneOf []*schema
	Enum         []json.RawMessage
	Default      json.RawMessage
}

// configKeys lists each key with its default and the words that it accepts.
func configKeys(t *testing.T, _ string) (facts []string) {
	var top schema
	check(t, json.Unmarshal(must(os.ReadFile(root+"/config/weir.schema.json"))(t), &top))
	var visit func(key string, s *schema)
	visit = func(key string, s *schema) {
		if s == nil {
			return
		}
		if s.Default != nil {
			facts = append(facts, fmt.Sprintf("%s defaults to %s", key, s.Default))
		}
		for _, word := range s.Enum {
			facts = append(facts, fmt.Sprintf("%s accepts %s", key, word))
		}
		for name, child := range s.Properties {
			facts = append(facts, below(key, name))
			visit(below(key, name), child)
		}
		for _, choice := range append(s.AnyOf, s.OneOf...) {
			visit(key, choice)
		}
		visit(key+"[]", s.Items)
		visit(key, top.Defs[strings.TrimPrefix(s.Ref, "#/$defs/")])
	}
	visit("", &top)
	return facts
}

func below(parent, name string) string { return strings.TrimPrefix(parent+"."+name, ".") }

// copyConfigs keeps the examples, and a config that shows every default.
func copyConfigs(t *testing.T, release string) {
	folder := filepath.Join(release, "configs")
	check(t, os.Mkdir(folder, 0o755))
	for _, from := range []string{root + "/examples", "testdata"} {
		for _, path := range must(filepath.Glob(from + "/*.yaml"))(t) {
			check(t, os.WriteFile(filepath.Join(folder, filepath.Base(path)), must(os.ReadFile(path))(t), 0o644))
		}
	}
}

// configValues lists what the release's configs mean to today's parser.
func configValues(t *testing.T, release string) (facts []string) {
	folder := filepath.Join(release, "configs")
	for _, file := range must(os.ReadDir(folder))(t) {
		parsed := must(config.Load(filepath.Join(folder, file.Name())))(t)
		for _, value := range values(t, "", reflect.ValueOf(*parsed)) {
			facts = append(facts, file.Name()+": "+value)
		}
	}
	return facts
}

// values includes the zero values that `weir check --json` omits, so that a feature that was off stays off.
func values(t *testing.T, key string, v reflect.Value) (facts []string) {
	_, isScalar := v.Interface().(fmt.Stringer)
	switch {
	case v.Kind() == reflect.Struct && !isScalar:
		for field, value := range v.Fields() {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); field.IsExported() {
				facts = append(facts, values(t, below(key, name), value)...)
			}
		}
	case v.Kind() == reflect.Slice:
		facts = append(facts, fmt.Sprintf("%s has length %d", key, v.Len()))
		for i := range v.Len() {
			facts = append(facts, values(t, fmt.Sprintf("%s[%d]", key, i), v.Index(i))...)
		}
	default:
		facts = append(facts, fmt.Sprintf("%s = %s", key, must(json.Marshal(v.Interface()))(t)))
	}
	return facts
}
