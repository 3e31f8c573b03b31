// Package proxy runs fullnat with the PROXY protocol in front of real nginx and HAProxy.
package proxy

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

func TestMain(m *testing.M) { site.Main(m) }

// The servers demand the header on these ports, and pass the rest to one of the test's own.
// HAProxy has TLS on 443. Port 8080 is the lab's HTTP server, which takes no header.
const (
	nginxConfig = `daemon off; master_process off; pid DIR/pid; events {}
http {
	log_format client 'client=$proxy_protocol_addr ';
	access_log DIR/log client;
	client_body_temp_path DIR; proxy_temp_path DIR; fastcgi_temp_path DIR; uwsgi_temp_path DIR; scgi_temp_path DIR;
	client_max_body_size 0; proxy_request_buffering off; proxy_buffering off; proxy_http_version 1.1;
	server { listen [::]:80 ipv6only=off proxy_protocol; location / { proxy_pass http://127.0.0.1:8080; } }
}
`
	haproxyConfig = `global
	nbthread 1
	maxconn 200
	log stdout format raw daemon
defaults
	log global
	log-format "client=%ci port=%cp vip=%fi "
	timeout connect 1m
	timeout client 1m
	timeout server 1m
listen web
	bind :::80 v4v6 accept-proxy
	bind :::443 v4v6 accept-proxy ssl crt DIR/cert.pem
	server web 127.0.0.1:8080
listen greeter
	bind :::25 v4v6 accept-proxy tfo
	server greeter 127.0.0.1:2525
`
)

// A rig is a site with one backend, which has no set-up for weir.
type rig struct {
	*site.Site
	t       *testing.T
	vip     netip.AddrPort
	backend *lab.Host
	// log is what the backend's server has logged.
	log func() string
}

func newRig(t *testing.T, server string, vip netip.AddrPort) *rig {
	t.Helper()
	r := &rig{Site: site.New(t), t: t, vip: vip}
	testenv.Commands(t, server, "nft", "openssl")
	var err error
	r.backend, err = r.Lab.AddHost("a", 11)
	r.Check(err)
	r.Check(r.backend.Do(func() error {
		stop, err := lab.Serve("a", netip.MustParseAddrPort("0.0.0.0:8080"))
		if err == nil {
			t.Cleanup(func() { r.Check(stop()) })
		}
		return err
	}))
	r.startServer(server, t.TempDir())
	return r
}

func (r *rig) startServer(server, dir string) {
	r.t.Helper()
	path, text, args := filepath.Join(dir, "config"), haproxyConfig, []string{"-db", "-f"}
	if server == "nginx" {
		text, args = nginxConfig, []string{"-e", "stderr", "-c"}
	}
	r.Check(os.WriteFile(path, []byte(strings.ReplaceAll(text, "DIR", dir)), 0o600))
	r.Check(r.backend.Run("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=a",
		"-keyout", dir+"/cert.pem.key", "-out", dir+"/cert.pem"))
	p, err := r.Lab.Start(r.backend, server, append(args, path)...)
	r.Check(err)
	r.log = func() string {
		file, _ := os.ReadFile(filepath.Join(dir, "log")) // only nginx has one
		return p.Log() + string(file)
	}
	r.await(server+" to listen", func() bool { return r.Shell(r.backend, "ss -Hltn sport = 80") != "" })
}

// config has one service that leads to a port of the backend, with further keys in fullnat and in the service.
func (r *rig) config(port int, fullnatKeys, keys string) string {
	source := "192.0.2.100"
	if r.vip.Addr().Is6() {
		source = "2001:db8::100"
	}
	return fmt.Sprintf(`flows: {capacity: 10000}
ports: [{interface: %s}]
services:
  - {name: web, vip: %q, port: %d, forward: fullnat, fullnat: {sources: [%q], %s}, backends: [{name: a, address: %q, port: %d}], %s}
`, lab.Interface, r.vip.Addr(), r.vip.Port(), source, fullnatKeys, r.backend.Address(r.vip.Addr()), port, keys)
}

// count gives a verdict to the packets that match at a host's hook, until end is called. That fails if there were none.
func (r *rig) count(h *lab.Host, hook, match, verdict string) (end func()) {
	r.t.Helper()
	table := "inet at_" + hook
	r.Shell(h, fmt.Sprintf("nft 'add table %s; add chain %[1]s c { type filter hook %s priority 0; }; add rule %[1]s c %[3]s counter %s'",
		table, hook, match, verdict))
	return func() {
		r.t.Helper()
		if rules := r.Shell(h, fmt.Sprintf("nft list table %s; nft delete table %[1]s", table)); strings.Contains(rules, "packets 0 ") {
			r.t.Errorf("no packet matched: %s", rules)
		}
	}
}

func (r *rig) drop(h *lab.Host, hook, match string) (end func()) {
	r.t.Helper()
	return r.count(h, hook, match, "drop")
}

func (r *rig) await(what string, done func() bool) {
	r.t.Helper()
	if err := lab.Await(r.t.Context(), what, func() (bool, error) { return done(), nil }); err != nil {
		r.t.Fatalf("%v; the server logged:\n%s", err, r.log())
	}
}

// awaitLog waits until the server has logged a text n times.
func (r *rig) awaitLog(text string, n int) {
	r.t.Helper()
	r.await(fmt.Sprintf("%d of %q", n, text), func() bool { return strings.Count(r.log(), text) >= n })
}

func (r *rig) loggedClient() string { return fmt.Sprintf("client=%s ", r.Client.Address(r.vip.Addr())) }
