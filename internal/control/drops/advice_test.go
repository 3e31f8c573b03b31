package drops

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestEveryReasonHasAdvice(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/operate/operations.md")
	must(t, err)
	_, section, _ := strings.Cut(string(manual), "\n## Drops\n")
	section, _, _ = strings.Cut(section, "\n## ")
	var listed []string
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)` \\|").FindAllStringSubmatch(section, -1) {
		listed = append(listed, row[1])
	}
	slices.Sort(listed)
	if advised := slices.Sorted(maps.Keys(advice)); !slices.Equal(listed, advised) {
		t.Errorf("the manual lists\n%q\nand there is advice for\n%q", listed, advised)
	}
}
