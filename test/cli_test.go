package test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
)

const minimal = "../examples/minimal.yaml"

func TestWrongUsageExitsWith2(t *testing.T) {
	for line, complaint := range map[string]string{
		"":                                      "Available Commands",
		"stats":                                 "status",
		"help frob":                             "frob",
		"run -c x --log-level loud":             "debug, info",
		"check -c x extra":                      "extra",
		"status --frob":                         "--frob",
		"completion":                            "1 arg",
		"completion csh":                        "csh",
		"replay -c x --in y":                    `"out" not set`,
		"replay -c x --in y --out -":            "needs a file",
		"replay -c x --in y --out z --reload 5": "1000=new.yaml",
		"replay -c x --in y --out z --reload -1=x": "1000=new.yaml",
	} {
		weir(t, strings.Fields(line)...).failed(t, 2, complaint)
	}
}

func TestFailureExitsWith1(t *testing.T) {
	absent := filepath.Join(t.TempDir(), "absent")
	bad := writeFile(t, "bad.yaml", "ports: [{interface: eth1}]\nservises: []\n")
	weir(t, "check", "-c", absent).failed(t, 1, "no such file")
	weir(t, "check", "-c", bad).failed(t, 1, "bad.yaml:2: servises")
	weir(t, "run", "-c", bad).failed(t, 1, "bad.yaml:2: servises")
	weir(t, "status", "--socket", absent).failed(t, 1, "not running")

	o := weir(t, "check", "--json", "-c", bad)
	if problems := decode[config.Error](t, o.stdout).Problems; o.code != 1 || len(problems) == 0 {
		t.Errorf("check --json: exit status %d, problems %v", o.code, problems)
	}
}

func TestCheck(t *testing.T) {
	if out := weir(t, "check", "-c", minimal).succeeded(t); !strings.Contains(out, "1 port, 1 service, 2 backends") {
		t.Errorf("got %q", out)
	}
	filled := weir(t, "check", "--json", "-c", minimal).succeeded(t)
	if cfg := decode[config.Config](t, filled); cfg.Services[0].Backends[0].Weight != 1 || cfg.Admin.Socket != config.DefaultSocket {
		t.Errorf("defaults are missing from %s", filled)
	}
	if again := weir(t, "check", "--json", "-c", writeFile(t, "filled.json", filled)).succeeded(t); again != filled {
		t.Errorf("%s\nreads back as\n%s", filled, again)
	}
}

func TestVersionHelpAndCompletion(t *testing.T) {
	version := decode[map[string]string](t, weir(t, "version", "--json").succeeded(t))["version"]
	if version == "" {
		t.Error("no version")
	}
	for line, want := range map[string]string{
		"version":         "weir " + version,
		"--version":       "weir " + version,
		"replay --help":   "--reload N=FILE",
		"help":            "Exit status",
		"help run":        "SIGHUP",
		"completion bash": "__start_weir",
		"completion zsh":  "#compdef weir",
		"completion fish": "complete -c weir",
	} {
		if out := weir(t, strings.Fields(line)...).succeeded(t); !strings.Contains(out, want) {
			t.Errorf("weir %s: no %q in %q", line, want, out)
		}
	}
}

func TestControlCharactersAreEscaped(t *testing.T) {
	const odd = "a\x1b[2J\u009b\r\nb"
	for _, args := range [][]string{
		{"check", "-c", filepath.Join(t.TempDir(), odd)},
		{"check", "-c", writeFile(t, odd, "ports: 1")},
		{"check", "--json", "-c", writeFile(t, odd, "ports: 1")},
		{"check", "-c", writeFile(t, odd, replayConfig(evenWeights))},
		{"status", "--socket", filepath.Join(t.TempDir(), odd)},
		{odd},
	} {
		o := weir(t, args...)
		text := o.stdout + o.stderr
		if !strings.Contains(text, "[2J") || strings.ContainsAny(text, "\x1b\u009b\r") || strings.Contains(text, "\nb") {
			t.Errorf("weir %q printed %q", args, text)
		}
	}
}
