package dataplane_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/route"
)

func (f *family) source(i int) netip.Addr { return withLastByte(f.own, 100+i) }

// fullNAT has port 80 of the VIP for TCP and UDP, with one source and so many backends on port 8080.
func (f *family) fullNAT(source, backends int, keys string) (text string) {
	list := ""
	for i := range backends {
		list += fmt.Sprintf("{name: b%d, address: %q, port: 8080},", i, f.backend(i))
	}
	for _, protocol := range []string{"tcp", "udp"} {
		text += fmt.Sprintf("- {name: %s, vip: %q, port: 80, protocol: %[1]s, forward: fullnat, fullnat: {sources: [%[3]q]}, backends: [%s], %s}\n",
			protocol, f.vip, f.source(source), list, keys)
	}
	return text
}

// A natRig is a rig with fullnat services of one family.
type natRig struct {
	*rig
	*family
}

func eachFullNAT(t *testing.T, s setup, backends int, keys string, test func(*testing.T, natRig)) {
	for _, f := range families {
		t.Run(f.name, func(t *testing.T) {
			s.services = f.fullNAT(0, backends, keys)
			r := natRig{newRig(t, s), f}
			test(t, r)
		})
	}
}

// A connection is a client's packet, and the ends that the backend sees.
type connection struct {
	in             packet
	source, server netip.AddrPort
}

// delivered is a packet of the client as the backend must get it.
func (c connection) delivered(in packet) packet {
	in.src, in.dst = c.source, c.server
	return in
}

func (r natRig) connectionOf(in packet, frame []byte) connection {
	p := decode(frame)
	end := func(address, port []byte) netip.AddrPort {
		a, _ := netip.AddrFromSlice(address)
		return netip.AddrPortFrom(a, be.Uint16(port))
	}
	addresses, ports := p.NetworkLayer().NetworkFlow(), p.TransportLayer().TransportFlow()
	return connection{in, end(addresses.Src().Raw(), ports.Src().Raw()), end(addresses.Dst().Raw(), ports.Dst().Raw())}
}

func syn(in packet) packet {
	in.syn, in.payload = true, nil
	return in
}

// The tests' segments acknowledge 0, so that is what follows a server's SYN.
func synACK(in packet) packet {
	in.synACK, in.seq, in.payload = true, 1<<32-1, nil
	return in
}

// open takes a connection through its handshake.
func (r natRig) open(in packet) connection {
	r.t.Helper()
	c := r.connectionOf(in, r.only(r.send(syn(in).ip())))
	r.wantAnswer(c, synACK(in))
	r.wantRequest(c, in)
	return c
}

func (r natRig) wantRequest(c connection, in packet) {
	r.t.Helper()
	wantFrame(r.t, r.only(r.send(in.ip())), r.outbound(macOf(c.server.Addr()), c.delivered(in).ip()))
}

// wantAnswer sends the reverse of a client's packet from the backend.
func (r natRig) wantAnswer(c connection, in packet) {
	r.t.Helper()
	r.wantRouted(r.family, r.send(c.delivered(in).reply().ip()), in.reply().ip())
}

func (r natRig) wantAlive(all ...connection) {
	r.t.Helper()
	for _, c := range all {
		r.wantRequest(c, c.in)
		r.wantAnswer(c, c.in)
	}
}

func (r natRig) close(c connection) {
	r.t.Helper()
	c.in.fin = true
	r.wantAlive(c)
}

// wantReset checks that a segment is dropped for want of a connection, and its sender told.
func (r natRig) wantReset(in packet) {
	r.t.Helper()
	frame := r.only(r.send(in.ip()))
	if c := r.connectionOf(in, frame); c.source != in.dst || c.server != in.src || frame[r.linkSize()+r.family.header+13]&4 == 0 {
		r.t.Errorf("not a reset: %v", decode(frame))
	}
	r.wantDrops(counts{"no_connection": 1})
}

func (r natRig) override(service string, c connection, o backends.TimedOverride) {
	r.t.Helper()
	o.Service, o.Backend = service, fmt.Sprint("b", c.server.Addr().As16()[15]-11)
	if err := r.control.OverrideTimed(o); err != nil {
		r.t.Fatal(err)
	}
}

func TestFullNATBothWays(t *testing.T) {
	for _, s := range []setup{{}, {vlan: 100}, {traits: nic.Traits{PeerOffloads: true}}} {
		eachFullNAT(t, s, 1, "", func(t *testing.T, r natRig) {
			for _, in := range r.both() {
				in.class = 0xba
				c := r.open(in)
				if c.source.Addr() != r.source(0) || c.source.Port() < 1024 || c.server != netip.AddrPortFrom(r.backend(0), 8080) {
					t.Errorf("the backend sees %v to %v", c.source, c.server)
				}
				r.wantAlive(c)
				c.in.extended = true
				r.wantAlive(c)
				if s.traits.PeerOffloads {
					r.wantRouted(r.family, r.send(c.delivered(in).reply().withPartialChecksum()), in.reply().ip())
				}
			}
		})
	}
}

func (r natRig) fragmentID(frame []byte) uint32 {
	if ip := frame[r.linkSize():]; r.family == ipv6 {
		return be.Uint32(ip[44:])
	}
	return uint32(be.Uint16(frame[r.linkSize()+4:]))
}

// wantFragments checks that the output is this datagram under some ID, which it returns.
func (r natRig) wantFragments(out []output, to netip.Addr, want packet) uint32 {
	r.t.Helper()
	r.wantCount(out, len(want.fragments(64)))
	id := r.fragmentID(out[0].frame)
	want.id = uint16(id)
	for i, ip := range want.fragments(64) {
		if r.family == ipv6 {
			be.PutUint32(ip[44:], id)
		}
		wantFrame(r.t, out[i].frame, r.outbound(macOf(to), ip))
	}
	return id
}

func TestFullNATFragments(t *testing.T) {
	eachFullNAT(t, setup{}, 1, "", func(t *testing.T, r natRig) {
		ids := map[uint32]bool{}
		for i := range 4 {
			in := r.udp().sized(200)
			in.src = netip.AddrPortFrom(withLastByte(r.client, i+1), 40000)
			pieces := in.fragments(64)
			out := r.send(pieces[1], pieces[0], pieces[2]) // they open the connection
			c := r.connectionOf(in, r.only(r.send(in.ip())))
			ids[r.wantFragments(out, r.backend(0), c.delivered(in))] = true
			pieces = c.delivered(in).reply().fragments(64)
			r.wantFragments(r.send(pieces[1], pieces[0], pieces[2]), r.gateway, in.reply())
		}
		if len(ids) != 4 {
			t.Errorf("the backend would mix up the datagrams of four clients, whose IDs are %v", ids)
		}
	})
}

func TestFullNATErrors(t *testing.T) {
	eachFullNAT(t, setup{}, 1, "", func(t *testing.T, r natRig) {
		for _, in := range r.both() {
			r.wantDropped(r.send(tooBig(r.router, r.vip, 1300, in.reply().ip())), "no_connection")
			c := r.open(in)
			source, server := c.source.Addr(), c.server.Addr()
			for _, n := range []int{r.family.header + 8, len(in.ip())} {
				wantFrame(t, r.only(r.send(tooBig(r.router, r.vip, 1300, in.reply().ip()[:n]))),
					r.outbound(macOf(server), tooBig(source, server, 1300, c.delivered(in).reply().ip()[:n])))
				r.wantRouted(r.family, r.send(tooBig(r.gateway, source, 1300, c.delivered(in).ip()[:n])), tooBig(r.vip, r.client, 1300, in.ip()[:n]))
			}
			// Weir's own errors quote what the sender knows.
			for _, large := range []packet{in.sized(1501), c.delivered(in).reply().sized(1501)} {
				wantFrame(t, r.only(r.send(large.ip())), r.outbound(routerMAC, tooBig(large.dst.Addr(), large.src.Addr(), 1500, large.ip())))
			}
			r.wantDrops(counts{"too_big": 2})
		}
	})
}

func TestFullNATStrays(t *testing.T) {
	eachFullNAT(t, setup{traits: nic.Traits{Kernel: nic.TapKernel}}, 1, "", func(_ *testing.T, r natRig) {
		r.wantReset(r.tcp())
		c := r.open(r.tcp())
		r.wantReset(c.delivered(c.in).reply().fromPort(8081))
		r.wantDropped(r.send(c.delivered(r.udp()).reply().ip()), "no_connection")
		r.wantDropped(r.send(c.delivered(c.in).reply().toPort(22).ip()), "no_service")
		r.wantAlive(c)
	})
}

func TestFullNATAnswersForItsSources(t *testing.T) {
	eachFullNAT(t, setup{}, 1, "", func(_ *testing.T, r natRig) {
		r.plane.AnswerFor(nil) // as on a node that has lost every election
		r.wantCount(r.sendFrames(neighborRequest(0, broadcast, r.backend(0), r.source(0))), 1)
		r.wantDrops(counts{"answered": 1})
	})
}

func TestFullNATRepliesWaitForTheirNextHop(t *testing.T) {
	eachFullNAT(t, setup{}, 1, "", func(_ *testing.T, r natRig) {
		in := r.udp()
		in.src = netip.AddrPortFrom(withLastByte(r.own, 50), 40000) // on the backends' subnet
		c := r.connectionOf(in, r.only(r.send(in.ip())))
		r.wantCount(r.send(c.delivered(in).reply().ip()), 0)
		r.route(func(b *route.Builder) { b.SetMAC(0, in.src.Addr(), macOf(in.src.Addr())) })
		wantFrame(r.t, r.only(r.wait(0)), r.outbound(macOf(in.src.Addr()), in.reply().ip()))
	})
}

func TestFullNATSharesABurstAndABackend(t *testing.T) {
	r := natRig{newRig(t, setup{services: ipv4.fullNAT(0, 1, "deny: [203.0.113.9/32]") + `
- {name: a, vip: 198.51.100.2, port: 8000-8100, protocol: udp, forward: fullnat, fullnat: {sources: [192.0.2.100]}, backends: [{address: 192.0.2.11}]}
- {name: b, vip: 198.51.100.3, port: 80, protocol: udp, forward: nat, backends: [{address: 192.0.2.11, port: 8080}]}`}), ipv4}
	first, second, plain, denied := r.udp(), r.udp(), r.udp(), r.udp()
	second.dst, plain.dst = netip.MustParseAddrPort("198.51.100.2:8080"), netip.MustParseAddrPort("198.51.100.3:80")
	denied.src = netip.MustParseAddrPort("203.0.113.9:40000")
	out := r.send(first.ip(), plain.ip(), denied.ip(), second.ip(), first.ip(), plain.ip())
	r.wantCount(out, 5)
	r.wantDrops(counts{"denied": 1})
	a, b := r.connectionOf(first, out[0].frame), r.connectionOf(second, out[2].frame)
	if a.server != b.server || a.source == b.source {
		t.Errorf("the connections are %v to %v and %v to %v", a.source, a.server, b.source, b.server)
	}
	wantFrame(t, out[3].frame, out[0].frame)
	for _, i := range []int{1, 4} {
		wantFrame(t, out[i].frame, r.outbound(macOf(r.backend(0)), connection{plain, plain.src, a.server}.delivered(plain).ip()))
	}
	r.wantAlive(a, b)
}

func TestFullNATDrain(t *testing.T) {
	eachFullNAT(t, setup{}, 2, "", func(t *testing.T, r natRig) {
		tcp, udp := r.open(r.tcp()), r.open(r.udp())
		r.override("tcp", tcp, backends.TimedOverride{})
		r.override("udp", udp, backends.TimedOverride{})
		r.wait(10 * time.Second)
		r.wantAlive(tcp, udp)
		if next := r.open(r.tcp().fromPort(1)); next.server == tcp.server {
			t.Error("a draining backend got a new connection")
		}
		past := backends.TimedOverride{Deadline: time.Now().Add(-time.Second)}
		r.override("tcp", tcp, past)
		r.override("udp", udp, past)
		r.wantReset(tcp.in)
		r.wantReset(tcp.delivered(tcp.in).reply())
		if next := r.open(udp.in); next.server == udp.server {
			t.Error("a flow outlasts the drain's timeout")
		}
	})
}

func TestFullNATWithoutABackend(t *testing.T) {
	for mode, want := range map[string]counts{"drop": {"no_backend": 1}, "reject": {"rejected": 1}} {
		eachFullNAT(t, setup{}, 1, "when_all_down: "+mode, func(_ *testing.T, r natRig) {
			c := r.open(r.tcp())
			r.override("tcp", c, backends.TimedOverride{})
			r.wantCount(r.send(syn(r.tcp().fromPort(1)).ip()), int(want["rejected"]))
			r.wantDrops(want)
			r.wantAlive(c)
		})
	}
}

func TestFullNATPersistence(t *testing.T) {
	eachFullNAT(t, setup{}, 2, "affinity: source, persistence: 5s", func(t *testing.T, r natRig) {
		first := r.open(r.tcp())
		r.override("tcp", first, backends.TimedOverride{})
		r.wait(time.Second)
		for range 60 {
			r.wait(time.Second)
		}
		second := r.open(r.tcp().fromPort(1))
		if second.server != first.server {
			t.Fatal("a client with an open connection lost its backend")
		}
		r.close(first)
		r.close(second)
		r.wait(30 * time.Second)
		if r.open(r.tcp().fromPort(2)).server == first.server {
			t.Error("a client without connections kept a draining backend")
		}
	})
}

func TestFullNATReloadReplacesTheSource(t *testing.T) {
	eachFullNAT(t, setup{}, 1, "", func(t *testing.T, r natRig) {
		release := func() []netip.Addr {
			r.plane.ReleaseSources()
			r.plane.ReleaseSources()
			return r.plane.RetiredSources()
		}
		old := r.open(r.tcp())
		r.reload(r.fullNAT(1, 1, ""))
		next := r.open(r.tcp().fromPort(1))
		if next.source.Addr() != r.source(1) || !slices.Equal(release(), []netip.Addr{r.source(0)}) {
			t.Fatalf("a new connection comes from %v, and the retired sources are %v", next.source, release())
		}
		r.wantAlive(old, next)
		r.wantCount(r.sendFrames(neighborRequest(0, broadcast, r.backend(0), r.source(0))), 1)
		r.close(old)
		if r.wait(80 * time.Second); len(release()) > 0 {
			t.Error("a source outlasts its connections")
		}
		r.wantCount(r.sendFrames(neighborRequest(0, broadcast, r.backend(0), r.source(0))), 0)
		r.wantAlive(next)
	})
}

func TestFullNATForgetsARemovedBackend(t *testing.T) {
	eachFullNAT(t, setup{}, 1, "", func(t *testing.T, r natRig) {
		c := r.open(r.tcp())
		r.reload(strings.ReplaceAll(r.fullNAT(0, 1, ""), fmt.Sprintf("%q", r.backend(0)), fmt.Sprintf("%q", r.backend(1))))
		r.wantReset(c.in)
		if next := r.open(c.in); next.server.Addr() != r.backend(1) {
			t.Errorf("a new connection goes to %v", next.server)
		}
	})
}

func TestFullNATRestsAClosedPort(t *testing.T) {
	eachFullNAT(t, setup{}, 1, "", func(t *testing.T, r natRig) {
		seen := map[netip.AddrPort]bool{}
		for range 1500 { // at random, some would get the same port
			c := r.open(r.tcp())
			if seen[c.source] {
				t.Fatalf("%v is used again within TIME_WAIT", c.source)
			}
			seen[c.source] = true
			r.close(c)
			r.wait(30 * time.Millisecond)
		}
	})
}

// crowd is a packet from each of n clients, in frames for sendFrames.
func crowd(in packet, n int) (frames [][]byte) {
	frame := inbound(0, in.ip())
	for i := range n { // weir passes on the wrong checksums
		frames = append(frames, patched(frame, 14+12, 198, byte(18+i>>16), byte(i>>8), byte(i)))
	}
	return frames
}

func TestFullNATUnderAFlood(t *testing.T) {
	for _, capacity := range []int{8192, 1 << 17} { // the entries run out first, or the ports
		r := natRig{newRig(t, setup{services: ipv4.fullNAT(0, 1, ""), capacity: capacity}), ipv4}
		var live []connection
		for port := range 200 {
			live = append(live, r.open(r.tcp().fromPort(1+port)))
		}
		r.wantCount(r.sendFrames(crowd(syn(r.tcp()), 1<<17)...), 1<<17)
		r.wantAlive(append(live, r.open(r.tcp()))...)
	}
}

func TestFullNATRunsOut(t *testing.T) {
	for capacity, why := range map[int]string{8192: "table_full", 1 << 17: "no_port"} {
		r := natRig{newRig(t, setup{services: ipv4.fullNAT(0, 1, ""), capacity: capacity}), ipv4}
		const n = 70_000
		first := r.open(r.udp())
		sources := map[[2]byte]bool{}
		out := r.sendFrames(crowd(r.udp(), n)...)
		for _, o := range out {
			sources[[2]byte(o.frame[34:])] = true
		}
		if len(sources) != len(out) || len(out) >= min(capacity, 64512) || len(out) < min(capacity, 64512)*99/100 {
			t.Errorf("%d flows got %d ports", len(out), len(sources))
		}
		r.wantDrops(counts{why: uint64(n - len(out))})
		r.wantAlive(first)
	}
}
