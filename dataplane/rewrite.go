package dataplane

import (
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// rewrite puts each packet's new headers in front of it, and leaves it in its port's TX buffer.
func (l *lcore) rewrite() {
	adjacencies, paths, peerOffloads := l.view.adjacencies, l.choosePaths(), l.view.ports[l.port].PeerOffloads
	for i := 0; i < l.burst.N; i++ {
		f, id := &l.frames[i], l.burst.Backends[i]
		if id == flows.None {
			l.dropOrReject(i)
		} else if adj := &adjacencies[paths[i]]; f.length > adj.mtu || f.start < maxHeader || peerOffloads {
			l.rewriteSlowPath(f, adj, id, l.burst.Hashes[i])
		} else if n := l.encapsulateSIMD(i, paths, adj); n > 0 {
			i += n - 1
		} else if adj.encap >= encapNAT4 {
			l.rewriteSlowPath(f, adj, id, l.burst.Hashes[i])
		} else {
			adj.encapsulate(f, l.burst.Hashes[i])
			l.send(int(adj.port), f.mbuf, txCount{id, uint32(f.length)})
		}
	}
}

// rewriteSlowPath handles what a prebuilt header cannot: the MTU, offloads, drops, and for nat any packet.
func (l *lcore) rewriteSlowPath(f *frame, adj *adjacency, id uint32, hash uint64) {
	if adj.drop != noDrop {
		l.drop(f.mbuf, adj.drop)
		return
	}
	var pkt parsedFrame
	f.reparse(&pkt)
	split, ok := l.checkMTU(&pkt, int(adj.mtu))
	if to := l.view.tables.members[id]; ok && to.service.Forward == config.NAT {
		ok = l.translate(&pkt, wire.DstSide, wire.AddrOf(to.backend.Address), to.backend.Port)
	}
	if ok {
		l.output(&pkt, split, adj, hash, id)
	}
}

// entropy derives the bits for flow labels and source ports, so that the keyed hash itself stays secret.
func entropy(hash uint64) uint64 { return flows.Mix(hash, hash|1) >> 32 }
