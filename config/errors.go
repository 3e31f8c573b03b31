package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"
	"go.yaml.in/yaml/v3"
)

// Error lists what is wrong with a config. It prints one problem a line.
type Error struct {
	// File has the Problems. It is the main file, an included one, or the name of a variable.
	File string `json:"file"`
	// Problems are in the order of their lines.
	Problems []Problem `json:"problems"`
	// Omitted counts the problems beyond the first 10,000.
	Omitted int `json:"omitted,omitzero"`
	// More has the problems of each further file or variable.
	More []FileProblems `json:"more,omitempty"`
}

// FileProblems are the problems of one file or variable.
type FileProblems struct {
	File     string    `json:"file"`
	Problems []Problem `json:"problems"`
}

// Problem is one mistake. Line, Key and Value are zero where they do not apply.
type Problem struct {
	Line int `json:"line,omitzero"`
	// Key is a path such as services[0].backends[2].weight.
	Key string `json:"key,omitzero"`
	// Value is the text as written, shortened if it is long.
	Value   string `json:"value,omitzero"`
	Message string `json:"message"`
}

func (e *Error) Error() string {
	file := printable(e.File)
	lines := make([]string, 0, len(e.Problems)+1)
	for _, p := range e.Problems {
		lines = append(lines, p.describe(e.File))
	}
	for _, more := range e.More {
		for _, p := range more.Problems {
			lines = append(lines, p.describe(more.File))
		}
	}
	if e.Omitted > 0 {
		lines = append(lines, fmt.Sprintf("%s: and %d more problems", file, e.Omitted))
	}
	return strings.Join(lines, "\n")
}

func (p Problem) describe(file string) string {
	s := printable(file)
	if p.Line > 0 {
		s += ":" + strconv.Itoa(p.Line)
	}
	if p.Key != "" {
		s += ": " + printable(p.Key)
	}
	if p.Value != "" {
		s += ": " + strconv.Quote(p.Value)
	}
	return s + ": " + printable(p.Message)
}

// reader collects the problems of one config, so that reading can go on after each.
type reader struct {
	// main is the name of the main file.
	main     string
	problems []locatedProblem
	omitted  int
	notes    Notes
	used     usage
	// overrides has the variables, by key.
	overrides map[string]value
	// find returns the files that include's patterns match.
	find func(patterns []value) []File
	// includes says that there is such a pattern, and included has the services key of each file.
	includes bool
	included []value
	// speaksBGP says that there is a bgp section, even one with mistakes.
	speaksBGP bool
	// node is cluster.node, for the services.
	node string
	// clients has each access list that was read, because many services may share a long one by an alias.
	clients map[*yaml.Node][]netip.Prefix
	// keyFiles are for Load to read, once the rest is valid.
	keyFiles []keyFile
}

type locatedProblem struct {
	Problem
	from origin
}

func (r *reader) nameOf(from origin) string { return cmp.Or(from.variable, from.file, r.main) }

func (r *reader) full() bool { return len(r.problems) >= maxProblems }

func (r *reader) report(from origin, p Problem) {
	if r.full() {
		r.omitted++
		return
	}
	r.problems = append(r.problems, locatedProblem{p.withoutSecrets(), from})
}

// err lists the main file first, then the included ones, then the variables.
func (r *reader) err() error {
	if len(r.problems) == 0 {
		return nil
	}
	slices.SortStableFunc(r.problems, func(a, b locatedProblem) int {
		return cmp.Or(cmp.Compare(a.from.variable, b.from.variable), cmp.Compare(a.from.order, b.from.order), cmp.Compare(a.Line, b.Line))
	})
	var files []FileProblems
	for i, p := range r.problems {
		if i == 0 || p.from != r.problems[i-1].from {
			files = append(files, FileProblems{File: r.nameOf(p.from)})
		}
		last := &files[len(files)-1]
		last.Problems = append(last.Problems, p.Problem)
	}
	return &Error{File: files[0].File, Problems: files[0].Problems, Omitted: r.omitted, More: append([]FileProblems(nil), files[1:]...)}
}

// printable quotes text that a terminal would otherwise act on.
func printable(s string) string {
	if strings.ContainsFunc(s, func(c rune) bool { return !strconv.IsPrint(c) }) {
		return strconv.Quote(s)
	}
	return s
}

func shorten(s string) string {
	const keep = 80
	if len(s) <= keep {
		return s
	}
	return strings.ToValidUTF8(s[:keep], "") + "..."
}

// suggest names the choice that word is a likely misspelling of, or else all of them.
func suggest(word string, choices []string) string {
	word = shorten(word)
	best, bestDistance := "", min(len(word), 3)
	for _, c := range choices {
		if d := levenshtein.ComputeDistance(word, c); d < bestDistance {
			best, bestDistance = c, d
		}
	}
	if best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "expected one of " + strings.Join(choices, ", ")
}
