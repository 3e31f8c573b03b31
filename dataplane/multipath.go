package dataplane

import (
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/route"
)

// A loadBalance spreads a backend's flows over the next hops of its route. Each hop has an
// adjacency of its own, and those lie in a row from first on.
type loadBalance struct {
	buckets *route.Buckets
	first   uint32
}

// singlePath sends every flow to first.
var singlePath route.Buckets

// buildAdjacencies gives each backend the adjacency at its id. Those of multipath routes follow.
func (v *view) buildAdjacencies() {
	members := v.tables.members
	v.adjacencies, v.loadBalances = make([]adjacency, len(members)), nil
	for id, m := range members {
		if m.backend == nil {
			continue
		}
		v.adjacencies[id] = v.adjacency(m, 0)
		if m.backend.MAC != (config.MAC{}) || m.service.Forward == config.DSR {
			continue // it is reached without a gateway
		}
		buckets, paths := v.routes.Buckets(m.backend.Address)
		if paths < 2 {
			continue
		}
		for other := len(v.loadBalances); other < len(members); other++ {
			v.loadBalances = append(v.loadBalances, loadBalance{&singlePath, uint32(other)})
		}
		v.loadBalances[id] = loadBalance{buckets, uint32(len(v.adjacencies))}
		for path := range paths {
			v.adjacencies = append(v.adjacencies, v.adjacency(m, path))
		}
	}
}

// path is the index of the adjacency that a flow takes to a backend. For flows.None it is that too.
func (v *view) path(id uint32, hash uint64) uint32 {
	if int(id) >= len(v.loadBalances) {
		return id
	}
	lb := &v.loadBalances[id]
	return lb.first + uint32(lb.buckets[hash%uint64(len(lb.buckets))])
}

// choosePaths is the index of each packet's adjacency.
func (l *lcore) choosePaths() *[flows.BurstSize]uint32 {
	v, b := l.view, &l.burst
	if v.loadBalances == nil {
		return &b.Backends
	}
	for i, id := range b.Backends[:b.N] {
		l.paths[i] = v.path(id, b.Hashes[i])
	}
	return &l.paths
}
