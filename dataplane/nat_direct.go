package dataplane

import (
	"cmp"
	"encoding/binary"
	"slices"
	"sync/atomic"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/direct"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// handleFromBackend forwards a reply, and leaves a packet of a direct connection to the kernel.
// about is the packet itself, or the one that an ICMP error quotes.
func (l *lcore) handleFromBackend(pkt *parsedFrame, about *wire.Packet, from *natSource) {
	p := direct.Packet{Quoted: about != &pkt.Packet, LastServerPort: from.lastServerPort}
	if p.Quoted {
		p.Tuple = direct.Tuple{Backend: about.Dst, Peer: about.Src, BackendPort: about.DstPort, PeerPort: about.SrcPort, Protocol: about.Protocol}
	} else {
		p.Tuple = direct.Tuple{Backend: pkt.Src, Peer: pkt.Dst, BackendPort: pkt.SrcPort, PeerPort: pkt.DstPort, Protocol: pkt.Protocol}
	}
	if about.Protocol == wire.TCP && !about.NonFirst {
		p.TCP = about.Transport
	}
	if l.view.ports[l.port].Direct.Has(&p) {
		l.puntOrDrop(pkt)
		return
	}
	l.keepOrder()
	if !p.Quoted && !pkt.NonFirst {
		l.noteReply(pkt, from)
	}
	l.forwardReply(pkt, from)
}

// noteReply remembers that a reply has passed, and ends its flow if it has FIN or RST.
func (l *lcore) noteReply(pkt *parsedFrame, from *natSource) {
	key := &l.closes.current.Key
	*key = flows.Key{Client: pkt.Dst, Ports: uint32(pkt.DstPort)<<16 | uint32(cmp.Or(from.port, pkt.SrcPort)), VIP: from.vipID}
	var ack uint32
	if pkt.Protocol == wire.TCP {
		ack = binary.BigEndian.Uint32(pkt.Transport[direct.AckNumber:])
	}
	l.replies.add(l.tracker.Hash(key), ack, from.backend, l.now)
	if event := flows.Event(pkt.Flags) & flows.Closes; event != 0 {
		l.closeFlow(from.backend, event)
	}
}

// A replyLog has the replies that an lcore translated in the last 2 to 4 s, as far as it has room. An entry is
// a check of the flow, the acknowledgment number and the time, above the backend's id.
type replyLog []atomic.Uint64

const (
	replyLogSize                = 1 << 15
	replyLogPeriod flows.Millis = 2048
)

func replyCheck(hash uint64, ack uint32, now flows.Millis) uint64 {
	return hash>>32 ^ uint64(ack^uint32(now/replyLogPeriod)*0x9e3779b1)
}

func (r replyLog) add(hash uint64, ack, backend uint32, now flows.Millis) {
	if at, entry := &r[hash%replyLogSize], replyCheck(hash, ack, now)<<32|uint64(backend); at.Load() != entry {
		at.Store(entry)
	}
}

// lastReplier is the backend that has just sent something on the flow of packet i, through any lcore.
func (l *lcore) lastReplier(i uint8, ack uint32) (id uint32, ok bool) {
	hash, owners := l.burst.Hashes[i], l.view.rules.Owners
	for _, other := range l.plane.lcores {
		entry := other.replies[hash%replyLogSize].Load()
		id = uint32(entry)
		if (entry>>32 == replyCheck(hash, ack, l.now) || entry>>32 == replyCheck(hash, ack, l.now-replyLogPeriod)) &&
			int(id) < len(owners) && owners[id]&^flows.Down == l.burst.Services[i] {
			return id, true
		}
	}
	return 0, false
}

// tupleAt is the flow of packet i as this backend sees it.
func (l *lcore) tupleAt(i uint8, id uint32) direct.Tuple {
	key, to := &l.burst.Keys[i], l.view.tables.members[id]
	return direct.Tuple{
		Backend: wire.AddrOf(to.backend.Address), Peer: key.Client,
		BackendPort: cmp.Or(to.backend.Port, uint16(key.Ports)), PeerPort: uint16(key.Ports >> 16), Protocol: protocolOf(key),
	}
}

// lastServerPort is direct.LastServerPort for the range that a UDP flow's port is in.
func (s *service) lastServerPort(key *flows.Key, alone bool) uint16 {
	ports, _ := s.config.RangeOf(uint16(key.Ports))
	return direct.LastServerPort(config.UDP, ports, alone)
}

// mendGuesses looks among the packets of new flows for a peer's answer to what was no reply after all. The
// kernel does not see a direct connection whose peer reaches the backend by another way, and a restart forgets
// them all. It returns the packets that still need a flow.
func (l *lcore) mendGuesses(rest []uint8) []uint8 {
	b := &l.burst
	return slices.DeleteFunc(rest, func(i uint8) bool {
		if b.Events[i]&flows.Opens != 0 {
			return false
		}
		s, udp := l.view.services[b.Services[i]], protocolOf(&b.Keys[i]) == wire.UDP
		switch {
		case s.config.Forward != config.NAT || s.Stateless:
		case b.Events[i]&wire.RST != 0:
			return l.mendReset(i)
		case udp && b.Events[i] == flows.Related:
			l.mendUnreachable(i)
		case udp && uint16(b.Keys[i].Ports) >= direct.FirstEphemeral && s.lastServerPort(&b.Keys[i], false) != 0:
			// The backend's own request may have left from the VIP, and then this is its answer.
			if id, ok := l.lastReplier(i, 0); ok && l.view.rules.Owners[id] == b.Services[i] {
				b.Backends[i] = id
			}
		}
		return false
	})
}

// addDirect enters the connection of packet i as direct, if a reply that had no flow drew the packet.
func (l *lcore) addDirect(i uint8, ack uint32) (id uint32, ok bool) {
	table := l.view.ports[l.port].Direct
	if id, ok = l.lastReplier(i, ack); !ok || table == nil || l.tracker.Knows(&l.burst, int(i)) {
		return 0, false
	}
	c := l.tupleAt(i, id)
	table.Add(&c, ack)
	return id, true
}

// mendReset keeps a reset from ending a direct connection. The backend gets a repeat of the peer's SYN
// instead, which it answers at once with its SYN-ACK or, in an open connection, an ACK (RFC 5961, section 4).
func (l *lcore) mendReset(i uint8) bool {
	var pkt parsedFrame
	l.frames[i].reparse(&pkt)
	seq := binary.BigEndian.Uint32(pkt.Transport[wire.TCPSequence:])
	if pkt.Flags != wire.RST || pkt.Fragment { // one that answers a stray segment has no ACK
		return false
	}
	id, ok := l.addDirect(i, seq)
	if ok {
		binary.BigEndian.PutUint32(pkt.Transport[wire.TCPSequence:], seq-1)
		pkt.Transport[wire.TCPFlags] = wire.SYN
		wire.SetChecksum(pkt.IP, pkt.Transport, wire.TCP)
		l.burst.Backends[i] = id
	}
	return ok
}

// mendUnreachable trusts only a lone node's ignorance, because routers may send an error to another node than its flow.
func (l *lcore) mendUnreachable(i uint8) {
	var pkt parsedFrame
	if l.frames[i].reparse(&pkt); l.view.tables.nat.alone && pkt.IsPortUnreachable() {
		l.addDirect(i, 0)
	}
}

// claimDatagrams makes sure that the answers to the burst's UDP requests count as replies.
func (l *lcore) claimDatagrams() {
	table, tables := l.view.ports[l.port].Direct, l.view.tables
	if table == nil {
		return
	}
	hasDirect := table.HasDatagrams()
	if !hasDirect && !tables.nat.ephemeral {
		return
	}
	now := table.Now()
	for i, id := range l.burst.Backends[:l.burst.N] {
		s := l.view.services[l.burst.Services[i]]
		if id == flows.None || protocolOf(&l.burst.Keys[i]) != wire.UDP || l.burst.Events[i] != 0 || s.config.Forward != config.NAT {
			continue
		}
		c := l.tupleAt(uint8(i), id)
		if hasDirect {
			table.RemoveDatagrams(&c)
		}
		if c.LooksOutbound(s.lastServerPort(&l.burst.Keys[i], tables.nat.alone)) {
			table.AddRequest(&c, now)
		}
	}
}

// routeEarlyFragment sends on a backend's fragment that came before its first, and turns out to be no reply.
// The kernel could not know that, and has dropped its copy.
func (l *lcore) routeEarlyFragment(pkt *parsedFrame) bool {
	port := &l.view.ports[l.port]
	if port.Kernel != nic.SharedKernel || port.Direct == nil || len(l.view.tables.natSources[pkt.Src]) == 0 || l.view.routes.Local(pkt.Dst.IP()) {
		return false
	}
	if !l.tryReply(pkt, &natSource{vip: pkt.Src}, false) {
		l.drop(pkt.mbuf, dropNoNeighbor)
	}
	return true
}
