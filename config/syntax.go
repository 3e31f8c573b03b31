package config

import (
	"regexp"
	"sort"
	"strconv"
	"strings"
)

// maxSearchedSize bounds the files that failingLine parses again and again.
const maxSearchedSize = 256 << 10

var syntaxError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)

// syntaxHints pair the look of a failing line with its fix.
var syntaxHints = []struct {
	line *regexp.Regexp
	fix  string
}{
	{regexp.MustCompile(`^ *\t`), "indent with spaces, not tabs"},
	{regexp.MustCompile("^```"), "remove the Markdown fence"},
	{regexp.MustCompile(`^[^#"']*(\[[0-9a-fA-F:]+\][:/]\d|::\]?(\s|$)|\[::)`), "put quotes round the IPv6 address"},
}

func syntaxProblem(err error, text string) *Problem {
	parts := syntaxError.FindStringSubmatch(err.Error())
	p := &Problem{Message: "not valid YAML: " + shorten(parts[2])}
	if strings.HasPrefix(parts[2], "unknown anchor") {
		p.Message += "; define it above its first use"
	}
	if len(text) > maxSearchedSize {
		p.Line, _ = strconv.Atoi(parts[1])
		return p
	}
	var line string
	p.Line, line = failingLine(err, text)
	p.Value = shorten(strings.TrimSpace(line))
	for _, hint := range syntaxHints {
		if hint.line.MatchString(line) {
			p.Message += "; " + hint.fix
			break
		}
	}
	return p
}

// failingLine finds the first line at which a prefix of text fails with the same error as the whole. The
// parser often names only the start of the enclosing block.
func failingLine(whole error, text string) (number int, line string) {
	lines := strings.SplitAfter(text, "\n")
	i := sort.Search(len(lines)-1, func(i int) bool {
		_, err := decodeDocuments(strings.Join(lines[:i+1], ""))
		return err != nil && err.Error() == whole.Error()
	})
	return i + 1, lines[i]
}

var pastedSpace = regexp.MustCompile(`^[ -]*(\w+:)?\x{a0}`)

// noBreakSpace finds the spaces that come with text pasted from a web page, where YAML needs plain ones.
func noBreakSpace(text string) *Problem {
	number := 0
	for line := range strings.Lines(text) {
		number++
		if strings.Contains(line, "\u00a0") && pastedSpace.MatchString(line) {
			return &Problem{Line: number, Value: shorten(strings.Trim(line, " \n")), Message: "has a no-break space; replace it with a plain one"}
		}
	}
	return nil
}

func lineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }
