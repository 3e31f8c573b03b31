package dataplane

import (
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/simd"
)

//go:generate go run -C ../internal/gen ./dataplane -out ../../dataplane/simd_amd64.s -stubs ../../dataplane/simd_amd64.go -pkg dataplane

func (l *lcore) parseFastPath(mbufs []*nic.Mbuf) int {
	b, port := &l.burst, &l.view.ports[l.port].linkFilter
	n := min(len(mbufs), flows.BurstSize-b.N)
	if simd.Active == simd.Portable || n == 0 {
		return l.parsePortable(mbufs)
	}
	in, frames := (*byte)(unsafe.Pointer(&mbufs[0])), (*byte)(unsafe.Pointer(&l.frames[b.N]))
	keys, services, events := &b.Keys[b.N].Client.Hi, &b.Services[b.N], (*uint8)(&b.Events[b.N])
	if vips := (*byte)(unsafe.Pointer(&l.view.tables.services.vips[0])); port.tag == 0 {
		n = parseBMI2(in, n, frames, keys, services, events, vips, port.macMask, port.macWord, 0)
	} else {
		n = parseTaggedBMI2(in, n, frames, keys, services, events, vips, port.macMask, port.macWord, port.tag)
	}
	b.N += n
	return n
}

// encapsulateSIMD is encapsulate and send in assembly. It takes the fast-path packets from i on that
// leave by adj's port, and returns how many it took.
func (l *lcore) encapsulateSIMD(i int, paths *[flows.BurstSize]uint32, adj *adjacency) int {
	tx, adjacencies := &l.txBuffers[adj.port], l.view.adjacencies
	n := min(l.burst.N-i, nic.Burst-tx.n)
	if simd.Active == simd.Portable || adj.encap == encapUDP6 || n == 0 {
		return 0
	}
	n = encapsulateAVX2((*byte)(unsafe.Pointer(&l.frames[i])), &l.burst.Backends[i], &paths[i], &l.burst.Hashes[i], n,
		(*byte)(unsafe.Pointer(&adjacencies[0])), len(adjacencies), uint32(adj.port),
		(*byte)(unsafe.Pointer(&tx.mbufs[tx.n])), &tx.counts[tx.n].counter)
	tx.n += n
	return n
}

// readdressSIMD is readdress in assembly. It takes the packets from i to end that leave by the first one's
// port, and returns how many it took.
func (l *lcore) readdressSIMD(i, end int) int {
	t, addresses := &l.translator, l.view.tables.fullNAT.addresses
	tx := &l.txBuffers[t.via[i].port]
	n := min(end-i, nic.Burst-tx.n)
	if simd.Active == simd.Portable || n == 0 {
		return 0
	}
	n = readdressBMI2((*byte)(unsafe.Pointer(&l.frames[i])), &t.legs[i].Peer.Client.Hi, (*byte)(unsafe.Pointer(&t.via[i])), n, &addresses[0].Hi, len(addresses),
		t.via[i].port, (*byte)(unsafe.Pointer(&tx.mbufs[tx.n])), &tx.counts[tx.n].counter)
	tx.n += n
	return n
}
