package dataplane

import (
	"encoding/binary"
	"math/bits"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// gatewayCache has the adjacency of the gateway that the last reply took.
type gatewayCache struct {
	hop *route.Hop
	adj adjacency
}

// toServer translates a client's packet and sends it.
func (l *lcore) toServer(i int, c *fullnat.Conn) {
	id, hash := c.Backend(), l.burst.Hashes[i]
	adj := &l.view.adjacencies[l.view.path(id, hash)]
	if l.translateFastPath(i, c, adj, id) {
		return
	}
	var pkt parsedFrame
	if l.frames[i].reparse(&pkt); adj.drop != noDrop {
		l.drop(pkt.mbuf, adj.drop)
	} else if split, ok := l.checkMTU(&pkt, int(adj.mtu)); ok && l.translateBoth(&pkt, c) {
		l.output(&pkt, split, adj, hash, id)
	}
}

// toClient translates a server's packet and sends it, or holds it until the next hop's MAC is known.
func (l *lcore) toClient(i int, c *fullnat.Conn) {
	client, g := c.Peer.Client, &l.translator.gateway
	if hop := l.view.routes.ClientGateway(client.IP(), entropy(l.burst.Hashes[i])); hop != nil {
		if hop != g.hop {
			g.hop, g.adj = hop, l.view.l2Adjacency(*hop, client.EtherType())
		}
		if l.translateFastPath(i, c, &g.adj, natReplies) {
			return
		}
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

// translateFastPath sends a packet that needs only new addresses and ports, and reports whether this is one.
func (l *lcore) translateFastPath(i int, c *fullnat.Conn, adj *adjacency, counter uint32) bool {
	f, from := &l.frames[i], l.view.tables.fullNAT.address(c.Peer.VIP)
	if f.length > adj.mtu || f.start < maxHeader || !f.mbuf.HasWindow(f.start) || l.view.ports[l.port].PeerOffloads ||
		l.burst.Events[i]&flows.Related != 0 || from == (wire.Addr{}) {
		return false
	}
	ip := (*[wire.PlainSize]byte)(f.mbuf.Window(f.start)[:])
	if ip[0] == wire.IPv4NoOptions {
		if fragment := binary.BigEndian.Uint16(ip[wire.IPv4Fragment:]); fragment == 0 {
			wire.ShiftID(ip[:], idShift(c))
		} else if fragment != wire.DontFragment {
			return false
		}
	} else if next := ip[wire.IPv6NextHeader]; ip[0]>>4 != 6 || next != wire.TCP && next != wire.UDP {
		return false
	}
	wire.Readdress(ip, from, c.Peer.Client, bits.RotateLeft32(c.Peer.Ports, 16), c.Peer.VIP&1 != 0)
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
	wire.ShiftID(pkt.IP, idShift(c))
	return l.translate(pkt, wire.SrcSide, from, uint16(c.Peer.Ports)) && l.translate(pkt, wire.DstSide, c.Peer.Client, uint16(c.Peer.Ports>>16))
}

// idShift is the same for all packets of one side of a connection, and differs between connections.
func idShift(c *fullnat.Conn) uint16 { return uint16(c.Ref() * slotMultiplier >> 48) }
