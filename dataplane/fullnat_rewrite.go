package dataplane

import (
	"encoding/binary"
	"math/bits"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A clientHop keeps an adjacency for as long as replies take the same hop.
type clientHop struct {
	adj adjacency
	hop *route.Hop
}

// aimAtServer fills in the leg of a client's packet.
func (l *lcore) aimAtServer(i int, c *fullnat.Conn) {
	leg, id := &l.translator.legs[i], c.Backend()
	leg.Peer, l.translator.via[i], leg.Backend = c.Peer, &l.view.adjacencies[l.view.path(id, l.burst.Hashes[i])], id
}

// aimAtClient completes a reply's leg that has its peer, and reports whether the next hop is known.
func (l *lcore) aimAtClient(i int) bool {
	var mac [6]byte
	leg, last := &l.translator.legs[i], &l.translator.hops[i]
	hop, onLink := l.view.routes.ClientHop(leg.Peer.Client, entropy(l.burst.Hashes[i]), &mac)
	if hop == nil {
		return false
	}
	if hop != last.hop {
		last.hop, last.adj = hop, l.view.l2Adjacency(*hop, leg.Peer.Client.EtherType())
	}
	if onLink {
		*(*[6]byte)(last.adj.header[maxHeader-last.adj.size:]) = mac
	}
	if usual := &l.translator.usual; i == 0 { // no leg has that adjacency yet
		usual.clients, usual.adj = l.view.routes.SameGateway(leg.Peer.Client), last.adj
	}
	l.translator.via[i], leg.Backend = &last.adj, natReplies
	return true
}

// toServer translates a client's packet and sends it.
func (l *lcore) toServer(i int, c *fullnat.Conn) {
	if l.aimAtServer(i, c); l.readdress(i) {
		return
	}
	adj := l.translator.via[i]
	var pkt parsedFrame
	if l.frames[i].reparse(&pkt); adj.drop != noDrop {
		l.drop(pkt.mbuf, adj.drop)
	} else if split, ok := l.checkMTU(&pkt, int(adj.mtu)); ok && l.translateBoth(&pkt, c) {
		l.output(&pkt, split, adj, l.burst.Hashes[i], c.Backend())
	}
}

// toClient translates a server's packet and sends it, or holds it until the next hop's MAC is known.
func (l *lcore) toClient(i int, c *fullnat.Conn) {
	if l.translator.legs[i].Peer = c.Peer; l.aimAtClient(i) && l.readdress(i) {
		return
	}
	var pkt parsedFrame
	if l.frames[i].reparse(&pkt); !l.tryToClient(&pkt, c, l.burst.Hashes[i], l.neighborQueue.n < len(l.neighborQueue.frames)) {
		l.hold(&l.neighborQueue, heldFrame{pkt.frame, c.Ref(), l.now + neighborTimeout, l.port}, dropNoNeighbor)
	}
}

// tryToClient is tryReply for fullnat.
func (l *lcore) tryToClient(pkt *parsedFrame, c *fullnat.Conn, hash uint64, mayWait bool) bool {
	adj, split, outcome := l.routeReply(pkt, c.Peer.Client, hash, mayWait)
	if outcome == replyRouted && l.translateBoth(pkt, c) {
		l.output(pkt, split, &adj, hash, natReplies)
	}
	return outcome != replyWaits
}

// isFullNAT reports whether a held reply's key is a connection's Ref, which is higher than any of nat's.
func (h *heldFrame) isFullNAT() bool { return h.key>>32 != 0 }

// retryToClient is tryToClient for a reply that has waited. One whose connection has ended is left to expire.
func (l *lcore) retryToClient(pkt *parsedFrame, ref uint64, mayWait bool) bool {
	var c fullnat.Conn
	w := l.translator.worker
	return w != nil && w.Resume(ref, fullnat.Server, &c) && l.tryToClient(pkt, &c, w.Hash(c.Key(fullnat.Server)), mayWait)
}

// readdress sends a packet along its leg if it needs only new addresses and ports, and reports whether this is one.
func (l *lcore) readdress(i int) bool {
	peer, adj, counter := &l.translator.legs[i].Peer, l.translator.via[i], l.translator.legs[i].Backend
	f, from := &l.frames[i], l.view.tables.fullNAT.address(peer.VIP)
	if f.length > adj.mtu || f.start < maxHeader || !f.mbuf.HasWindow(f.start) || l.view.ports[l.port].PeerOffloads ||
		l.burst.Events[i]&flows.Related != 0 || from == (wire.Addr{}) {
		return false
	}
	ip := (*[wire.PlainSize]byte)(f.mbuf.Window(f.start)[:])
	if ip[0] == wire.IPv4NoOptions {
		if fragment := binary.BigEndian.Uint16(ip[wire.IPv4Fragment:]); fragment == 0 {
			wire.ShiftID(ip[:], idShift(peer.Ports))
		} else if fragment != wire.DontFragment {
			return false
		}
	} else if next := ip[wire.IPv6NextHeader]; ip[0]>>4 != 6 || next != wire.TCP && next != wire.UDP {
		return false
	}
	wire.Readdress(ip, from, peer.Client, bits.RotateLeft32(peer.Ports, 16), peer.VIP&1 != 0)
	adj.encapsulate(f, 0)
	l.send(int(adj.port), f.mbuf, txCount{counter, uint32(f.length)})
	return true
}

// translateBoth rewrites both sides of any packet of a connection. If it cannot, it drops the packet and reports false.
func (l *lcore) translateBoth(pkt *parsedFrame, c *fullnat.Conn) bool {
	from := l.view.tables.fullNAT.address(c.Peer.VIP)
	if from == (wire.Addr{}) {
		l.drop(pkt.mbuf, dropNoConnection)
		return false
	}
	wire.ShiftID(pkt.IP, idShift(c.Peer.Ports))
	return l.translate(pkt, wire.SrcSide, from, uint16(c.Peer.Ports)) && l.translate(pkt, wire.DstSide, c.Peer.Client, uint16(c.Peer.Ports>>16))
}

// idShift is the same for all packets of one side of a connection, and differs between connections.
func idShift(ports uint32) uint16 { return uint16(uint64(ports) * slotMultiplier >> 48) }
