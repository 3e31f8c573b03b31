// Package bgp runs one weir against a real BIRD.
package bgp

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

func TestMain(m *testing.M) { site.Main(m) }

const (
	vip4, vip6 = "198.51.100.1/32", "2001:db8:f::1/128"
	// The router's addresses, and weir's.
	router4, router6 = "192.0.2.254", "2001:db8::254"
	weir4, weir6     = "192.0.2.2", "2001:db8::2"
)

// A rig is a lab with a router on its link.
type rig struct {
	*lab.Lab
	t      *testing.T
	router *lab.Host
	bird   *lab.Bird
	weir   *lab.Weir
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	testenv.Root(t)
	testenv.Commands(t, "ip", "ss", "ethtool", "bird", "birdc")
	r := &rig{t: t}
	var err error
	r.Lab, err = lab.New(lab.Options{Backends: []string{"a"}})
	r.check(err)
	t.Cleanup(func() {
		if t.Failed() && r.weir != nil {
			t.Logf("weir:\n%s\nbird:\n%s", r.weir.Log(), r.bird.Log())
		}
		r.check(r.Close())
	})
	r.router, err = r.AddHost("router", 254)
	r.check(err)
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// session is BIRD's side of a session with weir. It takes all that it hears, and offers its static routes.
func session(name, neighbor, options string) string {
	return fmt.Sprintf(`protocol bgp %s {
	local as 65000; neighbor %s; passive; error wait time 1, 1; %s
	ipv4 { import all; export where source = RTS_STATIC; next hop address %s; };
	ipv6 { import all; export none; next hop address %s; };
}
`, name, neighbor, options, router4, router6)
}

func (r *rig) startBird(sessions ...string) {
	r.t.Helper()
	var err error
	r.bird, err = r.StartBird(r.t.Context(), r.router, "router id "+router4+";\nprotocol device {}\n"+strings.Join(sessions, ""))
	r.check(err)
}

// config announces both VIPs. Keys are more of each service's, and bgp more of that section's.
func (r *rig) config(keys, bgp string) string {
	services := r.Config(lab.Weights{"a": 1}, lab.VIP4, lab.VIP6)
	return strings.ReplaceAll(services, "    backends:", "    announce: bgp\n    "+keys+"\n    backends:") +
		"flows: {tcp_timeout: 1s}\nbgp: {asn: 65001, router_id: " + weir4 + ", " + bgp + "}\n"
}

func peer(address, keys string) string {
	return fmt.Sprintf("{address: %q, asn: 65000, %s}", address, keys)
}

func (r *rig) startWeir(config string) {
	r.t.Helper()
	binary, err := site.Binary()
	r.check(err)
	r.weir, err = r.StartWeir(r.t.Context(), r.Balancer, binary, config)
	r.check(err)
}

// startPlain brings up one IPv4 session, and waits for both VIPs.
func (r *rig) startPlain(keys, bgp string) {
	r.t.Helper()
	r.startBird(session("four", weir4+" as 65001", ""))
	r.startWeir(r.config(keys, "peers: ["+peer(router4, "")+"], "+bgp))
	r.awaitRoutes("four", vip4, vip6)
}

func (r *rig) ask(command string) string {
	r.t.Helper()
	out, err := r.bird.Ask(r.t.Context(), command)
	r.check(err)
	return out
}

func (r *rig) command(args ...string) string {
	r.t.Helper()
	out, err := r.weir.Command(r.t.Context(), args...)
	r.check(err)
	return string(out)
}

func (r *rig) shell(h *lab.Host, script string) string {
	r.t.Helper()
	out, err := h.Shell(script)
	r.check(err)
	return out
}

func (r *rig) await(what string, done func() bool) {
	r.t.Helper()
	r.check(lab.Await(r.t.Context(), what, func() (bool, error) { return done(), nil }))
}

// awaitRoutes waits until the router has exactly these prefixes from a session.
func (r *rig) awaitRoutes(session string, want ...string) {
	r.t.Helper()
	r.await(fmt.Sprintf("%s to carry %q", session, want), func() bool {
		var got []string
		for line := range strings.Lines(r.ask("show route protocol " + session)) {
			if first, _, _ := strings.Cut(line, " "); strings.Contains(first, "/") {
				got = append(got, first)
			}
		}
		return slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)))
	})
}

func (r *rig) status() *report.BGP {
	r.t.Helper()
	status, err := r.weir.Status(r.t.Context())
	r.check(err)
	return status.BGP
}

// awaitReasons takes one for each VIP; the empty one stands for announced.
func (r *rig) awaitReasons(want ...report.Withheld) {
	r.t.Helper()
	r.await(fmt.Sprintf("the reasons %q", want), func() bool {
		return slices.EqualFunc(r.status().VIPs, want, func(v report.VIP, reason report.Withheld) bool {
			return v.Reason == reason && v.Announced == (reason == "")
		})
	})
}

func (r *rig) wantSessions(want ...uint64) {
	r.t.Helper()
	if got := r.status().Peers; !slices.EqualFunc(got, want, func(p report.Peer, n uint64) bool {
		return p.Sessions == n && p.State == report.Established
	}) {
		r.t.Errorf("got %+v, want peers that are up and have come up %v times", got, want)
	}
}

func (r *rig) wantText(text string, parts ...string) {
	r.t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			r.t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func (r *rig) passwordFile(password string) string {
	path := filepath.Join(r.t.TempDir(), "md5")
	r.check(os.WriteFile(path, []byte(password+"\n"), 0o600))
	return path
}
