package dpdk

/*
#cgo noescape weir_exchange
#cgo nocallback weir_exchange
#cgo noescape weir_alloc
#cgo nocallback weir_alloc
#include <stdlib.h>
#include <rte_mbuf.h>
#include "shim.h"
*/
import "C"

import (
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/nic"
)

const cacheLine = 64

// A queue holds the address of its C struct as an integer, which avoids cgo's pointer checks on each call.
type queue struct {
	address  C.uintptr_t
	received *[nic.Burst]*nic.Mbuf
	// out is typed as integers so that filling it needs no write barrier.
	out *[C.WEIR_BATCH]uintptr
}

// newQueue's memory, like a pool's, lasts as long as the process.
func newQueue(port C.uint16_t, id int, spare *C.struct_rte_mempool) *queue {
	memory := C.malloc(C.sizeof_struct_weir_queue + cacheLine) // padded, so that lcores share no line
	clear(unsafe.Slice((*byte)(memory), C.sizeof_struct_weir_queue))
	c := (*C.struct_weir_queue)(memory)
	c.port, c.id, c.spare = port, C.uint16_t(id), spare
	return &queue{
		address:  C.uintptr_t(uintptr(memory)),
		received: (*[nic.Burst]*nic.Mbuf)(unsafe.Pointer(&c.received)),
		out:      (*[C.WEIR_BATCH]uintptr)(unsafe.Pointer(&c.out)),
	}
}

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
		result := C.weir_exchange(q.address, C.uint32_t(sending), C.uint32_t(freeing), poll)
		unsent += int(result.unsent)
		if last {
			return q.received[:result.received], unsent
		}
	}
}

func addresses(mbufs []*nic.Mbuf) []uintptr {
	return unsafe.Slice((*uintptr)(unsafe.Pointer(unsafe.SliceData(mbufs))), len(mbufs))
}

func (q *queue) Alloc() *nic.Mbuf { return (*nic.Mbuf)(unsafe.Pointer(C.weir_alloc(q.address))) }
