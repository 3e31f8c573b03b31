package config

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"go.yaml.in/yaml/v3"
)

const variablePrefix = "WEIR_"

var (
	// overridable maps each variable to its key: every key outside the lists that holds a single value.
	overridable = variablesOf(reflect.TypeFor[Config](), "", false)
	// listKeys does the same for the lists, which no variable can set.
	listKeys = variablesOf(reflect.TypeFor[Config](), "", true)
)

// otherVariables are read elsewhere in weir.
var otherVariables = []string{"WEIR_PIN", "WEIR_SIMD"}

func variableFor(key string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(key, ".", "_"))
}

func variablesOf(section reflect.Type, prefix string, lists bool) map[string]string {
	keys := map[string]string{}
	for field := range section.Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		switch t := field.Type; {
		case key == "" || key == "-":
		case t.Kind() == reflect.Struct && t != reflect.TypeFor[netip.Addr]():
			maps.Copy(keys, variablesOf(t, prefix+key+".", lists))
		case lists == (t.Kind() == reflect.Slice):
			keys[variableFor(prefix+key)] = prefix + key
		}
	}
	return keys
}

// readEnvironment takes an empty variable as unset, because that is what a template makes of a missing value.
func (r *reader) readEnvironment() {
	r.overrides = map[string]value{}
	for _, entry := range slices.Sorted(slices.Values(os.Environ())) {
		name, text, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(name, variablePrefix) || text == "" {
			continue
		}
		if key, ok := overridable[name]; ok {
			node := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
			r.overrides[key] = value{r: r, from: &origin{variable: name}, node: node, path: key}
		} else if hint := misspelling(name); hint != "" {
			r.warn(origin{variable: shorten(name)}, Problem{Message: "has no effect; " + hint})
		}
	}
}

// misspelling says what an unknown variable may have meant. It is empty for one that looks like
// none of weir's, because scripts and Kubernetes use the prefix too.
func misspelling(name string) string {
	if slices.Contains(otherVariables, name) {
		return ""
	}
	name = strings.ToUpper(shorten(name))
	best, bestDistance := "", 3
	for _, known := range append(slices.Sorted(maps.Keys(overridable)), otherVariables...) {
		d := levenshtein.ComputeDistance(name, known)
		if strings.HasSuffix(known, strings.TrimPrefix(name, "WEIR")) { // it lacks the section
			d = min(d, 2)
		}
		if d < bestDistance {
			best, bestDistance = known, d
		}
	}
	if best != "" && listKeys[name] == "" {
		return fmt.Sprintf("did you mean %s?", best)
	}
	for _, s := range sections {
		if strings.HasPrefix(name+"_", variableFor(s.key)+"_") {
			return "a variable can set only a key that holds a single value and is in no list"
		}
	}
	return ""
}

// override returns the variable that stands for the key at v, or else v.
func (v value) override() value {
	variable, ok := v.r.overrides[v.path]
	if !ok {
		return v
	}
	if name := variable.from.variable; !slices.Contains(v.r.notes.Variables, name) {
		v.r.notes.Variables = append(v.r.notes.Variables, name)
	}
	return variable
}

// warnOfUnusedVariables does not refuse them: a reload cannot change them, yet it may remove their section.
func (r *reader) warnOfUnusedVariables() {
	for _, key := range slices.Sorted(maps.Keys(r.overrides)) {
		if name := variableFor(key); !slices.Contains(r.notes.Variables, name) {
			section, _, _ := strings.Cut(key, ".")
			r.warn(origin{variable: name}, Problem{Message: "has no effect, because the config has no " + section + " section"})
		}
	}
}
