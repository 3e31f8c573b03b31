package dataplane

import (
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// rewrite puts each packet's new headers in front of it, and leaves it in its port's outbox.
func (l *lcore) rewrite() {
	targets, careful := l.view.targets, l.view.ports[l.port].Unfinished
	for i := 0; i < l.burst.N; i++ {
		f, id := &l.frames[i], l.burst.Backends[i]
		if int(id) >= len(targets) {
			l.drop(f.mbuf, dropNoBackend)
		} else if t := &targets[id]; f.length > t.plainLimit || f.start < maxHeader || careful {
			l.rewriteWithCare(f, id, l.burst.Hashes[i])
		} else if n := l.wrapRun(i, t); n > 0 {
			i += n - 1
		} else {
			t.wrap(f, l.burst.Hashes[i])
			l.send(int(t.port), f.mbuf, credit{id, uint32(f.length)})
		}
	}
}

// rewriteWithCare is for whatever takes more than a ready-made header.
func (l *lcore) rewriteWithCare(f *frame, id uint32, hash uint64) {
	t, to := l.view.targets[id], l.view.layout.members[id]
	if t.multipath {
		t = l.view.target(to, entropy(hash))
	}
	if t.fault != noDrop {
		l.drop(f.mbuf, t.fault)
		return
	}
	var a arrival
	f.reread(&a)
	cut, ok := l.fit(&a, int(t.mtu))
	if ok && to.service.Forward == config.NAT {
		ok = l.translate(&a, wire.Destination, wire.AddrOf(to.backend.Address), to.backend.Port)
	}
	if ok {
		l.deliver(&a, cut, &t, hash, id)
	}
}

// entropy is the bits of a flow's hash that may show on the wire.
func entropy(hash uint64) uint64 { return flows.Fold(hash, hash|1) >> 32 }
