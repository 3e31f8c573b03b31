package dpdk

/*
#include <stdlib.h>
#include <rte_dev.h>
#include <rte_ethdev.h>
#include "recover.h"
#include "shim.h"
*/
import "C"

import (
	"cmp"
	"errors"
	"slices"
	"unsafe"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// reset resets a device that no lcore uses, and sets it up again.
func (r *Runtime) reset(p *Port, log *zap.Logger) error {
	if err := r.check(C.rte_eth_dev_reset(p.id), "reset the device"); err != nil {
		return err
	}
	found, err := r.find(p.device)
	if err != nil {
		return err
	}
	return r.restart(p, p.device, found, log)
}

// remove closes a device that no lcore uses, and makes DPDK forget it. A device that is gone fails
// some of these steps, and there is nothing to do about that.
func (r *Runtime) remove(p *Port) {
	if p.Filter != nil {
		defer closeLeaked(p.Filter.Detach())()
		for _, fd := range p.link.sockets { // those of af_packet are the driver's
			_ = unix.Close(fd)
		}
		p.link.sockets = nil
	}
	_ = p.close()
	bus, id := C.CString(p.device.bus()), C.CString(p.device.id)
	defer C.free(unsafe.Pointer(bus))
	defer C.free(unsafe.Pointer(id))
	C.rte_eal_hotplug_remove(bus, id)
	r.messages.flush()
}

// closeLeaked returns a function that closes those of these sockets that are still open. Some releases
// of net_af_xdp leave them open, and then the queue stays taken.
func closeLeaked(sockets []int) func() {
	inode := func(fd int) uint64 {
		var stat unix.Stat_t
		_ = unix.Fstat(fd, &stat) // a failure leaves 0
		return stat.Ino
	}
	inodes := map[int]uint64{}
	for _, fd := range sockets {
		inodes[fd] = inode(fd)
	}
	return func() {
		for fd, before := range inodes {
			if before != 0 && inode(fd) == before {
				_ = unix.Close(fd)
			}
		}
	}
}

// reopen undoes remove. The port keeps its pools, its queues and its filter.
func (r *Runtime) reopen(p *Port, log *zap.Logger) (err error) {
	d := p.device
	if d.link != nil {
		if d.link, err = findLink(p.Link, 0); err != nil {
			return err
		}
		p.link = d.link
	}
	if p.Filter != nil {
		err = r.reopenXDP(p, d, log)
	} else {
		err = r.probeAgain(p, d, log)
	}
	if err != nil && !errors.As(err, new(restartError)) {
		r.remove(p)
	}
	return err
}

func (r *Runtime) reopenXDP(p *Port, d device, log *zap.Logger) error {
	d.mtu = cmp.Or(d.MTU, d.link.Attrs().MTU)
	if err := d.checkXDP(len(r.Nodes)); err != nil {
		return err
	}
	// The driver loses the mbufs in its rings as it closes. They can be told from no others.
	if slices.ContainsFunc(r.Ports, func(o *Port) bool { return o.link == nil }) {
		return restartError{errors.New("its buffers may still be in another device's ring, so weir must be restarted to open it again")}
	}
	for _, q := range p.queues {
		C.weir_refill(q.rx)
	}
	if err := p.Filter.Reattach(); err != nil {
		return err
	}
	d.fitFilter(log)
	sockets, err := watchSockets(len(r.Nodes), func() error { return r.probeAgain(p, d, log) })
	if err != nil && !p.closed {
		p.closed = true // see openXDP
		return restartError{err}
	}
	if err != nil {
		return err
	}
	if err := p.Filter.Serve(sockets); err != nil {
		return err
	}
	return d.link.listenOn(d.MAC)
}

func (r *Runtime) probeAgain(p *Port, d device, log *zap.Logger) error {
	if d.devargs == "" { // the EAL probes these only as it starts
		address := C.CString(d.bus() + ":" + d.id)
		defer C.free(unsafe.Pointer(address))
		if err := r.check(C.rte_dev_probe(address), "probe the device"); err != nil {
			return err
		}
	}
	found, err := r.probe(d)
	if err != nil {
		return err
	}
	p.id, p.closed = found.port, false
	C.weir_take_events(p.id) // those of the id's last owner
	return r.restart(p, d, found, log)
}

// restart sets up a device that has lost its settings.
func (r *Runtime) restart(p *Port, d device, found C.struct_weir_device, log *zap.Logger) error {
	if err := r.configure(p, d, plan{}); err != nil {
		return err
	}
	if err := r.keepMAC(p); err != nil {
		return err
	}
	if err := r.start(p, d); err != nil {
		return err
	}
	if d.isNIC() {
		r.finishNIC(p, found, log)
	}
	C.rte_eth_stats_reset(p.id) // the port has kept what they counted
	return nil
}

// keepMAC gives a NIC the MAC that its tap device and its neighbours know. A virtual function may come back with another.
func (r *Runtime) keepMAC(p *Port) error {
	var now [6]byte
	if !p.device.isNIC() || C.rte_eth_macaddr_get(p.id, (*C.struct_rte_ether_addr)(unsafe.Pointer(&now))) < 0 || now == p.MAC {
		return nil
	}
	now = p.MAC
	if err := r.check(C.rte_eth_dev_default_mac_addr_set(p.id, (*C.struct_rte_ether_addr)(unsafe.Pointer(&now))), "restore the MAC"); err != nil {
		return restartError{err}
	}
	return nil
}

func (d *device) bus() string {
	switch {
	case d.PCI != "":
		return "pci"
	case d.VMBus != "":
		return "vmbus"
	}
	return "vdev"
}
