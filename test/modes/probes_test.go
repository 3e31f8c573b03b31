package modes

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

const quickly = "interval: 500ms, rise: 1, fall: 1"

// probing has a service for each check, from the VIP's port on, all with these backends.
func (r *rig) probing(backends string, checks ...string) string {
	text := fmt.Sprintf("flows: {capacity: 10000}\nports: [{interface: %s, driver: %s}]\nservices:\n", lab.Interface, r.driver)
	for i, check := range checks {
		text += fmt.Sprintf("  - {name: s%d, vip: %q, port: %d, forward: %s, health: {%s}, backends: [%s]}\n", i, r.VIP.Addr(), 80+i, r.Mode, check, backends)
	}
	return text
}

func (r *rig) listenTCP(h *lab.Host, port int) (l net.Listener) {
	r.Check(h.Do(func() (err error) {
		l, err = net.Listen("tcp", fmt.Sprint(":", port))
		return err
	}))
	r.t.Cleanup(func() { _ = l.Close() })
	return l
}

func TestProbesOfEveryTypeReachTheVIP(t *testing.T) {
	each(t, site.Paths("dsr", "vxlan", "nat"), func(t *testing.T, r *rig) {
		// The host has no route back to the VIP, and filters strictly.
		r.Shell(r.Balancer, "ip route del default; ip -6 route del default; sysctl -w net.ipv4.conf.all.rp_filter=1")
		h := r.addHost("a", 11)
		r.serve(h, r.Address(h))
		secure := &httptest.Server{Listener: r.listenTCP(h, 443), Config: &http.Server{Handler: http.RedirectHandler("/", http.StatusFound)}}
		secure.StartTLS()
		defer secure.Close()
		port := int(r.VIP.Port())
		if r.Mode == "nat" {
			port = natPort
		}
		var checks []string
		for _, kind := range []string{
			fmt.Sprint("tcp, port: ", port), fmt.Sprint("http, path: /200000, port: ", port), fmt.Sprint("udp, port: ", port),
			"https, port: 443", "icmp", "tcp, port: 9", fmt.Sprint("http, path: /a/b, port: ", port),
		} {
			checks = append(checks, "via: vip, "+quickly+", type: "+kind)
		}
		r.Run(r.probing(fmt.Sprintf("{address: %q, weight: 0}", r.Address(h)), checks...))
		r.AwaitCauses("", "", "", "", "", "the server listens on", "status 40")
		for _, s := range r.Status().Services {
			if b := s.Backends[0]; b.Flows != 0 || b.Packets != 0 {
				t.Errorf("probes count as traffic: %+v", b)
			}
		}
	})
}

func TestProbesTellBackendsOfOneVIPApart(t *testing.T) {
	eachOn(t, config.AFPacket, families("dsr", "vxlan"), func(_ *testing.T, r *rig) {
		var backends []string
		hosts := []*lab.Host{r.addHost("a", 11), r.addHost("b", 12), r.addHost("c", 13), r.addHost("d", 14)}
		for _, h := range hosts {
			backends = append(backends, fmt.Sprintf("{address: %q}", r.Address(h)))
		}
		setUp := func(h *lab.Host) { r.Shell(h, r.BackendScript(r.Mode, r.VIP.Addr(), r.Address(h))) }
		r.serve(hosts[0], r.Address(hosts[0]))
		// b listens on its own address alone, c is not set up, and d routes the VIP back to weir.
		setUp(hosts[1])
		r.listen(hosts[1], netip.AddrPortFrom(r.Address(hosts[1]), r.VIP.Port()))
		setUp(hosts[3])
		r.Shell(hosts[3], fmt.Sprintf("ip address flush to %s; sysctl -w net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1 net.ipv4.icmp_ratelimit=0 net.ipv6.icmp.ratelimit=0", r.VIP.Addr()))
		if r.Mode == "vxlan" { // rp_filter drops all that comes to a device without an address
			r.Shell(hosts[3], "ip address add 198.51.100.9/32 dev $(ip -brief link show type vxlan | cut -d' ' -f1)")
		}
		r.Run(r.probing(strings.Join(backends, ", "), "type: tcp, via: vip, "+quickly))
		r.AwaitCauses("", "the server listens on "+r.VIP.String(), "check that the backend has", "lacks the VIP")

		r.serve(hosts[2], r.Address(hosts[2]))
		r.Shell(hosts[0], "ip address flush to "+r.VIP.Addr().String())
		r.Shell(hosts[1], "ip address flush to "+r.VIP.Addr().String())
		r.AwaitCauses("the VIP", "the VIP", "", "lacks the VIP")
	})
}

func TestProbesCloseWithAFINAndLeavePortsFree(t *testing.T) {
	eachOn(t, config.AFPacket, onePath, func(t *testing.T, r *rig) {
		const ports = 32
		r.Check(r.Balancer.Sysctl(fmt.Sprint("net.ipv4.ip_local_port_range=40000 ", 40000+ports-1)))
		h := r.addHost("a", 11)
		r.serve(h, h.IPv4)
		var closed [2]atomic.Int64
		var checks []string
		for i, via := range []string{"address", "vip"} {
			checks = append(checks, fmt.Sprintf("type: tcp, interval: 20ms, via: %s, port: %d", via, 25+i))
			go greet(r.listenTCP(h, 25+i), &closed[i])
		}
		r.Run(r.probing(fmt.Sprintf("{address: %q}", h.IPv4), checks...))
		r.Check(lab.Await(t.Context(), "more clean closes than there are ports", func() (bool, error) {
			return slices.Min([]int64{closed[0].Load(), closed[1].Load()}) > 2*ports, nil
		}))
		if waiting := strings.Count(r.Shell(r.Balancer, "ss -Htn state time-wait"), "\n"); waiting > ports/2 {
			t.Errorf("%d of %d ports are in TIME_WAIT", waiting, ports)
		}
	})
}

// greet speaks first, as a mail server does, and counts the connections that end without a reset.
func greet(l net.Listener, closed *atomic.Int64) {
	for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
		if _, err = io.WriteString(conn, "220 hello\r\n"); err == nil {
			if _, err = io.Copy(io.Discard, conn); err == nil {
				closed.Add(1)
			}
		}
		_ = conn.Close()
	}
}
