package dpdk

/*
#include <stdlib.h>
#include <rte_mempool.h>
#include "shim.h"
#include "xsk.h"
*/
import "C"

import (
	"fmt"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/nic"
)

type pool = C.struct_rte_mempool

// queuePools returns the pools from which an lcore's queue on a device receives and allocates.
func (r *Runtime) queuePools(p plan, d device, lcore int) (rx, spare *pool, err error) {
	node := r.Nodes[lcore]
	if !p.sharesPools() {
		if rx, err = r.newPool(d.pools[lcore], node); err == nil {
			spare, err = r.newPool(p.spare, node)
		}
		return rx, spare, err
	}
	if lcore == len(r.pools) { // the first port makes them, in the lcores' order
		if _, err := r.newPool(p.shared, node); err != nil {
			return nil, nil, err
		}
	}
	return r.pools[lcore], r.pools[lcore], nil
}

// newPool puts the pool on the NUMA node if that has the memory, and otherwise on any.
func (r *Runtime) newPool(size poolSize, node int) (*pool, error) {
	name := C.CString(fmt.Sprintf("weir%d", len(r.pools)))
	defer C.free(unsafe.Pointer(name))
	cache := min(size.count/8, 256)
	var flags C.uint
	if r.packed {
		flags = C.RTE_MEMPOOL_F_NO_IOVA_CONTIG
	}
	var p *pool
	create := func(node C.int) C.int {
		if size.xsk {
			return C.weir_xsk_pool(name, C.uint(size.count), node, &p)
		}
		return C.weir_pool(name, C.uint(size.count), C.uint(cache), C.uint16_t(size.frame+nic.Headroom), node, flags, &p)
	}
	code := create(C.int(node))
	if code < 0 && node >= 0 {
		code = create(C.SOCKET_ID_ANY)
	}
	if err := r.check(code, "allocate packet buffers"); err != nil {
		return nil, fmt.Errorf("%w; weir needs %d MiB: add huge pages, or take any memory limit out of dpdk.eal_args",
			err, r.Memory/mebibyte)
	}
	r.pools = append(r.pools, p)
	return p, nil
}

// MbufsInUse counts the mbufs that callers and drivers hold. It is exact while no lcore runs.
func (r *Runtime) MbufsInUse() int { return inUse(r.pools) }

func inUse(pools []*pool) (n int) {
	for _, p := range pools {
		n += int(C.rte_mempool_in_use_count(p))
	}
	return n
}
