package dpdk

/*
#cgo noescape weir_exchange
#cgo nocallback weir_exchange
#cgo noescape weir_alloc
#cgo nocallback weir_alloc
#include <stdlib.h>
#include <rte_mbuf.h>
#include "shim.h"

// A direct call takes one pointer and returns nothing.
struct weir_exchange_call {
	uintptr_t queue;
	uint32_t send, drop, receive;
	struct weir_exchanged result;
};

struct weir_alloc_call {
	uintptr_t queue;
	struct rte_mbuf *result;
};

void weir_exchange_direct(struct weir_exchange_call *c) { c->result = weir_exchange(c->queue, c->send, c->drop, c->receive); }
void weir_alloc_direct(struct weir_alloc_call *c) { c->result = weir_alloc(c->queue); }
*/
import "C"

import (
	"slices"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/steady"
)

const cacheLine = 64

var exchangeDirect, allocDirect = C.weir_exchange_direct, C.weir_alloc_direct

// neverBlocks reports whether the driver is known to receive and transmit without waiting in the kernel.
func (d *device) neverBlocks() bool {
	if d.is("pcap") { // only if it repeats packets from memory, and discards what is sent
		return slices.Contains(d.args("infinite_rx"), "1") && d.args("tx_pcap") == nil && d.args("tx_iface") == nil
	}
	return len(d.NICs()) > 0 || d.is("ring") || d.is("null")
}

// A queue holds the address of its C struct as an integer, which avoids cgo's pointer checks on each call.
type queue struct {
	address  C.uintptr_t
	received *[nic.Burst]*nic.Mbuf
	// out is typed as integers so that filling it needs no write barrier.
	out *[C.WEIR_BATCH]uintptr
	// direct calls C without Go's scheduler.
	direct bool
	// The lcore uses neither of these.
	c  *C.struct_weir_queue
	rx *pool
}

// newQueue's memory, like a pool's, lasts as long as the process.
func newQueue(id int, rx, spare *pool, d *device) *queue {
	memory := C.malloc(C.sizeof_struct_weir_queue + cacheLine) // padded, so that lcores share no line
	clear(unsafe.Slice((*byte)(memory), C.sizeof_struct_weir_queue))
	c := (*C.struct_weir_queue)(memory)
	c.id, c.spare, c.bond = C.uint16_t(id), spare, C.bool(d.isBond())
	return &queue{
		c:        c,
		rx:       rx,
		address:  C.uintptr_t(uintptr(memory)),
		received: (*[nic.Burst]*nic.Mbuf)(unsafe.Pointer(&c.received)),
		out:      (*[C.WEIR_BATCH]uintptr)(unsafe.Pointer(&c.out)),
		direct:   d.neverBlocks() && steady.Enabled(),
	}
}

func (q *queue) bind(port C.uint16_t) { q.c.port = port }

// Exchange crosses into C once, unless send and free together overflow the out array.
func (q *queue) Exchange(send, free []*nic.Mbuf, receive bool) (received []*nic.Mbuf, unsent int) {
	for {
		sending := copy(q.out[:], addresses(send))
		freeing := copy(q.out[sending:], addresses(free))
		send, free = send[sending:], free[freeing:]
		last := len(send)+len(free) == 0
		var poll C.uint32_t
		if last && receive {
			poll = 1
		}
		result := q.exchange(C.uint32_t(sending), C.uint32_t(freeing), poll)
		unsent += int(result.unsent)
		if last {
			return q.received[:result.received], unsent
		}
	}
}

func (q *queue) exchange(send, drop, receive C.uint32_t) C.struct_weir_exchanged {
	if !q.direct {
		return C.weir_exchange(q.address, send, drop, receive)
	}
	call := C.struct_weir_exchange_call{queue: q.address, send: send, drop: drop, receive: receive}
	steady.Call(exchangeDirect, unsafe.Pointer(&call))
	return call.result
}

func addresses(mbufs []*nic.Mbuf) []uintptr {
	return unsafe.Slice((*uintptr)(unsafe.Pointer(unsafe.SliceData(mbufs))), len(mbufs))
}

func (q *queue) Alloc() *nic.Mbuf {
	if !q.direct {
		return (*nic.Mbuf)(unsafe.Pointer(C.weir_alloc(q.address)))
	}
	call := C.struct_weir_alloc_call{queue: q.address}
	steady.Call(allocDirect, unsafe.Pointer(&call))
	return (*nic.Mbuf)(unsafe.Pointer(call.result))
}

func (q *queue) Direct() bool { return q.direct }
