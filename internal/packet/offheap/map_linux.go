package offheap

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePage = 2 << 20

func mapMemory(size, node int, use usage) ([]byte, error) {
	const prot, flags = unix.PROT_READ | unix.PROT_WRITE, unix.MAP_PRIVATE | unix.MAP_ANONYMOUS
	if use == hot && size >= hugePage/4 {
		size = (size + hugePage - 1) &^ (hugePage - 1)
		if m, err := unix.Mmap(-1, 0, size, prot, flags|unix.MAP_HUGETLB|unix.MAP_HUGE_2MB); err == nil {
			preferNode(m, node)
			// A cgroup's huge page limit shows only at the first touch, as SIGBUS. This makes it an error.
			if unix.Madvise(m, unix.MADV_POPULATE_WRITE) == nil {
				return m, nil
			}
			_ = unix.Munmap(m)
		}
	}
	m, err := unix.Mmap(-1, 0, size, prot, flags)
	if err != nil {
		return nil, err
	}
	preferNode(m, node)
	advice := unix.MADV_NOHUGEPAGE
	if use != sparse {
		advice = unix.MADV_HUGEPAGE
	}
	_ = unix.Madvise(m, advice) // only a hint
	return m, nil
}

// preferNode asks for pages of one node. Memory elsewhere is slower but right, so failure is ignored.
func preferNode(m []byte, node int) {
	const mpolPreferred = 1
	var mask [16]uint64
	if node < 0 || node >= 64*len(mask) {
		return
	}
	mask[node/64] = 1 << (node % 64)
	_, _, _ = unix.Syscall6(unix.SYS_MBIND, uintptr(unsafe.Pointer(&m[0])), uintptr(len(m)),
		mpolPreferred, uintptr(unsafe.Pointer(&mask)), uintptr(64*len(mask)), 0)
}

func unmapMemory(m []byte) error { return unix.Munmap(m) }
