package xdp

import (
	"cmp"
	"errors"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// bpfMaps are the kernel's tables that the program uses.
type bpfMaps struct {
	addresses, ports *ebpf.Map // the claims
	// datagrams says of each fragmented datagram whether its first fragment was taken for its ports.
	datagrams *ebpf.Map
	sockets   *ebpf.Map    // by receive queue
	mac       *ebpf.Map    // the port's
	unserved  *ebpf.Map    // counts the packets of queues that have no socket
	lapse     *ebpf.Map    // when a guard stops dropping, in monotonic nanoseconds; 0 is never
	direct    *directTable // shared, so never closed
}

func (m *bpfMaps) specs(queues int) map[**ebpf.Map]ebpf.MapSpec {
	const onDemand = unix.BPF_F_NO_PREALLOC
	return map[**ebpf.Map]ebpf.MapSpec{
		&m.addresses: {Name: "addresses", Type: ebpf.Hash, KeySize: 16, ValueSize: 4, MaxEntries: 1 << 18, Flags: onDemand},
		&m.ports:     {Name: "ports", Type: ebpf.LPMTrie, KeySize: uint32(unsafe.Sizeof(portKey{})), ValueSize: 4, MaxEntries: 1 << 24, Flags: onDemand},
		&m.datagrams: {Name: "datagrams", Type: ebpf.LRUHash, KeySize: datagramKeySize, ValueSize: 4, MaxEntries: 1 << 14},
		&m.sockets:   {Name: "sockets", Type: ebpf.XSKMap, KeySize: 4, ValueSize: 4, MaxEntries: uint32(queues)},
		&m.mac:       {Name: "mac", Type: ebpf.Array, KeySize: 4, ValueSize: 6, MaxEntries: 1},
		&m.unserved:  {Name: "unserved", Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: 1},
		&m.lapse:     {Name: "lapse", Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: 1},
	}
}

func (m *bpfMaps) create(queues int) (err error) {
	if m.direct, err = openDirect(); err != nil {
		return err
	}
	for field, spec := range m.specs(queues) {
		if *field, err = ebpf.NewMap(&spec); err != nil {
			return err
		}
	}
	return nil
}

func (m *bpfMaps) close() (err error) {
	for field := range m.specs(0) {
		err = errors.Join(err, (*field).Close())
	}
	return err
}

// store adds before it removes, so that a packet which both the old and the new claims take is never missed.
func (m *bpfMaps) store(held, next claims) error {
	return cmp.Or(
		add(m.ports, held.ports, next.ports),
		add(m.addresses, held.addresses, next.addresses),
		remove(m.addresses, held.addresses, next.addresses),
		remove(m.ports, held.ports, next.ports))
}

// add writes the entries of next that differ from held, which mirrors the kernel's map.
func add[K comparable](m *ebpf.Map, held, next map[K]role) error {
	for key, r := range next {
		if held[key] != r {
			if err := m.Put(key, r); err != nil {
				return err
			}
			held[key] = r
		}
	}
	return nil
}

// remove deletes the entries that next lacks.
func remove[K comparable](m *ebpf.Map, held, next map[K]role) error {
	for key := range held {
		if next[key] == 0 {
			if err := m.Delete(key); err != nil {
				return err
			}
			delete(held, key)
		}
	}
	return nil
}
