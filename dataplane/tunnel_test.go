package dataplane_test

import (
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// manyFlows is n flows that differ only in the client's port.
func manyFlows(p packet, n int) (flows []packet) {
	for i := range n {
		flows = append(flows, p.fromPort(1024+i))
	}
	return flows
}

func ips(flows []packet) (all [][]byte) {
	for _, p := range flows {
		all = append(all, p.ip())
	}
	return all
}

func TestEntropyIsPerFlow(t *testing.T) {
	eachPath(t, setup{}, func(t *testing.T, r *rig, p path) {
		const n = 128
		hasLabel, hasPort := p.isTunnel() && p.outer == ipv6, p.mode == config.GUE || p.mode == config.VXLAN
		in := p.inner.tcp()
		first := r.send(ips(manyFlows(in, n))...)
		in.class, in.seq, in.extended = 0x2e, 99, true
		again := r.send(ips(manyFlows(in, n))...)
		r.wantCount(append(first, again...), 2*n)
		labels, ports := map[uint32]bool{}, map[uint16]bool{}
		for i := range n {
			e := r.entropy(p, first[i].frame)
			if later := r.entropy(p, again[i].frame); e != later || hasLabel && e.label == 0 || hasPort && e.port < 49152 {
				t.Fatalf("flow %d has %+v, then %+v", i, e, later)
			}
			labels[e.label], ports[e.port] = true, true
		}
		if hasLabel && len(labels) < n-4 || hasPort && len(ports) < n-4 {
			t.Errorf("%d flows have %d labels and %d ports", n, len(labels), len(ports))
		}
	})
}

func TestTunnelSettings(t *testing.T) {
	r := newRig(t, setup{services: `
- {name: g, vip: 198.51.100.1, port: 80, forward: gue, tunnel: {port: 7777}, backends: [{address: 192.0.2.11}]}
- {name: v, vip: 198.51.100.1, port: 81, forward: vxlan, tunnel: {port: 4789, vni: 16777214, mac: "02:01:02:03:04:05"}, backends: [{address: 192.0.2.11}]}
- {name: w, vip: 198.51.100.1, port: 82, forward: vxlan, tunnel: {port: 8472}, backends: [{address: 192.0.2.11}]}`})
	for port, want := range map[int]layers.UDPPort{80: 7777, 82: 8472} {
		if got := decode(r.only(r.send(ipv4.tcp().toPort(port).ip()))).TransportLayer().(*layers.UDP).DstPort; got != want {
			t.Errorf("port %d is tunnelled to %d, want %d", port, got, want)
		}
	}
	in := ipv4.tcp().toPort(81).ip()
	vxlan := decode(r.only(r.send(in))).Layer(layers.LayerTypeVXLAN).(*layers.VXLAN)
	if vxlan.VNI != 16777214 {
		t.Errorf("the VNI is %d", vxlan.VNI)
	}
	wantFrame(t, vxlan.Payload, ethernet([6]byte{2, 1, 2, 3, 4, 5}, ownMAC, 0, layers.EthernetTypeIPv4, in))
}

func TestChecksumOffload(t *testing.T) {
	for _, vlan := range []uint16{0, 100} {
		eachPath(t, setup{vlan: vlan, traits: nic.Traits{UDPChecksum: true}}, func(t *testing.T, r *rig, p path) {
			in := p.inner.tcp()
			out := r.send(in.ip())
			frame, want := r.only(out), output{}
			if p.outer == ipv6 && (p.mode == config.GUE || p.mode == config.VXLAN) {
				want.flags, want.offload = nic.TxUDPChecksum|nic.TxIPv6, uint64(r.linkSize())|40<<7
				udp := frame[r.linkSize()+40:]
				be.PutUint16(udp[6:], ^sum(udp)) // as the NIC would
			}
			if out[0].flags != want.flags || out[0].offload != want.offload {
				t.Errorf("the mbuf asks for %#x, %#x, want %#x, %#x", out[0].flags, out[0].offload, want.flags, want.offload)
			}
			r.wantOutput(p, frame, p.delivered(in).ip())
		})
	}
}
