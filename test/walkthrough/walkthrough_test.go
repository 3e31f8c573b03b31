// Package walkthrough runs the commands of docs/start/walkthrough.md, and compares what they print with the page.
package walkthrough

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

func TestMain(m *testing.M) { site.Main(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A step is an sh block, and the text block after it if there is one.
type step struct {
	machines       []string
	script, output string
}

var (
	fenced = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")
	// A count is a number that stands alone, unlike those in addresses and percentages.
	count = regexp.MustCompile(`^\d+$`)
)

// readSteps leaves out the installation, which needs the internet. test/package installs the package.
func readSteps(t *testing.T) (steps []step) {
	t.Helper()
	page, err := os.ReadFile("../../docs/start/walkthrough.md")
	check(t, err)
	_, text, _ := strings.Cut(string(page), "\n## 2. ")
	for _, block := range fenced.FindAllStringSubmatch(text, -1) {
		first, _, _ := strings.Cut(block[2], "\n")
		switch names, ok := strings.CutPrefix(first, "# on "); {
		case block[1] == "sh" && ok:
			steps = append(steps, step{machines: strings.Split(names, " and "), script: block[2]})
		case block[1] == "text" && len(steps) > 0:
			steps[len(steps)-1].output = block[2]
		default:
			t.Fatalf("this block is neither a step nor its output:\n%s", block[0])
		}
	}
	if len(steps) == 0 {
		t.Fatal("found no steps")
	}
	return steps
}

// matches compares word by word. Counts may differ, and "..." stands for any text.
func (s step) matches(got string) bool {
	if s.output == "" {
		return true
	}
	words := strings.Fields(s.output)
	for i, word := range words {
		switch {
		case word == "...":
			words[i] = ".*"
		case count.MatchString(word):
			words[i] = `\d+`
		default:
			words[i] = regexp.QuoteMeta(word)
		}
	}
	return regexp.MustCompile(`(?s)^\s*` + strings.Join(words, `\s+`) + `\s*$`).MatchString(got)
}

func (s step) follow(t *testing.T, m machine) {
	t.Helper()
	// Only the route may take a while to appear. Every other step must work the first time.
	mayRepeat := strings.Contains(s.script, "ip route show")
	var got string
	err := lab.Await(t.Context(), "the page's output", func() (done bool, err error) {
		got, err = m.run(t.Context(), s.script)
		return s.matches(got) || !mayRepeat, err
	})
	if err != nil || !s.matches(got) {
		logs, _ := m.run(t.Context(), "tail -n 30 /run/*.log")
		t.Fatalf("%s\nerror: %v\nprinted:\n%s\nthe page has:\n%s\nlogs:\n%s", s.script, err, got, s.output, logs)
	}
}

func TestTheWalkthroughWorksAsWritten(t *testing.T) {
	steps := readSteps(t)
	spool := t.TempDir()
	machines := bootMachines(t, spool)
	for _, s := range steps {
		for _, name := range s.machines {
			m, ok := machines[name]
			if !ok {
				t.Fatalf("there is no machine %q for\n%s", name, s.script)
			}
			s.follow(t, m)
			deliver(t, spool, machines)
		}
	}
	// The page says that the nodes share through NATS, which no output on it shows.
	step{script: "weir status --json", output: `... "connected": true, ... "caught_up": true, ...`}.follow(t, machines["node2"])
	// Nor does any show that node2 took its variable.
	step{script: "birdc -s /run/bird.ctl show protocols all", output: "... Neighbor ID: 192.0.2.22 ..."}.follow(t, machines["router"])
}
