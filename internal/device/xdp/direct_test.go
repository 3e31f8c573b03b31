package xdp

import (
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/direct"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A guardRig runs frames through the guard's programs and the filter, which are attached nowhere.
type guardRig struct {
	rig
	site
	guard *Guard
}

func newGuardRig(t *testing.T, s site) guardRig {
	r := guardRig{newRig(t, s, 0), s, NewGuard(nil)}
	cfg := &config.Config{}
	for _, protocol := range []config.Protocol{config.TCP, config.UDP} {
		cfg.Services = append(cfg.Services, config.Service{
			VIP: s.vip, Protocol: protocol, Port: config.PortRange{Last: 65535}, Forward: config.NAT, Backends: []config.Backend{{Address: s.backend}},
		})
	}
	r.check(r.maps.store(r.claims, claimsOf([]*config.Config{cfg}, nil)))
	if err := r.guard.Set(cfg); err != nil {
		t.Fatalf("%+v", err)
	}
	t.Cleanup(func() { r.check(r.guard.Set()) })
	return r
}

// drops runs a packet that came in on some interface. A test run's device has the MAC of zeros.
func (r guardRig) drops(h hook, packet []byte) bool {
	var context [ingressIndexAt + 4]byte
	context[ingressIndexAt] = 1
	verdict, err := r.guard.programs[h].Run(&ebpf.RunOptions{Data: frame(config.MAC{}, 0, packet), Context: context})
	r.check(err)
	return verdict == tcDrop
}

func segment(c direct.Tuple, seq, ack uint32, flags uint8) []byte {
	if c.Protocol == wire.UDP {
		return ports(int(c.BackendPort), int(c.PeerPort))
	}
	b := serialize(&layers.TCP{SrcPort: layers.TCPPort(c.BackendPort), DstPort: layers.TCPPort(c.PeerPort), Seq: seq, Ack: ack})
	b[wire.TCPFlags] = flags
	return b
}

// A frame that they judged differently would reach the client twice, or never.
func TestKernelAndLcoresAgree(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	flags := []uint8{wire.SYN, wire.SYN | direct.ACK, direct.ACK, direct.ACK, wire.RST, wire.RST | direct.ACK, wire.FIN | direct.ACK}
	for _, s := range []site{newSite("192.0.2.101"), newSite("2001:db8::101")} {
		r, table, seen := newGuardRig(t, s), DirectTable(), map[bool]int{}
		for step := range 3000 {
			c := direct.Tuple{
				Backend: wire.AddrOf(s.backend), Peer: wire.AddrOf(s.client), Protocol: []uint8{wire.TCP, wire.TCP, wire.UDP}[step/10%3],
				BackendPort: uint16(32618 + step/10), PeerPort: []uint16{53, 32767, 32768, 50000}[step/10%4],
			}
			back := direct.Tuple{BackendPort: c.PeerPort, PeerPort: c.BackendPort, Protocol: c.Protocol}
			seq, ack, f, protocol := random.Uint32N(3), random.Uint32N(3), flags[random.IntN(len(flags))], layers.IPProtocol(c.Protocol)
			p := direct.Packet{Tuple: c, TCP: segment(c, seq, ack, f)}
			packet, inbound := ip(s.backend, s.client, protocol, p.TCP), ip(s.client, s.backend, protocol, segment(back, seq, ack, f))
			switch random.IntN(16) {
			case 0, 1, 2:
				r.drops(egress, inbound)
				continue
			case 3:
				table.Add(&c, map[uint8]uint32{wire.TCP: ack}[c.Protocol])
			case 4:
				table.AddRequest(&c, table.Now())
			case 5:
				table.RemoveDatagrams(&c)
			case 6, 7:
				p.TCP, p.Quoted, packet = segment(back, seq, ack, f), true, unreachable(s.backend, s.client, inbound)
			}
			if c.Protocol == wire.UDP {
				p.TCP, p.LastServerPort = nil, direct.FirstEphemeral-1
			}
			isDirect := table.Has(&p)
			if dropped, taken := r.drops(ingress, packet), r.takes(frame(portMAC, 0, packet)); dropped == isDirect || taken == isDirect {
				t.Fatalf("step %d, %+v: direct is %t, but dropped is %t and taken is %t", step, p, isDirect, dropped, taken)
			}
			seen[isDirect]++
		}
		if seen[true] < 300 || seen[false] < 300 {
			t.Errorf("the verdicts were too alike: %v", seen)
		}
	}
}

func TestJunkDivertsNoTCPReplies(t *testing.T) {
	s := newSite("192.0.2.111")
	r := newGuardRig(t, s)
	send := func(h hook, src, dst netip.Addr, srcPort, dstPort uint16, seq uint32, flags uint8) bool {
		return r.drops(h, ip(src, dst, layers.IPProtocolTCP, segment(direct.Tuple{BackendPort: srcPort, PeerPort: dstPort}, seq, seq, flags)))
	}
	send(egress, s.client, s.backend, 40000, 80, 1, wire.SYN)
	send(egress, s.client, s.backend, 40000, 80, 7, direct.ACK)
	if !send(ingress, s.backend, s.client, 80, 40000, 1000, direct.ACK) {
		t.Error("the kernel would route a reply")
	}
}

func TestLeftGuardLapses(t *testing.T) {
	s := newSite("192.0.2.121")
	r := newGuardRig(t, s)
	for _, left := range []time.Duration{time.Hour, -time.Second} {
		r.guard.Leave(left)
		if dropped := r.drops(ingress, udp(s.backend, 53, s.client, 40000)); dropped != (left > 0) {
			t.Errorf("with %v left, dropped is %t", left, dropped)
		}
	}
}
