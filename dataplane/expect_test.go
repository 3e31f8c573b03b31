package dataplane_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
)

func decode(frame []byte) gopacket.Packet {
	return gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
}

func wantFrame(t *testing.T, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("got\n%v%x\nwant\n%v%x", decode(got), got, decode(want), want)
	}
}

func (r *rig) linkSize() int {
	if r.vlan != 0 {
		return 18
	}
	return 14
}

// outbound is the frame that takes an IP packet to a neighbour.
func (r *rig) outbound(to [6]byte, ip []byte) []byte {
	return ethernet(to, ownMAC, r.vlan, etherType(ip), ip)
}

// An entropy is the fields of a tunnel that weir chooses for each flow. Those that it lacks are 0.
type entropy struct {
	label uint32
	port  uint16
}

func (r *rig) entropy(p path, frame []byte) (e entropy) {
	ip := frame[r.linkSize():]
	if p.isTunnel() && p.outer == ipv6 {
		e.label = be.Uint32(ip) & 0xfffff
	}
	if p.mode == config.GUE || p.mode == config.VXLAN {
		e.port = be.Uint16(ip[p.outer.header:])
	}
	return e
}

// wantOutput checks every byte of the frame that takes an IP packet to the path's backend.
func (r *rig) wantOutput(p path, frame, ip []byte) {
	r.t.Helper()
	if p.isTunnel() {
		ip = p.tunnel(ip, r.entropy(p, frame))
	}
	wantFrame(r.t, frame, r.outbound(macOf(p.backend()), ip))
}

// wantForwarded sends a client's packet and checks its delivery.
func (r *rig) wantForwarded(p path, in packet) {
	r.t.Helper()
	r.wantOutput(p, r.only(r.send(in.ip())), p.delivered(in).ip())
}

// wantOutputs is wantOutput for several packets.
func (r *rig) wantOutputs(p path, out []output, packets [][]byte) {
	r.t.Helper()
	r.wantCount(out, len(packets))
	for i, ip := range packets {
		r.wantOutput(p, out[i].frame, ip)
	}
}

// tunnel puts the outer IP header and the mode's own in front of a packet.
func (p path) tunnel(ip []byte, e entropy) []byte {
	h := header{src: p.outer.own, dst: p.backend(), protocol: layers.IPProtocolIPv4, class: ip[1], label: e.label, flags: layers.IPv4DontFragment}
	if p.inner == ipv6 {
		h.protocol, h.class = layers.IPProtocolIPv6, uint8(be.Uint16(ip)>>4)
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(e.port)}
	switch p.mode {
	case config.GRE:
		h.protocol = layers.IPProtocolGRE
		return h.around(serialize(&layers.GRE{Protocol: etherType(ip)}, gopacket.Payload(ip)))
	case config.GUE:
		udp.DstPort, ip = 6080, slices.Concat([]byte{0, byte(h.protocol), 0, 0}, ip)
	case config.VXLAN:
		frame := ethernet([6]byte{2, 'w', 'e', 'i', 'r', 0}, ownMAC, 0, etherType(ip), ip)
		udp.DstPort, ip = 4789, serialize(&layers.VXLAN{ValidIDFlag: true, VNI: 1}, gopacket.Payload(frame))
	default:
		return h.around(ip)
	}
	h.protocol = layers.IPProtocolUDP
	message := h.message(udp, ip)
	if p.outer == ipv4 {
		clear(message[6:8]) // no checksum
	}
	return h.around(message)
}
