package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	vlanMask = 0x0fff
	// tagMask leaves the priority out of an 802.1Q tag.
	tagMask = 0xffff<<16 | vlanMask
)

// An arrival is a received frame and what is known of it.
type arrival struct {
	wire.Packet
	frame
}

// sender is the MAC that the frame came from.
func (f *frame) sender() [6]byte { return [6]byte(f.mbuf.Bytes()[6:]) }

// reread parses a packet that was found sound before.
func (f *frame) reread(a *arrival) {
	a.frame = *f
	b, etherType := f.packet(), uint16(wire.TypeIPv6)
	if b[0]>>4 == 4 {
		etherType = wire.TypeIPv4
	}
	if a.Parse(b, etherType); a.HasPorts() {
		a.ParseTransport()
	}
}

// classify is the long way, for any frame at all.
func (l *lcore) classify(m *nic.Mbuf) {
	port, b := &l.view.ports[l.port], m.Bytes()
	etherType, vlan, size := linkHeader(m)
	switch {
	case m.PktLen != uint32(len(b)):
		l.drop(m, dropOversize)
	case size > len(b):
		l.drop(m, dropTruncated)
	case !port.isOwn(b) && b[0]&1 == 0, vlan != port.VLAN && port.Kernel != nic.SharedKernel:
		l.drop(m, dropNotForUs)
	case vlan != port.VLAN:
		l.passToKernel(m)
	case etherType == wire.TypeARP:
		question, ok := wire.ParseARP(b[size:])
		l.answerQuestion(m, &question, ok)
	case etherType == wire.TypeIPv4 || etherType == wire.TypeIPv6:
		l.classifyIP(m, etherType, size)
	default:
		l.passToKernel(m)
	}
}

// linkHeader reads the Ethernet header and its tag. If the frame is too short, size exceeds its length.
func linkHeader(m *nic.Mbuf) (etherType, vlan uint16, size int) {
	b, be := m.Bytes(), binary.BigEndian
	if size = wire.EthernetSize; len(b) < size {
		return 0, 0, size
	}
	if etherType = be.Uint16(b[12:]); m.Flags&nic.RxVLANStripped != 0 {
		return etherType, m.VLAN & vlanMask, size
	}
	if etherType != wire.TypeVLAN {
		return etherType, 0, size
	}
	if size += wire.TagSize; len(b) < size {
		return 0, 0, size
	}
	return be.Uint16(b[16:]), be.Uint16(b[14:]) & vlanMask, size
}

func (l *lcore) classifyIP(m *nic.Mbuf, etherType uint16, offset int) {
	var a arrival
	fault := a.Parse(m.Bytes()[offset:], etherType)
	if fault == wire.Sound && a.HasPorts() {
		fault = a.ParseTransport()
	}
	a.frame = frame{m, m.DataOff + uint16(offset), uint16(len(a.IP)), a.Class}
	question, asks := a.Solicitation(a.sender())
	switch {
	case fault == wire.Truncated:
		l.drop(m, dropTruncated)
	case fault == wire.Malformed:
		l.drop(m, dropMalformed)
	case asks:
		l.answerQuestion(m, &question, true)
	case !l.view.ports[l.port].isOwn(m.Bytes()):
		l.passToKernel(m)
	case a.Fragment:
		l.classifyFragment(&a)
	case a.HasPorts():
		l.dispatch(&a, flows.Event(a.Flags)&flows.OfTCP)
	case a.IsError():
		l.classifyError(&a)
	case a.IsPing() && l.view.answersFor(a.To):
		l.answerPing(&a)
	default:
		l.decline(&a)
	}
}

// dispatch finds the service or the nat backend that a packet with known ports belongs to.
func (l *lcore) dispatch(a *arrival, event flows.Event) {
	if l.admit(&a.frame, a.From, a.FromPort, a.To, a.ToPort, a.Protocol, event) {
		return
	}
	if from := l.view.natSource(a.From, a.FromPort, a.Protocol, a.To); from != nil {
		l.forwardReply(a, from)
		return
	}
	l.decline(a)
}

// classifyError treats an ICMP error as a packet of the flow that it quotes.
func (l *lcore) classifyError(a *arrival) {
	var q wire.Packet
	if !a.ParseQuote(&q) || q.From != a.To {
		l.decline(a)
		return
	}
	if l.admit(&a.frame, q.To, q.ToPort, q.From, q.FromPort, q.Protocol, flows.Follows) {
		return
	}
	if from := l.view.natSource(q.To, q.ToPort, q.Protocol, a.To); from != nil {
		l.forwardReply(a, from)
		return
	}
	l.decline(a)
}

// admit adds a frame to the burst if its flow is for a service.
func (l *lcore) admit(f *frame, client wire.Addr, clientPort uint16, to wire.Addr, port uint16, protocol uint8, event flows.Event) bool {
	services, b := &l.view.layout.directory, &l.burst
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

// decline disposes of an IP packet that no service wants.
func (l *lcore) decline(a *arrival) {
	if l.view.answersFor(a.To) {
		l.drop(a.mbuf, dropNoService)
	} else {
		l.passToKernel(a.mbuf)
	}
}
