package dataplane

import (
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// generate sends a new frame, which write fills in. It reports false if no mbuf is free.
func (l *lcore) generate(port int, write func(b []byte) int) bool {
	m := l.queues[port].Alloc()
	if m == nil {
		return false
	}
	m.SetFrame(nic.Headroom, write(m.Room()[nic.Headroom:]))
	l.send(port, m, txCount{counter: generated})
	return true
}

// sendBack sends a new IP packet, which write fills in, to the port and MAC that pkt came from.
func (l *lcore) sendBack(pkt *parsedFrame, write func(b []byte) int) bool {
	port := &l.view.ports[l.port]
	link := wire.Ethernet{Dst: pkt.srcMAC(), Src: port.MAC, VLAN: port.VLAN}
	return l.generate(l.port, func(b []byte) int { return link.Size() + write(link.Put(b, pkt.Dst.EtherType())) })
}

// rejectTooBig drops a packet and sends its source an ICMP error with the MTU.
func (l *lcore) rejectTooBig(pkt *parsedFrame, mtu int) {
	// No error is sent about an error, nor in IPv4 about a later fragment (RFC 1122, 3.2.2).
	if pkt.HasUnicastSrc() && !pkt.IsICMPError() && !(pkt.NonFirst && pkt.Dst.Is4()) && l.limits.tooBig.allow(l.now, 1, 100) {
		l.sendBack(pkt, func(b []byte) int { return pkt.PutTooBig(b, mtu) })
	}
	l.drop(pkt.mbuf, dropTooBig)
}

func (l *lcore) handleEchoRequest(pkt *parsedFrame) {
	l.keepOrder()
	switch {
	case !pkt.HasUnicastSrc() || !pkt.HeaderChecksumValid() || !wire.ChecksumValid(pkt.IP, pkt.Transport, pkt.Protocol):
		l.drop(pkt.mbuf, dropMalformed)
	case len(pkt.IP) > l.view.ports[l.port].MTU:
		l.drop(pkt.mbuf, dropOversize)
	case !l.limits.echo.allow(l.now, 10, 200):
		l.drop(pkt.mbuf, dropRateLimited)
	default:
		l.dropAnswered(pkt.mbuf, l.sendBack(pkt, pkt.PutEchoReply))
	}
}

// handleNeighborRequest replies to an ARP or ND request for an announced VIP, and punts any other frame.
func (l *lcore) handleNeighborRequest(m *nic.Mbuf, q *wire.NeighborRequest, isRequest bool) {
	switch {
	case !isRequest || !l.view.tables.vips[q.Target] || !l.view.ownsVIP(q.Target):
		l.punt(m)
	case m.Bytes()[0]&1 != 0 && !l.view.answersOn(l.port, q.Target, q.Sender): // only one port hears a unicast
		l.punt(m)
	case !l.limits.neighbor.allow(l.now, 10, 200):
		l.drop(m, dropRateLimited)
	default:
		l.keepOrder()
		l.dropAnswered(m, l.sendNeighborReply(l.port, q))
	}
}

func (l *lcore) sendNeighborReply(port int, q *wire.NeighborRequest) bool {
	p := &l.view.ports[port]
	return l.generate(port, func(b []byte) int { return q.PutReply(b, p.MAC, p.VLAN) })
}

func (l *lcore) dropAnswered(m *nic.Mbuf, answered bool) {
	if answered {
		l.drop(m, dropAnswered)
	} else {
		l.drop(m, dropNoBuffer)
	}
}
