package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

const includer = "ports: [{interface: eth1}]\ninclude: [services.d/*.yaml]\n"

// tree maps paths to their text.
type tree map[string]string

// enter writes the files to a new working folder, whose name looks like a pattern.
func (files tree) enter(t *testing.T) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "[x]*")
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	t.Chdir(dir)
}

func serviceFile(name string, port int) string {
	return fmt.Sprintf("services:\n  - name: %s\n    vip: 198.51.100.1\n    port: %d\n    backends: [{address: 192.0.2.11}]\n", name, port)
}

func mustLoad(t *testing.T, path string) (*Config, Notes) {
	t.Helper()
	c, notes, err := LoadWithNotes(path)
	if err != nil {
		t.Fatal(err)
	}
	return c, notes
}

func wantLoadError(t *testing.T, want string) {
	t.Helper()
	if c, err := Load("weir.yaml"); c != nil || err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %.500v, want %q", err, want)
	}
}

func TestInclude(t *testing.T) {
	tree{
		"weir.yaml":               "ports: [{interface: eth1}]\ninclude: [services.d/b.yaml, '*/*.yaml', '*.yaml', 'teams/*/weir.yaml', absent.d/*]\n" + serviceFile("main", 1),
		"services.d/a.yaml":       "x-anchors: ignored\n" + serviceFile("a", 2),
		"services.d/b.yaml":       serviceFile("b", 3),
		"services.d/none.yaml":    "services: []",
		"services.d/.hidden.yaml": "junk",
		"services.d/a.yaml~":      "junk",
		"teams/README":            "junk",
		"teams/idle/README":       "junk",
		"teams/c/weir.yaml":       serviceFile("c", 4),
	}.enter(t)
	path, _ := filepath.Abs("weir.yaml")
	t.Chdir("/")
	c, notes := mustLoad(t, path)
	var names []string
	for _, s := range c.Services {
		names = append(names, s.Name)
	}
	if !slices.Equal(names, []string{"main", "b", "a", "c"}) || len(notes.Included) != 4 {
		t.Errorf("got %q from %q", names, notes.Included)
	}
	if len(notes.Warnings) != 1 || !strings.Contains(notes.Warnings[0], "weir.yaml:2: include[4]: no file matches") {
		t.Errorf("the warnings are %q", notes.Warnings)
	}
	wantRoundTrip(t, c)

	main, included, _, err := ReadFiles(path)
	if err != nil {
		t.Fatal(err)
	}
	sent, err := ParseFiles(main, included)
	if err != nil {
		t.Fatal(err)
	}
	wantSame(t, sent, c)
	if _, err := Parse(main.Name, main.Data); err == nil {
		t.Error("Parse ignores include")
	}
}

func TestMistakesNameTheirFile(t *testing.T) {
	const a, b = "services.d/a.yaml", "services.d/b.yaml"
	including := func(pattern string) string { return strings.Replace(includer, "services.d/*.yaml", pattern, 1) }
	for want, files := range map[string]tree{
		a + `:4: services[0].port: "0"`:       {a: serviceFile("a", 0)},
		a + `:2: "- a: b: c": not valid YAML`: {a: "services:\n  - a: b: c\n"},
		a + ": the file is empty":             {a: "# nothing\n"},
		a + ":1: services: is required":       {a: "x-a: 1\n"},
		a + ":1: include: an included file":   {a: "include: [b.yaml]\nservices: []"},
		b + `:2: services[0].name: "a": duplicate service name: services[0].name (` + a + ":2)": {a: serviceFile("a", 1), b: serviceFile("a", 2)},
		a + `:4: services[0].port: "1": overlaps services[0].port (weir.yaml:6)`:                {"weir.yaml": includer + serviceFile("m", 1), a: serviceFile("a", 1)},
		`weir.yaml:2: include[0]: "a.yaml": stat a.yaml: no such file`:                          {"weir.yaml": including("a.yaml")},
		`weir.yaml:2: include[0]: "services.d": services.d is not a file`:                       {"weir.yaml": including("services.d"), a: ""},
		`weir.yaml:2: include[0]: "[": must be a path or a pattern`:                             {"weir.yaml": including(`"["`)},
	} {
		if files["weir.yaml"] == "" {
			files["weir.yaml"] = includer
		}
		files.enter(t)
		wantLoadError(t, want)
	}
}

func TestProblemsAreGroupedByFile(t *testing.T) {
	tree{"weir.yaml": includer, "services.d/a.yaml": "services: [1, 2]", "services.d/b.yaml": "{"}.enter(t)
	t.Setenv("WEIR_DPDK_IDLE", "never")
	_, err := Load("weir.yaml")
	e, ok := errors.AsType[*Error](err)
	if !ok || e.File != "services.d/a.yaml" || len(e.Problems) != 2 || len(e.More) != 2 || e.More[0].File != "services.d/b.yaml" ||
		e.More[1].File != "WEIR_DPDK_IDLE" || strings.Count(err.Error(), "\n") != 3 {
		t.Errorf("got %v", err)
	}
}

// A reload would take the services of such a file or folder for removed.
func TestIncludeSkipsNothingUnreadable(t *testing.T) {
	for want, spoil := range map[string]func() error{
		"no such file":  func() error { return os.Symlink("gone", "services.d/b.yaml") },
		"is not a file": func() error { return syscall.Mkfifo("services.d/b.yaml", 0o600) },
		"too many levels": func() error {
			_ = os.RemoveAll("services.d")
			return os.Symlink("services.d", "services.d")
		},
	} {
		tree{"weir.yaml": includer, "services.d/a.yaml": serviceFile("a", 1)}.enter(t)
		if err := spoil(); err != nil {
			t.Fatal(err)
		}
		wantLoadError(t, want)
	}
}

func TestLimitsCountAllFiles(t *testing.T) {
	const row = "[0,0,0,0,0,0,0,0,0,0]"
	aliases := "services: []\nx-0: &a0 " + row + "\n"
	for i := 1; i < 6; i++ {
		aliases += fmt.Sprintf("x-%d: &a%[1]d %s\n", i, strings.ReplaceAll(row, "0", fmt.Sprint("*a", i-1)))
	}
	for want, text := range map[string]string{
		"b.yaml: with this file, the config's files are together larger than the limit of 16 MiB": "services: []\n#" + strings.Repeat("x", maxFileSize/2),
		"b.yaml: with this file, the config's files are together past the limit":                  aliases,
		"b.yaml:1: services: brings the config to 4098 services":                                  "services: [" + strings.Repeat("{},", maxServices/2+1) + "]",
	} {
		tree{"weir.yaml": includer, "services.d/a.yaml": text, "services.d/b.yaml": text}.enter(t)
		wantLoadError(t, want)
	}
}

func TestAKeyFileStartsAtItsOwnFilesFolder(t *testing.T) {
	tree{
		"etc/weir.yaml":         includer,
		"etc/services.d/a.yaml": serviceFile("a", 443) + "    protocol: udp\n    quic: {server_id_length: 1, configs: [{id: 0, nonce_length: 4, key_file: a.key}]}\n",
		"etc/services.d/a.key":  strings.Repeat("0f", 16),
	}.enter(t)
	c, _ := mustLoad(t, "etc/weir.yaml")
	if key := c.Services[0].QUIC.Configs[0]; key.Cipher() == nil || key.KeyFile != "services.d/a.key" {
		t.Errorf("got %+v", key)
	}
}
