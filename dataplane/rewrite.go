package dataplane

import (
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// rewrite puts each packet's new headers in front of it, and leaves it in its port's TX buffer.
func (l *lcore) rewrite() {
	adjacencies, peerOffloads := l.view.adjacencies, l.view.ports[l.port].PeerOffloads
	for i := 0; i < l.burst.N; i++ {
		f, id := &l.frames[i], l.burst.Backends[i]
		if int(id) >= len(adjacencies) {
			l.drop(f.mbuf, dropNoBackend)
		} else if adj := &adjacencies[id]; f.length > adj.fastPathMTU || f.start < maxHeader || peerOffloads {
			l.rewriteSlowPath(f, id, l.burst.Hashes[i])
		} else if n := l.encapsulateSIMD(i, adj); n > 0 {
			i += n - 1
		} else {
			adj.encapsulate(f, l.burst.Hashes[i])
			l.send(int(adj.port), f.mbuf, txCount{id, uint32(f.length)})
		}
	}
}

// rewriteSlowPath handles what a prebuilt header cannot: multipath, nat, the MTU, offloads and drops.
func (l *lcore) rewriteSlowPath(f *frame, id uint32, hash uint64) {
	adj, to := l.view.adjacencies[id], l.view.tables.members[id]
	if adj.multipath {
		adj = l.view.adjacency(to, entropy(hash))
	}
	if adj.drop != noDrop {
		l.drop(f.mbuf, adj.drop)
		return
	}
	var pkt parsedFrame
	f.reparse(&pkt)
	split, ok := l.checkMTU(&pkt, int(adj.mtu))
	if ok && to.service.Forward == config.NAT {
		ok = l.translate(&pkt, wire.DstSide, wire.AddrOf(to.backend.Address), to.backend.Port)
	}
	if ok {
		l.output(&pkt, split, &adj, hash, id)
	}
}

// entropy derives the bits for flow labels and source ports, so that the keyed hash itself stays secret.
func entropy(hash uint64) uint64 { return flows.Mix(hash, hash|1) >> 32 }
