package dataplane

import (
	"math/bits"

	"github.com/weir-lb/weir/internal/packet/fullnat"
)

// openPlain opens a prepared packet's connection and fills in its leg. It reports false if the packet needs trackRequest.
func (l *lcore) openPlain(i int) bool {
	b, t := &l.burst, &l.translator
	var c fullnat.Conn
	// An earlier packet of the burst may have opened it.
	if l.view.tables.fullNAT.services[b.Services[i]].proxyHeader || t.worker.Find(fullnat.Client, &b.Keys[i], b.Hashes[i], &c) ||
		!t.worker.TryOpen(&t.requests[bits.OnesCount64(t.prepared&(1<<i-1))], &c) {
		return false
	}
	l.aimAtServer(i, &c)
	return true
}
