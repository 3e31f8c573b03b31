// Package release checks that weir still offers what each earlier release did.
//
// Each folder in testdata is one release, and each line of its lists is one promise. Lines may be
// added to what weir offers, but none may go. `go test ./test/release -record NAME` writes a new folder.
package release

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/test/lab/site"
)

const root = "../.."

var record = flag.String("record", "", "write the lists of this checkout to testdata/`NAME`")

func TestMain(m *testing.M) { site.Main(m) }

// A list is a file in a release's folder, and the way to take its lines from this checkout.
type list struct {
	name string
	take func(t *testing.T, release string) []string
}

var lists = []list{
	{"go", goNames},
	{"commands", commands},
	{"flags", flags},
	{"config-keys", configKeys},
	{"config-values", configValues},
	{"routes", routes},
	{"json", jsonFields},
	{"metrics", metricNames},
}

func (l list) path(release string) string { return filepath.Join(release, l.name+".txt") }

func TestReleasesStillHold(t *testing.T) {
	if *record != "" {
		recordRelease(t, *record)
	}
	found := 0
	for _, entry := range must(os.ReadDir("testdata"))(t) {
		if !entry.IsDir() {
			continue
		}
		found++
		for _, l := range lists {
			t.Run(entry.Name()+"/"+l.name, func(t *testing.T) { l.compare(t, filepath.Join("testdata", entry.Name())) })
		}
	}
	if found == 0 {
		t.Fatal("testdata holds no release")
	}
}

func (l list) compare(t *testing.T, release string) {
	promised := lines(string(must(os.ReadFile(l.path(release)))(t)))
	if len(promised) == 0 {
		t.Fatalf("%s is empty", l.path(release))
	}
	offered := l.take(t, release)
	if gone := without(promised, offered); len(gone) > 0 {
		t.Errorf("These lines of %s are gone or changed. Users rely on them, so restore them in the code:\n\t%s",
			l.path(release), strings.Join(gone, "\n\t"))
		if added := without(offered, promised); len(added) > 0 {
			t.Logf("New since that release:\n\t%s", strings.Join(added, "\n\t"))
		}
	}
}

// recordRelease refuses to replace a folder, so that a broken promise cannot be recorded away by mistake.
func recordRelease(t *testing.T, name string) {
	if name != filepath.Base(name) || !filepath.IsLocal(name) {
		t.Fatalf("-record %q: give a plain folder name, such as v1.2.0", name)
	}
	release := filepath.Join("testdata", name)
	if err := os.Mkdir(release, 0o755); err != nil {
		t.Fatalf("-record: %v; give a name that no release has yet", err)
	}
	recorded := false
	defer func() {
		if !recorded {
			check(t, os.RemoveAll(release))
		}
	}()
	copyConfigs(t, release)
	for _, l := range lists {
		sorted := slices.Compact(slices.Sorted(slices.Values(l.take(t, release))))
		check(t, os.WriteFile(l.path(release), []byte(strings.Join(sorted, "\n")+"\n"), 0o644))
	}
	recorded = true
}

func without(all, unwanted []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(line string) bool { return slices.Contains(unwanted, line) })
}

func lines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '\n' })
}

func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return string(stdout)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must(f())(t) is f's result, or the end of the test.
func must[T any](result T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return result
	}
}
