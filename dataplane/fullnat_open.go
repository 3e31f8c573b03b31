package dataplane

import (
	"math/bits"

	"github.com/weir-lb/weir/internal/packet/fullnat"
)

// openPlain opens a prepared packet's connection and fills in its leg. It reports false if the packet needs trackRequest.
func (l *lcore) openPlain(i int) bool {
	b, t, v := &l.burst, &l.translator, l.view
	r, leg := &t.requests[bits.OnesCount64(t.prepared&(1<<i-1))], &t.legs[i]
	if v.tables.fullNAT.services[b.Services[i]].proxyHeader || !t.worker.TryOpen(r) {
		return false
	}
	leg.Peer = r.Keys[fullnat.Server]
	t.via[i], leg.Backend = &v.adjacencies[v.path(r.Backend, r.Hash)], r.Backend
	return true
}
