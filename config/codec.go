package config

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/viper"
	"go.yaml.in/yaml/v3"
)

// codec replaces viper's YAML decoder, which forgets lines and the text of numbers.
// It gives viper one value for each section.
type codec struct{ r *reader }

func (c codec) Decoder(string) (viper.Decoder, error) { return c, nil }

func (c codec) Decode(data []byte, settings map[string]any) error {
	root, problem := parseDocument(data)
	if problem != nil {
		c.r.report(*problem)
		return c.r.err()
	}
	keys := make([]string, len(sections))
	for i, s := range sections {
		keys[i] = s.key
	}
	top, ok := value{r: c.r, node: root, line: root.Line}.object(keys...)
	if !ok {
		return c.r.err()
	}
	for _, key := range keys {
		settings[key] = top.get(key)
	}
	return nil
}

// parseDocument returns the root of the only document in data. Its aliases are safe to follow.
func parseDocument(data []byte) (*yaml.Node, *Problem) {
	if len(data) > maxFileSize {
		return nil, &Problem{Message: fmt.Sprintf("the file is larger than the limit of %d MiB", maxFileSize>>20)}
	}
	text, err := decodeText(data)
	if err != nil {
		return nil, &Problem{Message: "cannot be decoded; save it as UTF-8: " + err.Error()}
	}
	if p := screen(text); p != nil {
		return nil, p
	}
	var doc, second yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(text))
	if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
		return nil, &Problem{Message: "the file is empty; it needs ports and services"}
	} else if err != nil {
		return nil, syntaxProblem(err, text)
	}
	if err := decoder.Decode(&second); err == nil {
		return nil, &Problem{Line: second.Line, Message: "a second YAML document starts here; remove the --- to make them one"}
	} else if !errors.Is(err, io.EOF) {
		return nil, syntaxProblem(err, text)
	}
	_, problem := expansion{}.measure(&doc)
	return doc.Content[0], problem
}

// screen refuses what the YAML parser would report without a line, or spend gigabytes on.
func screen(text string) *Problem {
	if i := strings.IndexFunc(text, func(c rune) bool { return c < ' ' && c != '\n' && c != '\t' }); i >= 0 {
		return &Problem{Line: lineAt(text, i), Value: text[i : i+1], Message: "is a control character; remove it"}
	}
	separators := 0
	for _, s := range []string{",", "[", "{", ": ", ":\n", "- ", "-\n", "? ", "?\n"} {
		separators += strings.Count(text, s)
	}
	if separators > maxValues {
		return &Problem{Message: fmt.Sprintf("the file has more than the limit of %d values", maxValues)}
	}
	return nil
}

func lineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }

var (
	syntaxError    = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)
	unknownAnchor  = regexp.MustCompile(`^unknown anchor '(.*)' referenced$`)
	tabIndent      = regexp.MustCompile(`(?m)^ *\t[ \t]*[^ \t\n#]`)
	unquotedSuffix = regexp.MustCompile(`(?m)^[^#"'\n]*\[[0-9a-fA-F:]+\][:/]\d`)
)

// syntaxProblem adds the likely cause, because the parser often names only where the enclosing block starts.
func syntaxProblem(err error, text string) *Problem {
	parts := syntaxError.FindStringSubmatch(err.Error())
	p := &Problem{Message: "not valid YAML: " + shorten(parts[2])}
	p.Line, _ = strconv.Atoi(parts[1])
	if anchor := unknownAnchor.FindStringSubmatch(parts[2]); anchor != nil {
		p.Line = lineAt(text, max(0, strings.Index(text, "*"+anchor[1])))
		p.Message += "; define it above its first use"
	} else if at := tabIndent.FindStringIndex(text); at != nil {
		p.Message += fmt.Sprintf("; line %d is indented with a tab, use spaces", lineAt(text, at[0]))
	} else if at := unquotedSuffix.FindStringIndex(text); at != nil {
		p.Message += fmt.Sprintf("; put quotes round the bracketed address on line %d", lineAt(text, at[0]))
	}
	return p
}

// extent is the size of a node with its aliases expanded.
type extent struct{ values, bytes int }

// expansion remembers each anchor's extent, so that an alias bomb is measured without being expanded.
type expansion map[*yaml.Node]extent

func (e expansion) measure(n *yaml.Node) (extent, *Problem) {
	if n.Kind == yaml.AliasNode {
		size, complete := e[n.Alias]
		if !complete {
			return size, &Problem{Line: n.Line, Value: shorten("*" + n.Value), Message: "an alias cannot be inside its own anchor"}
		}
		return size, nil
	}
	total := extent{1, len(n.Value)}
	for _, child := range n.Content {
		size, problem := e.measure(child)
		if problem != nil {
			return total, problem
		}
		total = extent{total.values + size.values, total.bytes + size.bytes}
		if total.values > maxValues || total.bytes > maxExpandedSize {
			return total, &Problem{Line: child.Line, Message: fmt.Sprintf(
				"with its aliases expanded, the file passes the limit of %d values or %d MiB", maxValues, maxExpandedSize>>20)}
		}
	}
	if n.Anchor != "" {
		e[n] = total
	}
	return total, nil
}
