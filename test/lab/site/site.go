// Package site is a lab for tests of forwarding. Its client is behind a router, and its backends
// have only the set-up that `weir backend setup` gives them.
//
//	client ── router ──┬── balancer        every MTU is 1500
//	                   └── backends ...
package site

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

// Site is a running network. Its methods end the test when they fail.
type Site struct {
	Lab                      *lab.Lab
	Client, Router, Balancer *lab.Host
	// Weir is set by Run.
	Weir *lab.Weir

	t *testing.T
}

// New builds a site without backends. Every veth has its default offloads.
func New(t *testing.T) *Site {
	t.Helper()
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool", "sysctl")
	s := &Site{t: t}
	var err error
	s.Lab, err = lab.New(lab.Options{KeepOffloads: true})
	s.Check(err)
	t.Cleanup(func() { s.Check(s.Lab.Close()) })
	s.Router, s.Balancer = s.Lab.Client, s.Lab.Balancer
	s.Client, err = s.Lab.AddRemote("client", s.Router)
	s.Check(err)
	s.Shell(s.Balancer, s.DefaultRoutes())
	return s
}

// For returns a copy of the site that reports to the subtest t.
func (s Site) For(t *testing.T) *Site {
	s.t = t
	return &s
}

// Check ends the test on an error.
func (s *Site) Check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// Shell runs a script inside a host and returns its output.
func (s *Site) Shell(h *lab.Host, script string) string {
	s.t.Helper()
	out, err := h.Shell(script)
	s.Check(err)
	return out
}

// DefaultRoutes is a script that points a host on the link at the router.
func (s *Site) DefaultRoutes() string {
	return fmt.Sprintf("ip route add default via %s\nip route add default via %s\n", s.Router.IPv4, s.Router.IPv6)
}

// BackendScript turns a fresh host on the link into a backend. It has what `weir backend setup` prints
// twice, because that must be safe to repeat.
func (s *Site) BackendScript(mode string, vip, address netip.Addr) string {
	s.t.Helper()
	binary, err := Binary()
	s.Check(err)
	config := Config(mode, netip.AddrPortFrom(vip, 80), fmt.Sprintf("backends: [{name: a, address: %q}]", address))
	script := s.Shell(s.Balancer, fmt.Sprintf("%s backend setup tcp a -c /dev/stdin <<<%s", escape.ShellWord(binary), escape.ShellWord(config)))
	return s.DefaultRoutes() + "echo 1 >/proc/sys/net/ipv4/conf/all/rp_filter\n" + script + script
}

// Config returns a config with a TCP and a UDP service on vip. keys adds service keys in YAML flow style.
func Config(mode string, vip netip.AddrPort, keys string) string {
	text := "flows: {capacity: 10000}\nservices:\n"
	for _, protocol := range []string{"tcp", "udp"} {
		text += fmt.Sprintf("  - {name: %s, protocol: %[1]s, vip: %q, port: %d, forward: %s, %s}\n",
			protocol, vip.Addr(), vip.Port(), mode, keys)
	}
	return text + "ports:\n  - interface: " + lab.Interface + "\n"
}

// Run starts weir, which must stop cleanly at the end of the test.
func (s *Site) Run(config string) {
	s.t.Helper()
	path, err := Binary()
	s.Check(err)
	s.Weir, err = s.Lab.StartWeir(s.t.Context(), s.Balancer, path, config)
	s.Check(err)
	s.t.Cleanup(func() {
		if s.t.Failed() {
			status, _ := s.Weir.Command(context.Background(), "status")
			s.t.Logf("%s\n%s", s.Weir.Log(), status)
		}
		s.Check(s.Weir.Stop())
	})
}

// Status returns weir's counters.
func (s *Site) Status() report.Status {
	s.t.Helper()
	status, err := s.Weir.Status(s.t.Context())
	s.Check(err)
	return status
}

// Transfer uploads and then downloads size bytes, which must arrive intact.
func (s *Site) Transfer(vip netip.AddrPort, size int64) {
	s.t.Helper()
	if err := s.Client.Upload(s.t.Context(), vip, size); err != nil {
		s.t.Fatalf("upload: %v", err)
	}
	if err := s.Client.Download(s.t.Context(), vip, size); err != nil {
		s.t.Fatalf("download: %v", err)
	}
}

// EchoLarge sends datagrams that fill a frame, or take several, there and back.
func (s *Site) EchoLarge(vip netip.AddrPort) {
	s.t.Helper()
	for _, size := range []int{1452, 1472, 4000, 60000} {
		s.Check(s.Client.Echo(vip, size))
	}
}

// WantPathMTU checks what a host's kernel has learnt about its path to an address.
func (s *Site) WantPathMTU(h *lab.Host, to netip.Addr, mtu int) {
	s.t.Helper()
	if route := s.Shell(h, "ip route get "+to.String()); !strings.Contains(route, fmt.Sprintf(" mtu %d ", mtu)) {
		s.t.Errorf("%s has not learnt an MTU of %d: %s", h.Name, mtu, route)
	}
}
