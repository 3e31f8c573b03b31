package firstrun

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

func TestSetupFromARunningWeirServesTwoTunnelsOnOneBackend(t *testing.T) {
	r := newRig(t)
	a := r.AddServer("a", 11)
	r.Run(`
ports: [{interface: eth1}]
flows: {capacity: 10000}
services:
  - {name: four, vip: 198.51.100.1, port: 80, forward: vxlan, backends: [{name: a, address: 192.0.2.11}],
     tunnel: {port: 4790, vni: 77, mac: "02:00:00:00:00:77"}}
  - {name: six, vip: "2001:db8:f::1", port: 80, forward: vxlan, backends: [{name: a, address: 192.0.2.11}]}
  - {name: nat, vip: 198.51.100.2, port: 81, forward: nat, backends: [{name: b, address: 192.0.2.12}]}`)
	scripts := map[string]string{}
	for service, name := range map[string]string{"four": "a", "six": "a", "nat": "b"} {
		scripts[service] = r.weir("backend", "setup", service, name, "-c", r.Weir.ConfigPath)
		if live := r.weir("backend", "setup", service, name, "--socket", r.Weir.Socket); live != scripts[service] {
			t.Errorf("the file gives\n%s\nand the running weir\n%s", scripts[service], live)
		}
	}
	r.Shell(a, strings.Repeat(scripts["four"]+scripts["six"], 2))
	r.wantAnswers(lab.VIP4, "a")
	r.wantAnswers(lab.VIP6, "a")
}

func TestSetupKnowsABackendThatTheFileLacks(t *testing.T) {
	r := newRig(t)
	b := r.AddServer("b", 12)
	r.Run(site.Config("dsr", lab.VIP4, "backends: [{address: 192.0.2.11, weight: 0}]"))
	r.weir("backend", "add", "tcp", "192.0.2.12", "--name", "b", "--socket", r.Weir.Socket)
	r.refused(`did you mean "tcp"?`, "backend", "setup", "tpc", "a", "-c", r.Weir.ConfigPath)
	r.refused(`no backend "b"`, "backend", "setup", "tcp", "b", "-c", r.Weir.ConfigPath)
	r.Shell(b, r.weir("backend", "setup", "tcp", "b", "--socket", r.Weir.Socket))
	r.wantAnswers(lab.VIP4, "b")
}

func TestSetupKeepsNamesText(t *testing.T) {
	r := newRig(t)
	a := r.AddServer("a", 11)
	marker := r.dir + "/ran"
	name := fmt.Sprintf(`';>%s;'$(>%[1]s)\`, marker)
	r.write("weir.yaml", site.Config("dsr", lab.VIP4, fmt.Sprintf("backends: [{name: %q, address: 192.0.2.11}]", name)))
	script := r.weir("backend", "setup", "-c", "weir.yaml", "tcp", name)
	r.Shell(a, script)
	// This is how a shell without comments, such as an interactive zsh, reads it.
	if out := r.Shell(a, strings.Replace(script, "#", "echo", 1)); !strings.Contains(out, name) {
		t.Errorf("the name is not in %q", out)
	}
	if _, err := os.Stat(marker); err == nil {
		t.Errorf("the name ran as a command:\n%s", script)
	}
}

func TestSetupSaysWhatIsMissing(t *testing.T) {
	r := newRig(t)
	r.write("weir.yaml", site.Config("nat", lab.VIP4, "backends: [{name: far, address: 203.0.113.2}]"))
	for line, complaint := range map[string]string{
		"-c weir.yaml web far":                   `no service "web"`,
		"-c weir.yaml tcp near":                  `no backend "near"`,
		"-c weir.yaml tcp far":                   "with --via",
		"-c weir.yaml tcp far --via 2001:db8::1": "same IP version",
		"-c weir.yaml tcp far --via fe80::1%;x":  "must be an IP address",
		"--socket absent tcp far":                "name a config file with -c",
	} {
		r.refused(complaint, strings.Fields("backend setup "+line)...)
	}
	if out := r.weir(strings.Fields("backend setup -c weir.yaml tcp far --via 203.0.113.1")...); !strings.Contains(out, "default via 203.0.113.1\n") {
		t.Errorf("--via is not in\n%s", out)
	}
}
