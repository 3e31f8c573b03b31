package dataplane

import (
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A splitMode says how a packet is split to fit an MTU.
type splitMode uint8

const (
	noSplit splitMode = iota
	splitSegments
	splitFragments
	splitDatagrams
)

// minSplitPayload is the smallest payload for each piece that makes splitting worthwhile.
const minSplitPayload = 64

// checkMTU decides whether a packet must be segmented or fragmented, and completes a partial checksum
// unless it is segmented. If the packet cannot be sent, checkMTU drops it and reports false.
func (l *lcore) checkMTU(pkt *parsedFrame, mtu int) (splitMode, bool) {
	// Splitting writes new checksums and an ICMP error trusts the source address, so verify the header first.
	if len(pkt.IP) > mtu && !pkt.HeaderChecksumValid() {
		l.drop(pkt.mbuf, dropMalformed)
		return noSplit, false
	}
	port := &l.view.ports[l.port]
	oversize := len(pkt.IP) > port.MTU
	offloaded := (port.PeerOffloads || port.Captured && oversize) && pkt.HasPorts() && !pkt.Fragment
	partial := offloaded && wire.ChecksumPartial(pkt.IP, pkt.Transport, pkt.Protocol)
	if len(pkt.IP) > mtu && pkt.Protocol == wire.TCP && (partial || offloaded && oversize) && pkt.TCPHeadersSize()+minSplitPayload <= mtu {
		return splitSegments, true
	}
	if partial {
		wire.SetChecksum(pkt.IP, pkt.Transport, pkt.Protocol)
	}
	switch {
	case pkt.start < maxHeader:
		l.drop(pkt.mbuf, dropNoBuffer)
	case offloaded && oversize && pkt.Protocol == wire.UDP && (partial || len(pkt.IP) > mtu && !pkt.MayFragment()):
		// UDP segmentation offload put several datagrams in this frame, and their sizes are lost.
		// A replay asks only where they go, so any size will do.
		if port.Captured && len(pkt.IP)-len(pkt.Transport)+wire.UDPSize+minSplitPayload <= mtu {
			return splitDatagrams, true
		}
		l.drop(pkt.mbuf, dropOversize)
	case len(pkt.IP) <= mtu:
		return noSplit, true
	case pkt.MayFragment() && len(pkt.IP)-len(pkt.Transport)+minSplitPayload <= mtu:
		return splitFragments, true
	default:
		l.rejectTooBig(pkt, mtu)
	}
	return noSplit, false
}

// output encapsulates a packet and queues it for sending. If it is split, only its first piece counts as the forwarded packet.
func (l *lcore) output(pkt *parsedFrame, split splitMode, adj *adjacency, hash uint64, counter uint32) {
	c := txCount{counter, uint32(pkt.length)}
	if split == noSplit {
		adj.encapsulate(&pkt.frame, hash)
		l.send(int(adj.port), pkt.mbuf, c)
		return
	}
	v := verdict{counter: counter}
	for offset := 0; ; c = (txCount{counter: generated}) {
		piece := frame{mbuf: l.queues[adj.port].Alloc(), start: nic.Headroom + wire.EthernetSize, trafficClass: pkt.trafficClass}
		if piece.mbuf == nil {
			if offset == 0 {
				l.counters.drops[dropNoBuffer]++
				v.reason = dropNoBuffer
			}
			break
		}
		room := piece.mbuf.Room()[piece.start:]
		room = room[:min(len(room), int(adj.mtu))]
		var n int
		switch split {
		case splitSegments:
			n, offset = pkt.PutSegment(room, offset)
		case splitDatagrams:
			n, offset = pkt.PutDatagram(room, offset)
		default:
			n, offset = pkt.PutFragment(room, offset)
		}
		piece.length = uint16(n)
		piece.mbuf.SetFrame(int(piece.start), n)
		adj.encapsulate(&piece, hash)
		l.send(int(adj.port), piece.mbuf, c)
		if offset == 0 {
			break
		}
	}
	l.free(pkt.mbuf, v)
}
