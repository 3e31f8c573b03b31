package config

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// object is a mapping whose keys are checked, folded to lower case and merged.
type object struct {
	value
	keys   []string
	fields []value // parallel to keys
}

// object reads v as a mapping with the given keys; an absent or blank v is an empty one.
// If v is something else, that is reported and the object is empty.
func (v value) object(keys ...string) (o object, ok bool) {
	o = object{value: v, keys: keys, fields: make([]value, len(keys))}
	if !v.present() || v.null() {
		return o, true
	}
	if !v.expect(yaml.MappingNode) {
		return o, false
	}
	o.collect(v.node)
	return o, true
}

func (o object) get(key string) value {
	if f := o.fields[slices.Index(o.keys, key)]; f.present() {
		return f.override()
	}
	return o.child(key, nil, o.line).override()
}

// collect takes a mapping's own keys first and then those it merges, since the first to be set wins.
func (o object) collect(mapping *yaml.Node) {
	var merge value
	lines := make(map[string]int)
	for pair := range slices.Chunk(mapping.Content, 2) {
		keyNode := resolve(pair[0])
		key := shorten(foldCase(keyNode.Value))
		field := o.child(key, pair[1], pair[0].Line)
		first, duplicate := lines[key]
		switch {
		case keyNode.Kind != yaml.ScalarNode:
			o.r.report(*o.from, Problem{Line: field.line, Key: o.path, Message: "a key must be a word, not " + kindNames[keyNode.Kind]})
			continue
		case duplicate:
			field.failf("duplicate key, first set on line %d; keep one", first)
			continue
		case key == "<<":
			merge = field
		default:
			o.set(field)
		}
		lines[key] = field.line
	}
	if merge.present() {
		o.merge(merge)
	}
}

func (o object) merge(from value) {
	sources := []value{from}
	if from.node.Kind == yaml.SequenceNode {
		sources = from.list()
	}
	for _, source := range sources {
		if source.expect(yaml.MappingNode) {
			o.collect(source.node)
		}
	}
}

func (o object) set(field value) {
	i := slices.Index(o.keys, field.key)
	switch {
	case o.path == "" && strings.HasPrefix(field.key, "x-"):
		// Top-level x- keys are ignored, so that they can hold YAML anchors.
	case i < 0 && o.r.full():
		o.r.omitted++ // without the cost of a suggestion
	case i < 0 && o.path == "" && o.from.file != "":
		field.failf("an included file holds only a services list; other sections belong in %s", o.r.main)
	case i < 0:
		field.failf("unknown key; %s", suggest(field.key, o.keys))
	case !o.fields[i].present():
		o.fields[i] = field
	}
}
