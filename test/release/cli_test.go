package release

import (
	"regexp"
	"strings"
	"testing"

	"github.com/weir-lb/weir/test/lab/site"
)

var (
	// commandLine matches a command in a help text, whichever group lists it.
	commandLine = regexp.MustCompile(`(?m)^  ([a-z][a-z0-9-]*) +[A-Z]`)
	// flagLine captures a flag's shorthand, name, value and default.
	flagLine = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)( \S+)?  .*?(?: \(default ([^ ].*)\))?$`)
)

// usages returns the help of every command from its "Usage:" on, by the command's full name.
func usages(t *testing.T) map[string]string {
	binary := must(site.Binary())(t)
	found := map[string]string{}
	var visit func(command string)
	visit = func(command string) {
		_, usage, _ := strings.Cut(output(t, binary, append(strings.Fields(command)[1:], "--help")...), "Usage:\n")
		if !strings.HasPrefix(usage, "  "+command) {
			return // this is the help of its parent
		}
		found[command] = usage
		for section := range strings.SplitSeq(usage, "\n\n") {
			if strings.HasPrefix(section, "  ") || strings.HasPrefix(section, "Examples:") {
				continue
			}
			for _, match := range commandLine.FindAllStringSubmatch(section, -1) {
				visit(command + " " + match[1])
			}
		}
	}
	visit("weir")
	visit("weir man") // no help text lists it
	return found
}

func commands(t *testing.T, _ string) (names []string) {
	for command := range usages(t) {
		names = append(names, command)
	}
	return names
}

func flags(t *testing.T, _ string) (facts []string) {
	for command, usage := range usages(t) {
		for _, match := range flagLine.FindAllStringSubmatch(usage, -1) {
			short, name, value, preset := match[1], match[2], match[3], match[4]
			flag := command + " " + name
			if value == "" {
				facts = append(facts, flag+" is a switch")
			} else {
				facts = append(facts, flag+" takes a value")
			}
			if short != "" {
				facts = append(facts, flag+" is also "+short)
			}
			switch {
			case preset != "":
				facts = append(facts, flag+" defaults to "+preset)
			case name != "--config": // which may gain a default
				facts = append(facts, flag+" has no default")
			}
		}
	}
	return facts
}
