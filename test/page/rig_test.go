package page

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

// Both are on the loopback of the balancer's namespace, where the browser runs too.
const (
	listen = "127.0.0.1:9469"
	proxy  = "127.0.0.1:8080"
)

const common = "ports: [{interface: eth1}]\ndpdk: {idle: sleep}\nmetrics: {listen: '" + listen + "'}\n"

type rig struct {
	*lab.Lab
	*browser
	weir *lab.Weir
}

func newRig(t *testing.T, backends ...string) *rig {
	t.Helper()
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool", "nsenter")
	findBrowser(t)
	l, err := lab.New(lab.Options{Backends: backends})
	check(t, err)
	t.Cleanup(func() { check(t, l.Close()) })
	return &rig{Lab: l, browser: newBrowser(t, l.Balancer)}
}

func (r *rig) startOn(h *lab.Host, config string) *lab.Weir {
	r.t.Helper()
	binary, err := site.Binary()
	check(r.t, err)
	weir, err := r.StartWeir(r.t.Context(), h, binary, common+config)
	check(r.t, err)
	return weir
}

func (r *rig) start(config string) {
	r.t.Helper()
	r.weir = r.startOn(r.Balancer, config)
}

func (r *rig) open() { r.do(chromedp.Navigate("http://" + listen + "/")) }

// openByProxy reaches the page under a path, where any URL that is not relative fails.
func (r *rig) openByProxy() {
	r.t.Helper()
	forward := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: listen})
	forward.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	forward.Transport = &http.Transport{DialContext: func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		err = r.Balancer.Do(func() (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, network, address)
			return err
		})
		return conn, err
	}}
	server := &http.Server{Handler: http.StripPrefix("/lb/1", forward)}
	r.t.Cleanup(func() { server.Close() })
	check(r.t, r.Balancer.Do(func() error {
		listener, err := net.Listen("tcp", proxy)
		if err == nil {
			go server.Serve(listener) //nolint:errcheck // it returns when the test ends
		}
		return err
	}))
	r.do(chromedp.Navigate("http://" + proxy + "/lb/1/"))
}

func (r *rig) command(args ...string) {
	r.t.Helper()
	_, err := r.weir.Command(r.t.Context(), args...)
	check(r.t, err)
}

// startPair runs services on two nodes of a cluster, with a router that takes their BGP sessions.
func (r *rig) startPair(services string) (router *lab.Bird, other *lab.Weir) {
	r.t.Helper()
	testenv.Commands(r.t, "bird", "birdc", "nats-server")
	nats, err := r.StartNATS(r.t.Context(), r.Client)
	check(r.t, err)
	router, err = r.StartBird(r.t.Context(), r.Client, `router id 192.0.2.1;
protocol device {}
protocol bgp { local as 65000; neighbor range 192.0.2.0/24 as 65001; ipv4 { import all; export none; }; }`)
	check(r.t, err)
	config := func(name string, h *lab.Host) string {
		return services + fmt.Sprintf(`
bgp: {asn: 65001, router_id: %s, peers: [{address: 192.0.2.1, asn: 65000}]}
cluster: {name: edge, node: %s, nats: [%q]}`, h.IPv4, name, nats.URL())
	}
	second, err := r.AddHost("second", 3)
	check(r.t, err)
	r.start(config("lb1", r.Balancer))
	return router, r.startOn(second, config("lb2", second))
}
