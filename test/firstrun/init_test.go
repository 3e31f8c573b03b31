package firstrun

import (
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

// init writes weir.yaml, with the state in the rig's folder, and returns the next steps.
func (r *rig) init(flags string) string {
	r.t.Helper()
	return r.weir(strings.Fields("init -c weir.yaml --state-dir " + r.dir + "/state " + flags)...)
}

func TestInitWritesAConfigThatForwards(t *testing.T) {
	for name, c := range map[string]struct{ vip, flags string }{
		"routed":    {"198.51.100.7", "--backend 192.0.2.11,192.0.2.12 --source 192.0.2.121"},
		"on a link": {"192.0.2.100", "--backend a=192.0.2.11:80 --backend b=192.0.2.12 --source 192.0.2.121 --health http"},
		"IPv6":      {"2001:db8:f::7", "--backend 2001:db8::11,2001:db8::12 --source 2001:db8::121"},
		"lists":     {"198.51.100.7", "--backend 192.0.2.11,192.0.2.12 --source 192.0.2.121 --port 80,8000-8100 --protocol tcp,udp"},
		"any port":  {"198.51.100.7", "--backend 192.0.2.11,192.0.2.12 --forward vxlan --port any"},
		"dsr":       {"192.0.2.100", "--backend 192.0.2.11,192.0.2.12 --forward dsr"},
		"nat":       {"198.51.100.7", "--backend 192.0.2.11,192.0.2.12 --forward nat"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			servers := []*lab.Host{r.AddServer("a", 11), r.AddServer("b", 12)}
			steps := r.init("--vip " + c.vip + " " + c.flags)
			r.weir("check", "-c", "weir.yaml")
			for i, setup := range regexp.MustCompile(`weir (backend setup .*)`).FindAllStringSubmatch(steps, -1) {
				r.Shell(servers[i], r.weir(strings.Fields(setup[1])...))
			}
			r.Shell(r.Router, regexp.MustCompile(`ip route .*`).FindString(steps))
			r.Run(r.read("weir.yaml"))
			r.AwaitCauses("", "")
			r.wantAnswers(netip.AddrPortFrom(netip.MustParseAddr(c.vip), 80), "a", "b")
		})
	}
}

func TestInitMakesAPairThatFailsOver(t *testing.T) {
	testenv.Commands(t, "nats-server", "busybox")
	r := newRig(t)
	nats, err := r.Lab.StartNATS(t.Context(), r.Router)
	r.Check(err)
	r.init("--vip 192.0.2.100 --backend a=192.0.2.11 --forward dsr --metrics 127.0.0.1:9469 --nats " + nats.URL())
	r.Shell(r.AddServer("a", 11), r.weir("backend", "setup", "-c", "weir.yaml", "web", "a"))
	first := r.AddNode("other", 3, strings.Replace(r.read("weir.yaml"), "/state", "/other-state", 1))
	vip := netip.MustParseAddrPort("192.0.2.100:80")
	r.wantAnswers(vip, "a")

	r.Run(r.read("weir.yaml"))
	r.AwaitCauses("")
	r.Check(first.Stop())
	r.wantAnswers(vip, "a")
	if metrics := r.Shell(r.Balancer, "busybox wget -qY off -O- http://127.0.0.1:9469/metrics"); !strings.Contains(metrics, `weir_cluster_vip_owned{vip="192.0.2.100"} 1`) {
		t.Errorf("the node that is left was not elected:\n%s", metrics)
	}
}

func TestInitFindsBothArmsAndKeepsNamesText(t *testing.T) {
	r := newRig(t)
	r.Shell(r.Balancer, "ip link add inner up type veth peer name outer; ip link set outer up; ip address add 203.0.113.129/25 dev inner")
	for _, name := range []string{`a: "b" # {c} \ é`, "null", "007", "-x"} {
		text := r.weir("init", "-c", "-", "--name", name, "--vip", "198.51.100.1", "--forward", "dsr", "--backend", "b=203.0.113.130", "--weight", "b=2.5")
		cfg, err := config.Parse("printed", []byte(text))
		r.Check(err)
		if s := cfg.Services[0]; s.Name != name || s.Backends[0].Weight != 2.5 ||
			!slices.EqualFunc(cfg.Ports, []string{"inner", "eth1"}, func(p config.Port, want string) bool { return p.Interface == want }) {
			t.Errorf("for the name %q:\n%s", name, text)
		}
	}
}

const least = "--vip 198.51.100.1 --backend 192.0.2.11 --source 192.0.2.121 "

func TestInitReplacesAFileOnlyIfForced(t *testing.T) {
	r := newRig(t)
	r.write("weir.yaml", "mine")
	r.refused("--force", strings.Fields("init -c weir.yaml "+least)...)
	r.refused("--port", strings.Fields("init -c weir.yaml --force --port 0 "+least)...)
	if text := r.read("weir.yaml"); text != "mine" {
		t.Errorf("the file now has %q", text)
	}
	r.init(least + "--force")
	r.weir("check", "-c", "weir.yaml")
}

func TestInitNamesTheFlagAtFault(t *testing.T) {
	r := newRig(t)
	r.Shell(r.Balancer, "ip route delete default")
	for flags, complaint := range map[string]string{
		"":                   "--vip is missing",
		"--vip 198.51.100.1": "--backend is missing",
		"--vip 198.51.100.1 --backend 192.0.2.11":                    "--source is missing",
		"--vip 198.51.100.1 --backend 192.0.2.11 --source 192.0.2.2": "this host's own address",
		"--vip 198.51.100.1 --backend 192.0.2.11 --forward warp":     `--forward "warp"`,
		least + "--vip www":                `"--vip"`,
		least + "--forward dsr":            "--source needs",
		least + "--source 192.0.2.11":      `--source "192.0.2.11": is also a backend`,
		least + "--source n=192.0.2.122":   "for each address, or for none",
		"--source n=192.0.2.122":           "needs --nats",
		least + "--backend www":            `--backend "www"`,
		least + "--backend 192.0.2.2":      "--backend 192.0.2.2 is an address of this host",
		least + "--backend 203.0.113.9":    "name the --interface",
		least + "--interface absent0":      `--interface "absent0"`,
		least + "--weight c=2":             `--weight names "c"`,
		least + "--weight 192.0.2.11=-1":   `--weight "-1"`,
		least + "--protocol sctp":          `--protocol "sctp"`,
		least + "--health smell":           `--health "smell"`,
		least + "--health http --port any": "needs a --port",
		least + "--port=":                  "--port is empty",
		least + "--metrics x":              `--metrics "x"`,
		least + "--nats 192.0.2.1":         "--nats",
		least + "--peer 192.0.2.1":         "--asn is missing",
		least + "--asn 65001":              "--peer is missing",
	} {
		r.refused(complaint, strings.Fields("init -c weir.yaml "+flags)...)
	}
	if left, _ := os.ReadDir(r.dir); len(left) > 0 {
		t.Errorf("a refusal left %v", left)
	}
}

func TestInitCompletesItsChoices(t *testing.T) {
	r := newRig(t)
	for flag, choice := range map[string]string{"--forward": "dsr\n", "--health": "none\n", "--protocol": "udp\n"} {
		if offered := r.weir("__complete", "init", flag, ""); !strings.Contains(offered, choice) {
			t.Errorf("%s offers %q", flag, offered)
		}
	}
}
