package config

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// value is a YAML node and its position in the document. Its node is nil if the key is absent.
type value struct {
	r    *reader
	from *origin
	node *yaml.Node
	line int
	path string
	key  string
}

// origin is where values come from. It is zero for the main file.
type origin struct {
	file, variable string
	// order counts the included files from 1.
	order int
}

func (v value) present() bool { return v.node != nil }

func (v value) null() bool { return v.present() && isNull(v.node) }

func (v value) isList() bool { return v.present() && v.node.Kind == yaml.SequenceNode }

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

func (v value) problem(message string) Problem {
	return Problem{Line: v.line, Key: v.path, Message: message}
}

func (v value) failf(format string, args ...any) {
	p := v.problem(fmt.Sprintf(format, args...))
	if v.present() && v.from.variable == "" { // the environment is where secrets are kept
		p.Value = shorten(v.node.Value)
	}
	v.r.report(*v.from, p)
}

// where returns v's path and line, for use in a message about another key.
func (v value) where() string {
	switch {
	case v.from.variable != "":
		return v.from.variable
	case v.r.includes:
		return fmt.Sprintf("%s (%s:%d)", v.path, v.r.nameOf(*v.from), v.line)
	}
	return fmt.Sprintf("%s (line %d)", v.path, v.line)
}

func (v value) before(other value) bool {
	return cmp.Or(cmp.Compare(v.from.order, other.from.order), cmp.Compare(v.line, other.line)) < 0
}

func (v value) required() value {
	if !v.present() {
		v.failf("is required")
	}
	return v
}

// onlyWith refuses a key that would have no effect.
func (v value) onlyWith(condition string) {
	if v.present() {
		v.failf("applies only with %s; remove it", condition)
	}
}

func (v value) child(key string, node *yaml.Node, line int) value {
	path := key
	if v.path != "" {
		path = v.path + "." + key
	}
	return value{r: v.r, from: v.from, node: resolve(node), line: line, path: path, key: key}
}

func resolve(n *yaml.Node) *yaml.Node {
	if n != nil && n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

var (
	kindNames = map[yaml.Kind]string{
		yaml.ScalarNode:   "a single value",
		yaml.SequenceNode: "a list",
		yaml.MappingNode:  "a mapping (key: value)",
	}
	coreTags = []string{"!!str", "!!int", "!!float", "!!bool", "!!null", "!!seq", "!!map"}
)

// expect reports a problem unless v is of the given kind.
func (v value) expect(kind yaml.Kind) bool {
	switch {
	case v.node.Style&yaml.TaggedStyle != 0 && !slices.Contains(coreTags, v.node.ShortTag()):
		v.failf("the YAML tag %s is not supported; write the value itself", shorten(v.node.Tag))
	case v.node.Kind != kind:
		v.failf("must be %s, not %s", kindNames[kind], kindNames[v.node.Kind])
	default:
		return true
	}
	return false
}

// list returns v's items; an absent or blank v has none.
func (v value) list() []value {
	if !v.present() || v.null() || !v.expect(yaml.SequenceNode) {
		return nil
	}
	items := make([]value, len(v.node.Content))
	for i, n := range v.node.Content {
		items[i] = value{r: v.r, from: v.from, node: resolve(n), line: n.Line, path: v.path + "[" + strconv.Itoa(i) + "]"}
	}
	return items
}

// listOf returns v's items, and reports a problem unless there are 1 to limit of them.
func (v value) listOf(noun string, limit int) []value {
	items := v.list()
	if len(items) > limit {
		v.failf("has %d %ss; the limit is %d", len(items), noun, limit)
		return nil
	}
	if !v.present() || v.null() || v.node.Kind == yaml.SequenceNode && len(v.node.Content) == 0 {
		v.failf("needs at least one %s", noun)
	}
	return items
}

// scalar parses v's text, or returns fallback if v is absent. On a problem it returns the zero value, so
// that later checks do not report the same mistake again.
func scalar[T any](v value, fallback T, parse func(string) (T, error)) T {
	var zero T
	switch {
	case !v.present():
		return fallback
	case !v.expect(yaml.ScalarNode):
	case v.null():
		v.failf("has no value; give it one or remove it")
	case strings.ContainsFunc(v.node.Value, garbled):
		v.failf("has a character that is not UTF-8 text; retype it and save the file as UTF-8")
	default:
		v.warnOfPlaceholder()
		parsed, err := parse(v.node.Value)
		if err == nil {
			return parsed
		}
		v.failf("%v", err)
	}
	return zero
}

// enum reads one of choices in any letter case.
func enum[T ~string](v value, fallback T, choices ...T) T {
	return scalar(v, fallback, func(s string) (T, error) {
		word := foldCase(s)
		if slices.Contains(choices, T(word)) {
			return T(word), nil
		}
		var offered []string
		for _, c := range choices {
			offered = append(offered, string(c))
		}
		return "", fmt.Errorf("unknown value; %s", suggest(word, offered))
	})
}

func foldCase(s string) string { return strings.ToLower(strings.TrimSpace(s)) }

// unique remembers where each key was first used.
type unique[K comparable] map[K]value

// add reports at as a duplicate if key was used before. A zero key stands for a value that was refused.
func (u unique[K]) add(key K, at value, what string) bool {
	var zero K
	if key == zero {
		return false
	}
	if first, used := u[key]; used {
		at.failf("duplicate %s: %s has the same", what, first.where())
		return false
	}
	u[key] = at
	return true
}
