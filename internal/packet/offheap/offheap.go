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
	// tails has, by NUMA node, what rounding up to huge pages has left unused.
	tails map[int][]byte
	size  int
	err   error
}

const pageSize = 4096

// A usage decides the kind of pages.
type usage int

const (
	hot usage = iota
	cold
	sparse
)

// Slice returns n zeroed, page-aligned values near the given NUMA node, on huge pages if there are
// any. T must hold no Go pointers. After a failure it returns nil and a.Err says why.
func Slice[T comparable](a *Arena, n, node int) []T { return typed[T](a, n, node, hot) }

// Cold is Slice for a table that lcores seldom read. It is not rounded up to whole huge pages.
func Cold[T comparable](a *Arena, n, node int) []T { return typed[T](a, n, node, cold) }

// Sparse is Slice for an array of which little is ever touched. Only that part takes memory.
func Sparse[T comparable](a *Arena, n, node int) []T { return typed[T](a, n, node, sparse) }

func typed[T comparable](a *Arena, n, node int, use usage) []T {
	var zero T
	size := n * int(unsafe.Sizeof(zero))
	if a.err != nil || size == 0 {
		return nil
	}
	m := a.take((size+pageSize-1)&^(pageSize-1), node, use)
	if m == nil {
		return nil
	}
	a.size += size
	return unsafe.Slice((*T)(unsafe.Pointer(&m[0])), n)
}

func (a *Arena) take(size, node int, use usage) []byte {
	if tail := a.tails[node]; use != sparse && len(tail) >= size {
		a.tails[node] = tail[size:]
		return tail
	}
	m, err := mapMemory(size, node, use)
	if err != nil {
		a.err = fmt.Errorf("map %d MiB: %w", size>>20+1, err)
		return nil
	}
	if a.maps = append(a.maps, m); a.tails == nil {
		a.tails = map[int][]byte{}
	}
	if len(m)-size > len(a.tails[node]) {
		a.tails[node] = m[size:]
	}
	return m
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
