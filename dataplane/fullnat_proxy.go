package dataplane

import (
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/proxy"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// The PROXY protocol's edits happen in the slow path. A connection stays out of the fast path while it needs them.

func proxyState(c *fullnat.Conn) proxy.State {
	return proxy.State{Phase: proxy.Phase(c.ProxyPhase()), First: c.ISN(fullnat.Client) + 1}
}

// startHeader decides whether a new connection gets a header. No reload changes that later.
func (l *lcore) startHeader(service uint16, c *fullnat.Conn) {
	if l.view.tables.fullNAT.services[service].proxyHeader {
		c.SetProxyPhase(uint8(proxy.Sending))
	}
}

// addHeader sends whatever must precede or replace a client's packet, and reports whether that is still to be sent.
func (l *lcore) addHeader(i int, c *fullnat.Conn) bool {
	event := l.burst.Events[i]
	if event&flows.Related != 0 || !proxy.Phase(c.ProxyPhase()).Edits(uint8(event)) {
		return true
	}
	// Until its SYN-ACK, the server may hold an older connection on this port, and take any data for that one's header.
	if !c.Answered() && event&(wire.SYN|wire.RST) == 0 {
		l.dropStray(i)
		return false
	}
	var pkt parsedFrame
	l.frames[i].reparse(&pkt)
	// A SYN after the handshake could start a second one while the first one's ACK ends the watch on the header.
	state, isSYN := proxyState(c), event&wire.SYN != 0
	if isSYN && c.Acknowledged() && l.sequenceOf(i) == state.First-1 {
		l.drop(pkt.mbuf, dropNoConnection)
		return false
	}
	var b [proxy.MaxPacket]byte
	n, keep := state.FromClient(&pkt.Packet, &b)
	if n == 0 {
		if !keep {
			l.drop(pkt.mbuf, dropMalformed)
		}
		return keep
	}
	counter := c.Backend()
	if keep {
		counter = generated
	}
	if reason := l.generateToServer(b[:n], c, l.burst.Hashes[i], counter); reason != noDrop {
		l.drop(pkt.mbuf, reason)
		return false
	}
	if !keep {
		l.free(pkt.mbuf, verdict{counter: counter})
	}
	return keep
}

// generateToServer translates and sends a copy of an IP packet that fits any MTU, or says why it cannot.
func (l *lcore) generateToServer(ip []byte, c *fullnat.Conn, hash uint64, counter uint32) dropReason {
	adj := &l.view.adjacencies[l.view.path(c.Backend(), hash)]
	switch {
	case adj.drop != noDrop:
		return adj.drop
	case l.view.tables.fullNAT.address(c.Peer.VIP) == (wire.Addr{}):
		return dropNoConnection
	}
	f := frame{mbuf: l.queues[adj.port].Alloc(), start: nic.Headroom + wire.EthernetSize, length: uint16(len(ip))}
	if f.mbuf == nil {
		return dropNoBuffer
	}
	f.mbuf.SetFrame(int(f.start), copy(f.mbuf.Room()[f.start:], ip))
	var pkt parsedFrame
	if f.reparse(&pkt); l.translateBoth(&pkt, c) {
		l.output(&pkt, noSplit, adj, hash, counter)
	}
	return noDrop
}

// answersOther reports whether a server's packet is a SYN-ACK that must not count as this connection's.
func (l *lcore) answersOther(i int, c *fullnat.Conn) bool {
	return l.burst.Events[i]&(flows.Related|wire.SYN) == wire.SYN && proxyState(c).AnswersOther(l.frames[i].tcp(), l.burst.Keys[i].Client)
}

// hideHeader edits a packet for the client, so that it shows no trace of the header.
func (l *lcore) hideHeader(i int, c *fullnat.Conn) {
	event, phase := l.burst.Events[i], proxy.Phase(c.ProxyPhase())
	if phase == proxy.Off || event&flows.Related == 0 && !phase.Edits(uint8(event)) {
		return
	}
	var pkt parsedFrame
	var quote wire.Packet
	switch l.frames[i].reparse(&pkt); {
	case event&flows.Related == 0:
		// Until its SYN-ACK, the server may be speaking of an older connection on this port.
		if next := proxyState(c).FromBackend(&pkt.Packet); c.Answered() {
			c.SetProxyPhase(uint8(next))
		}
	case pkt.IsICMPError() && pkt.ParseQuote(&quote):
		proxyState(c).ErrorToClient(&pkt.Packet, &quote)
	}
}
