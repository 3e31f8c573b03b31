// Package recovery tests that weir recovers from the faults of its ports and lcores, or says why it cannot.
package recovery

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

func TestMain(m *testing.M) { site.Main(m) }

// metricsAddress is on the loopback of the balancer's own namespace.
const metricsAddress = "127.0.0.1:9469"

// A rig is a lab in which the client routes VIP6 to weir, and finds VIP4 by ARP.
type rig struct {
	*lab.Lab
	t      *testing.T
	weir   *lab.Process
	socket string
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool")
	l, err := lab.New(lab.Options{Backends: []string{"a", "b"}})
	r := &rig{Lab: l, t: t}
	r.check(err)
	t.Cleanup(func() { r.check(l.Close()) })
	r.check(l.Client.IP(fmt.Sprintf("route replace %s dev %s", lab.VIP4.Addr(), lab.Interface)))
	return r
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil && r.weir != nil {
		r.t.Fatalf("%v\n%s", err, r.weir.Log())
	} else if err != nil {
		r.t.Fatal(err)
	}
}

// start does not wait for weir. portKeys are more keys of its port.
func (r *rig) start(portKeys string, env ...string) {
	binary, err := site.Binary()
	r.check(err)
	dir, err := os.MkdirTemp("", "weir") // t.TempDir is too long for a socket
	r.check(err)
	r.t.Cleanup(func() { r.check(os.RemoveAll(dir)) })
	path := filepath.Join(dir, "weir.yaml")
	r.socket = filepath.Join(dir, "sock")
	config := strings.NewReplacer(
		"- interface: "+lab.Interface, fmt.Sprintf("- {interface: %s, %s}", lab.Interface, portKeys),
		"name: web\n", "name: web\n    announce: l2\n",
	).Replace(r.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4, lab.VIP6))
	config += fmt.Sprintf("flows: {capacity: 10000}\nmetrics: {listen: %q}\nadmin: {socket: %q}\n", metricsAddress, r.socket)
	r.check(os.WriteFile(path, []byte(config), 0o600))
	r.weir, err = r.Start(r.Balancer, "env", append(env, binary, "run", "-c", path)...)
	r.check(err)
}

// get returns the body of one of weir's routes, or else the error's text.
func (r *rig) get(network, address, path string) string {
	client := http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (conn net.Conn, err error) {
			err = r.Balancer.Do(func() (err error) {
				conn, err = new(net.Dialer).DialContext(ctx, network, address)
				return err
			})
			return conn, err
		},
	}}
	response, err := client.Get("http://weir" + path)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body) // a short one fails the caller's check
	return string(body)
}

// await waits until a line of a route of the metrics listener starts with want.
func (r *rig) await(path, want string) {
	r.t.Helper()
	r.check(lab.Await(r.t.Context(), fmt.Sprintf("%q in %s", want, path), func() (bool, error) {
		return strings.Contains("\n"+r.get("tcp", metricsAddress, path), "\n"+want), r.weir.Alive()
	}))
}

func (r *rig) status() (s report.Status) {
	r.check(json.Unmarshal([]byte(r.get("unix", r.socket, "/v1/status")), &s))
	return s
}

// hold opens connections to both VIPs. wantAlive checks that they work, and that new ones do.
func (r *rig) hold() (wantAlive func()) {
	r.await("/readyz", "ok")
	var all []*lab.Held
	for _, vip := range []netip.AddrPort{lab.VIP4, lab.VIP6} {
		held, err := r.Client.Hold(r.t.Context(), vip, 10)
		r.check(err)
		r.t.Cleanup(held.Close)
		all = append(all, held)
	}
	return func() {
		r.t.Helper()
		began := time.Now()
		r.await("/readyz", "ok")
		for i, vip := range []netip.AddrPort{lab.VIP4, lab.VIP6} {
			_, err := r.Client.Sample(r.t.Context(), vip, 5)
			r.check(err)
			if broken := all[i].Check(r.t.Context()); len(broken) > 0 {
				r.check(fmt.Errorf("connections broke: %v", broken))
			}
		}
		r.t.Logf("every connection worked after %v", time.Since(began))
	}
}

func (r *rig) unplug() { r.check(r.Balancer.IP("link delete " + lab.Interface)) }

func (r *rig) descriptors() int {
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", r.weir.PID()))
	r.check(err)
	return len(entries)
}
