package config

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/viper"
	"go.yaml.in/yaml/v3"
)

// codec replaces viper's YAML decoder, which forgets lines and the text of numbers.
// It gives viper one value for each section.
type codec struct{ r *reader }

func (c codec) Decoder(string) (viper.Decoder, error) { return c, nil }

func (c codec) Decode(data []byte, settings map[string]any) error {
	top, ok := c.r.topLevel(data)
	if !ok {
		return c.r.err()
	}
	for _, key := range top.keys {
		settings[key] = top.get(key)
	}
	return nil
}

// topLevel returns the sections of the main file.
func (r *reader) topLevel(data []byte) (object, bool) {
	root := r.document(data, &origin{})
	if !root.present() {
		return object{}, false
	}
	keys := make([]string, len(sections))
	for i, s := range sections {
		keys[i] = s.key
	}
	return root.object(keys...)
}

// document returns the root of a file, which is absent if the file cannot be parsed.
func (r *reader) document(data []byte, from *origin) value {
	root, problem := r.used.parseDocument(data, from.file != "")
	if problem != nil {
		r.report(*from, *problem)
		return value{}
	}
	return value{r: r, from: from, node: root, line: root.Line}
}

// usage is how much of the limits the files so far have taken.
type usage struct {
	size     int
	expanded extent
}

func (u *usage) exceeded() bool { return u.size > maxFileSize || u.expanded.exceeded() }

// parseDocument returns the root of the only document in data. Its aliases are safe to follow.
func (u *usage) parseDocument(data []byte, included bool) (*yaml.Node, *Problem) {
	subject, needs := "the file is", "ports and services"
	if included {
		subject, needs = "with this file, the config's files are together", "a services list, which may be []"
	}
	if u.size += len(data); u.size > maxFileSize {
		return nil, &Problem{Message: fmt.Sprintf("%s larger than the limit of %d MiB", subject, maxFileSize>>20)}
	}
	text, err := decodeText(data)
	if err != nil {
		return nil, &Problem{Message: "cannot be decoded; save it as UTF-8: " + err.Error()}
	}
	if p := precheck(text); p != nil {
		return nil, p
	}
	docs, err := decodeDocuments(text)
	switch {
	case err != nil:
		return nil, syntaxProblem(err, text)
	case len(docs) == 0:
		return nil, &Problem{Message: "the file is empty; it needs " + needs}
	case len(docs) > 1:
		return nil, &Problem{Line: docs[1].Line, Message: "a second YAML document starts here; remove the --- to make them one"}
	}
	size, problem := expansion{}.measure(docs[0])
	if u.expanded = u.expanded.plus(size); problem == nil && u.expanded.exceeded() {
		problem = &Problem{Message: fmt.Sprintf("%s past the limit of %d values or %d MiB, with aliases expanded", subject, maxValues, maxExpandedSize>>20)}
	}
	return docs[0].Content[0], problem
}

// decodeDocuments returns the first two documents that hold anything; a stray --- makes an empty one.
func decodeDocuments(text string) (docs []*yaml.Node, err error) {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for len(docs) < 2 {
		doc := new(yaml.Node)
		if err := decoder.Decode(doc); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if !isNull(doc.Content[0]) {
			docs = append(docs, doc)
		}
	}
	return docs, nil
}

// precheck refuses text that the YAML parser would misread, reject without a line number, or spend
// gigabytes on.
func precheck(text string) *Problem {
	if i := strings.IndexFunc(text, func(c rune) bool { return c < ' ' && c != '\n' && c != '\t' }); i >= 0 {
		return &Problem{Line: lineAt(text, i), Value: text[i : i+1], Message: "is a control character; remove it"}
	}
	separators := 0
	for _, s := range []string{",", "[", "{", ": ", ":\t", ":\n", "- ", "-\t", "-\n", "? ", "?\t", "?\n"} {
		separators += strings.Count(text, s)
	}
	if separators > maxValues {
		return &Problem{Message: fmt.Sprintf("the file has more than the limit of %d values", maxValues)}
	}
	return noBreakSpace(text)
}

// extent is the size of a node with its aliases expanded.
type extent struct{ values, bytes int }

func (e extent) plus(more extent) extent { return extent{e.values + more.values, e.bytes + more.bytes} }

func (e extent) exceeded() bool { return e.values > maxValues || e.bytes > maxExpandedSize }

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
		if total = total.plus(size); total.exceeded() {
			return total, &Problem{Line: child.Line, Message: fmt.Sprintf(
				"with its aliases expanded, the file passes the limit of %d values or %d MiB", maxValues, maxExpandedSize>>20)}
		}
	}
	if n.Anchor != "" {
		e[n] = total
	}
	return total, nil
}
