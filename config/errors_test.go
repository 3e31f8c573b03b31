package config

import (
	"errors"
	"strings"
	"testing"
)

func TestAllMistakesAtOnce(t *testing.T) {
	_, err := parseText(`flows: {tcp_timeout: 30}
services:
  - name: web
    vip: 198.51.100.1
    port: 80000
    Port: 80
    backends:
      - {address: 192.0.2.11, wieght: 2}
      - weight: .inf
ports:
  - {interface: eth1, vlan: 0}
`)
	const want = `weir.yaml:1: flows.tcp_timeout: "30": must be a number with a unit of ms, s, m or h, such as 30s or 1h30m
weir.yaml:5: services[0].port: "80000": must be a port from 1 to 65535, a rising range such as 8000-8100, or any
weir.yaml:6: services[0].port: "80": duplicate key, first set on line 5; keep one
weir.yaml:8: services[0].backends[0].wieght: "2": unknown key; did you mean "weight"?
weir.yaml:9: services[0].backends[1].address: is required
weir.yaml:9: services[0].backends[1].weight: ".inf": must be 0 or a number from 1e-9 to 1e12, such as 2 or 0.5
weir.yaml:11: ports[0].vlan: "0": must be a whole number from 1 to 4094`
	if err == nil || err.Error() != want {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
}

func TestErrorsAreSafeToPrint(t *testing.T) {
	_, err := Parse("a\x1b[2J.yaml", []byte(edit(`flows={"\e[31m\n": "\e[0m\u202e"}`).String()))
	if err == nil || strings.ContainsAny(err.Error(), "\x1b\n\u202e") {
		t.Errorf("got %q", err)
	}
}

func TestProblemsBeyondTheLimitAreCounted(t *testing.T) {
	_, err := parseText(edit("dpdk.lcores=[" + strings.Repeat("x,", maxProblems+7) + "]").String())
	var found *Error
	if !errors.As(err, &found) || len(found.Problems) != maxProblems || !strings.HasSuffix(err.Error(), "weir.yaml: and 7 more problems") {
		t.Errorf("got %.200v", err)
	}
}

func TestUnreadableDocuments(t *testing.T) {
	const head = "ports:\n  - interface: eth1\nservices:\n  - name: web\n    port: 80\n"
	for name, tc := range map[string]struct {
		text string
		want Problem
	}{
		"empty":           {"", Problem{0, "", "", "the file is empty"}},
		"only comments":   {"# nothing\n---\n", Problem{0, "", "", "the file is empty"}},
		"a list":          {"- a\n", Problem{1, "", "", "must be a mapping"}},
		"two documents":   {head + "---\nflows: {}\n", Problem{6, "", "", "a second YAML document"}},
		"binary":          {head + "\x01", Problem{6, "", "\x01", "control character"}},
		"first line":      {"a: b: c\n" + head, Problem{1, "", "a: b: c", "not valid YAML"}},
		"too little":      {head + "   vip: 198.51.100.1\n    backends: []\n", Problem{6, "", "vip: 198.51.100.1", "not valid YAML"}},
		"too much":        {head + "     vip: 198.51.100.1\n    backends: []\n", Problem{6, "", "vip: 198.51.100.1", "not valid YAML"}},
		"open brace":      {head + "    tunnel: {vni: 1\n    backends: []\n", Problem{6, "", "tunnel: {vni: 1", "not valid YAML"}},
		"open quote":      {head + "    vip: \"a\n    backends: []\n", Problem{6, "", `vip: "a`, "not valid YAML"}},
		"tab":             {head + "\tvip: 198.51.100.1\n", Problem{6, "", "vip: 198.51.100.1", "spaces, not tabs"}},
		"fence":           {"```yaml\n" + head + "```\n", Problem{1, "", "```yaml", "Markdown fence"}},
		"no-break space":  {head + "    vip:\u00a0a\n", Problem{6, "", "vip:\u00a0a", "no-break space"}},
		"no-break indent": {head + "\u00a0 vip: a\n", Problem{6, "", "\u00a0 vip: a", "no-break space"}},
		"IPv6 and port":   {head + "metrics:\n  listen: [::1]:9469\n", Problem{7, "", "listen: [::1]:9469", "put quotes"}},
		"IPv6 prefix":     {head + "    a: [2001:db8::]/32\n", Problem{6, "", "a: [2001:db8::]/32", "put quotes"}},
		"trailing colons": {head + "    vip: 2001:db8::\n", Problem{6, "", "vip: 2001:db8::", "put quotes"}},
		"unknown anchor":  {"# see *pool\n" + head + "    backends: *pool\n", Problem{7, "", "backends: *pool", "define it above"}},
		"alias cycle":     {"x-a: &a\n  - *a\n", Problem{2, "", "*a", "inside its own anchor"}},
		"merge cycle":     {"flows: &a\n  <<: *a\n", Problem{2, "", "*a", "inside its own anchor"}},
		"large file":      {"# " + strings.Repeat("a", maxSearchedSize) + "\na: b: c\n", Problem{2, "", "", "not valid YAML"}},
	} {
		t.Run(name, func(t *testing.T) { wantProblem(t, tc.text, tc.want) })
	}
}
