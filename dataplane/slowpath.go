package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	// multicastBit is set in the first byte of a multicast or broadcast MAC.
	multicastBit = 1
	vlanMask     = 0x0fff
	// tagMask leaves the priority out of an 802.1Q tag.
	tagMask = 0xffff<<16 | vlanMask
)

// A parsedFrame is a received frame with its parsed IP headers.
type parsedFrame struct {
	wire.Packet
	frame
	early bool // it is a fragment that has waited for its first
}

// srcMAC is the MAC that the frame came from.
func (f *frame) srcMAC() [6]byte { return [6]byte(f.mbuf.Bytes()[wire.EthernetSrc:]) }

// reparse parses a packet that is already known to be valid.
func (f *frame) reparse(pkt *parsedFrame) {
	pkt.frame = *f
	b, etherType := f.packet(), uint16(wire.TypeIPv6)
	if b[0]>>4 == 4 {
		etherType = wire.TypeIPv4
	}
	if pkt.Parse(b, etherType); pkt.HasPorts() {
		pkt.ParseTransport()
	}
}

// parseSlowPath handles any frame. It adds it to the burst, replies to it, punts it or drops it.
func (l *lcore) parseSlowPath(m *nic.Mbuf) {
	port, b := &l.view.ports[l.port], m.Bytes()
	etherType, vlan, size := parseEthernet(m)
	switch {
	case m.PktLen != uint32(len(b)):
		l.drop(m, dropOversize)
	case size > len(b):
		l.drop(m, dropTruncated)
	case !port.matchesMAC(b) && b[wire.EthernetDst]&multicastBit == 0, vlan != port.VLAN && port.Kernel != nic.SharedKernel:
		l.drop(m, dropNotForUs)
	case vlan != port.VLAN:
		l.punt(m)
	case etherType == wire.TypeARP:
		request, ok := wire.ParseARP(b[size:])
		l.handleNeighborRequest(m, &request, ok)
	case etherType == wire.TypeIPv4 || etherType == wire.TypeIPv6:
		l.classifyIP(m, etherType, size)
	default:
		l.punt(m)
	}
}

// parseEthernet reads the Ethernet header and its tag. If the frame is too short, size exceeds its length.
func parseEthernet(m *nic.Mbuf) (etherType, vlan uint16, size int) {
	b, be := m.Bytes(), binary.BigEndian
	if size = wire.EthernetSize; len(b) < size {
		return 0, 0, size
	}
	if etherType = be.Uint16(b[wire.EthernetType:]); m.Flags&nic.RxVLANStripped != 0 {
		return etherType, m.VLAN & vlanMask, size
	}
	if etherType != wire.TypeVLAN {
		return etherType, 0, size
	}
	if size += wire.VLANTagSize; len(b) < size {
		return 0, 0, size
	}
	return be.Uint16(b[wire.VLANEtherType:]), be.Uint16(b[wire.VLANTCI:]) & vlanMask, size
}

func (l *lcore) classifyIP(m *nic.Mbuf, etherType uint16, offset int) {
	var pkt parsedFrame
	result := pkt.Parse(m.Bytes()[offset:], etherType)
	if result == wire.Valid && pkt.HasPorts() {
		result = pkt.ParseTransport()
	}
	pkt.frame = frame{m, m.DataOff + uint16(offset), uint16(len(pkt.IP)), pkt.TrafficClass}
	request, isRequest := pkt.ParseSolicitation(pkt.srcMAC())
	switch {
	case result == wire.Truncated:
		l.drop(m, dropTruncated)
	case result == wire.Malformed:
		l.drop(m, dropMalformed)
	case isRequest:
		l.handleNeighborRequest(m, &request, true)
	case !l.view.ports[l.port].matchesMAC(m.Bytes()):
		l.punt(m)
	case pkt.Fragment:
		l.classifyFragment(&pkt)
	case pkt.HasPorts():
		l.dispatch(&pkt, flows.Event(pkt.Flags)&flows.OfTCP)
	case pkt.IsICMPError():
		l.classifyICMPError(&pkt)
	case pkt.IsEchoRequest() && l.view.ownsVIP(pkt.Dst):
		l.handleEchoRequest(&pkt)
	default:
		l.puntOrDrop(&pkt)
	}
}

// dispatch finds the service or the nat backend that a packet with known ports belongs to.
func (l *lcore) dispatch(pkt *parsedFrame, event flows.Event) {
	if l.addToBurst(&pkt.frame, pkt.Src, pkt.SrcPort, pkt.Dst, pkt.DstPort, pkt.Protocol, event) {
		return
	}
	if from := l.view.natSource(pkt.Src, pkt.SrcPort, pkt.Protocol, pkt.Dst); from != nil {
		l.handleFromBackend(pkt, &pkt.Packet, from)
		return
	}
	l.puntOrDrop(pkt)
}

// classifyICMPError treats an ICMP error as a packet of the flow that it quotes.
func (l *lcore) classifyICMPError(pkt *parsedFrame) {
	var q wire.Packet
	if !pkt.ParseQuote(&q) || q.Src != pkt.Dst {
		l.puntOrDrop(pkt)
		return
	}
	if l.addToBurst(&pkt.frame, q.Dst, q.DstPort, q.Src, q.SrcPort, q.Protocol, flows.Related) {
		return
	}
	if from := l.view.natSource(q.Dst, q.DstPort, q.Protocol, pkt.Dst); from != nil {
		l.handleFromBackend(pkt, &q, from)
		return
	}
	l.puntOrDrop(pkt)
}

// addToBurst adds a frame to the burst if its flow is for a service.
func (l *lcore) addToBurst(f *frame, client wire.Addr, clientPort uint16, to wire.Addr, port uint16, protocol uint8, event flows.Event) bool {
	services, b := &l.view.tables.services, &l.burst
	vip := services.vip(to, protocol)
	service := vip.service(port)
	if service == 0 {
		return false
	}
	if b.N == flows.BurstSize {
		l.forward()
	}
	b.Keys[b.N] = vip.key(client, clientPort, port)
	b.Services[b.N], b.Events[b.N], l.frames[b.N] = service, event, *f
	b.N++
	return true
}

// puntOrDrop handles an IP packet that matches no service. It drops one for a VIP that weir owns.
func (l *lcore) puntOrDrop(pkt *parsedFrame) {
	if l.view.ownsVIP(pkt.Dst) {
		l.drop(pkt.mbuf, dropNoService)
	} else if !pkt.early || !l.routeEarlyFragment(pkt) {
		l.punt(pkt.mbuf)
	}
}
