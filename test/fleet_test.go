package test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

func TestCheckWarnsAndNamesItsSources(t *testing.T) {
	path := writeFile(t, "weir.yaml", "ports: [{interface: eth1}]\ninclude: [none/*.yaml]\nhash_seed: ${SEED}\n")
	run := func(args ...string) outcome {
		cmd := command(t, append(args, "-c", path)...)
		cmd.Env = append(os.Environ(), "WEIR_FLOWS_CAPACITY=5000", "WEIR_STATEDIR=/x")
		return finish(t, cmd)
	}
	o := run("check")
	if o.code != 0 || !strings.Contains(o.stdout, "(with WEIR_FLOWS_CAPACITY)") || strings.Count(o.stderr, "weir: warning: ") != 3 {
		t.Errorf("got %+v", o)
	}
	if c := decode[config.Config](t, run("check", "--json").stdout); c.Flows.Capacity != 5000 || c.HashSeed != "${SEED}" {
		t.Errorf("got %+v", c)
	}
	if help := weir(t, "check", "--help").succeeded(t); !strings.Contains(help, `(default "/etc/weir/weir.yaml")`) {
		t.Errorf("-c has no default:\n%s", help)
	}
}

func TestARunningWeirFollowsIncludesAndVariables(t *testing.T) {
	s := newSite(t)
	servicesOf := func(weights lab.Weights) string {
		_, services, _ := strings.Cut(s.Config(weights, lab.VIP4), "services:")
		return "services:" + services
	}
	main, weights := "ports: [{interface: "+lab.Interface+"}]\ninclude: [services.d/*.yaml]\n", lab.Weights{"a": 1, "b": 1}
	include := func(beside, name, text string) {
		dir := filepath.Join(filepath.Dir(beside), "services.d")
		check(t, errors.Join(os.MkdirAll(dir, 0o755), os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644)))
	}
	t.Setenv("WEIR_FLOWS_CAPACITY", "5000")
	s.start(main)
	t.Setenv("WEIR_FLOWS_CAPACITY", "") // only the running weir has it
	if o := s.order("reload"); o.code != 0 || !strings.Contains(o.stderr, "no file matches") {
		t.Errorf("a reload that includes nothing: %+v", o)
	}
	include(s.weir.ConfigPath, "web.yaml", servicesOf(weights))
	check(t, s.weir.Reload(t.Context(), main))
	held := s.hold(lab.VIP4)

	t.Setenv("WEIR_ADMIN_SOCKET", s.weir.Socket)
	weir(t, "status", "--socket", t.TempDir()+"/s").failed(t, 1, "/s")
	next := writeFile(t, "next.yaml", string(must(os.ReadFile(s.weir.ConfigPath))(t)))
	planned := func(services string) report.Plan {
		include(next, "web.yaml", services)
		return decode[report.Plan](t, weir(t, "plan", next, "--json").succeeded(t))
	}
	listed := strings.Replace(servicesOf(weights), "port: 80", "port: [443, 80]\n    protocol: [udp, tcp]", 1)
	if p := planned(listed); p.Breakage.Flows != 0 || len(p.NeedsRestart) > 0 || len(p.Services) != 1 || p.Services[0].Moved != 0 {
		t.Errorf("more ports: %+v", p)
	}
	include(s.weir.ConfigPath, "web.yaml", listed)
	weir(t, "reload").succeeded(t)
	s.checkHeld("with lists", held)
	for _, narrower := range []string{strings.Replace(listed, "[443, 80]", "[443, 81]", 1), strings.Replace(listed, "[udp, tcp]", "udp", 1)} {
		if p := planned(narrower); p.Breakage.Flows != heldFlows {
			t.Errorf("%d flows would break, want %d, with\n%s", p.Breakage.Flows, heldFlows, narrower)
		}
	}

	include(next, "web.yaml", "services: [1]")
	weir(t, "plan", next).failed(t, 1, "services.d/web.yaml:1: services[0]")
	include(s.weir.ConfigPath, "web.yaml", servicesOf(lab.Weights{"c": 1}))
	include(s.weir.ConfigPath, "wrong.yaml", "services: [1]")
	weir(t, "reload").failed(t, 1, "services.d/wrong.yaml:1: services[0]")
	s.checkHeld("after a refused reload", held)
	status := decode[report.Status](t, weir(t, "status", "--json").succeeded(t))
	if web := status.Services[0]; status.Flows.Capacity != 5000 || web.Port != "80,443" || web.Protocol != "tcp,udp" || len(web.Backends) != 2 {
		t.Errorf("got %+v", status)
	}
}
