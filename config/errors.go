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
	File string `json:"file"`
	// Problems are in the order of their lines.
	Problems []Problem `json:"problems"`
	// Omitted counts the problems beyond the first 10,000.
	Omitted int `json:"omitted,omitzero"`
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
		lines = append(lines, file+p.describe())
	}
	if e.Omitted > 0 {
		lines = append(lines, fmt.Sprintf("%s: and %d more problems", file, e.Omitted))
	}
	return strings.Join(lines, "\n")
}

func (p Problem) describe() string {
	var s string
	if p.Line > 0 {
		s = ":" + strconv.Itoa(p.Line)
	}
	if p.Key != "" {
		s += ": " + printable(p.Key)
	}
	if p.Value != "" {
		s += ": " + strconv.Quote(p.Value)
	}
	return s + ": " + printable(p.Message)
}

// reader collects the problems of one document, so that reading can go on after each.
type reader struct {
	found Error
	// speaksBGP says that there is a bgp section, even one with mistakes.
	speaksBGP bool
	// clients has each access list that was read, because many services may share a long one by an alias.
	clients map[*yaml.Node][]netip.Prefix
	// keyFiles are for Load to read, once the rest is valid.
	keyFiles []keyFile
}

func (r *reader) full() bool { return len(r.found.Problems) >= maxProblems }

func (r *reader) report(p Problem) {
	if r.full() {
		r.found.Omitted++
		return
	}
	r.found.Problems = append(r.found.Problems, p.withoutSecrets())
}

func (r *reader) err() error {
	if len(r.found.Problems) == 0 {
		return nil
	}
	slices.SortStableFunc(r.found.Problems, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return &r.found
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
