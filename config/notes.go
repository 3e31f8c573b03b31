package config

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Notes says what went into a config besides its own file, and what looks like a mistake but is allowed.
type Notes struct {
	// Included has the paths of the included files, and Variables the names of those that set a key.
	Included, Variables []string
	// Warnings are lines in the form of an Error's. There are at most 100.
	Warnings []string
}

func (r *reader) warn(from origin, p Problem) {
	if len(r.notes.Warnings) == maxWarnings {
		return
	}
	if line := p.withoutSecrets().describe(r.nameOf(from)); !slices.Contains(r.notes.Warnings, line) {
		r.notes.Warnings = append(r.notes.Warnings, line)
	}
}

func (v value) warnf(format string, args ...any) {
	v.r.warn(*v.from, v.problem(fmt.Sprintf(format, args...)))
}

var placeholder = regexp.MustCompile(`\$\{[A-Za-z_]\w*`)

// warnOfPlaceholder quotes only the name, because the rest of the value or a default may be secret.
func (v value) warnOfPlaceholder() {
	if v.from.variable != "" || !strings.Contains(v.node.Value, "${") {
		return
	}
	start := placeholder.FindString(v.node.Value)
	if start == "" {
		return
	}
	fix := "write the value itself"
	if name := variableFor(v.path); overridable[name] == v.path {
		fix = "to take this key from the environment, set " + name
	}
	v.warnf("%s} is taken as it is written, not from the environment; %s", shorten(start), fix)
}
