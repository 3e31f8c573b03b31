// Package offheap maps zeroed memory that the garbage collector neither scans nor counts.
package offheap

import (
	"errors"
	"fmt"
	"unsafe"
)

// AnyNode leaves the choice of NUMA node to the kernel.
const AnyNode = -1

// An Arena owns mappings and frees them together. The zero value is empty and ready.
// It is not safe for concurrent use.
type Arena struct {
	maps [][]byte
	size int
	err  error
}

// Slice returns n zeroed, page-aligned values near the given NUMA node, on huge pages if there are
// any. T must hold no Go pointers. After a failure it returns nil and a.Err says why.
func Slice[T comparable](a *Arena, n, node int) []T {
	var zero T
	size := n * int(unsafe.Sizeof(zero))
	if a.err != nil || size == 0 {
		return nil
	}
	m, err := mapMemory(size, node)
	if err != nil {
		a.err = fmt.Errorf("map %d MiB: %w", size>>20+1, err)
		return nil
	}
	a.maps = append(a.maps, m)
	a.size += size
	return unsafe.Slice((*T)(unsafe.Pointer(&m[0])), n)
}

// Err is the first failure of Slice.
func (a *Arena) Err() error { return a.err }

// Size is the number of bytes handed out.
func (a *Arena) Size() int { return a.size }

// Free unmaps everything. No slice of the arena may be used afterwards.
func (a *Arena) Free() error {
	var err error
	for _, m := range a.maps {
		err = errors.Join(err, unmapMemory(m))
	}
	*a = Arena{}
	return err
}
