package dpdk

// #include "shim.h"
import "C"

import (
	"fmt"
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// firstPorts keeps the first port of each device, which is the one that opens it.
func firstPorts(ports []config.Port) (first []config.Port) {
	for _, p := range ports {
		if !slices.ContainsFunc(first, p.SameDevice) {
			first = append(first, p)
		}
	}
	return first
}

// noteVLANs tells each device the tags of its ports.
func (p plan) noteVLANs(ports []config.Port) {
	for i := range p.devices {
		d := &p.devices[i]
		for _, port := range ports {
			if port.VLAN != 0 && d.isNIC() && d.SameDevice(port) {
				d.vlans = append(d.vlans, port.VLAN)
			}
		}
	}
}

// admitVLANs opens a started NIC's filter. virtio and virtual functions drop every tag that it lacks.
func (r *Runtime) admitVLANs(port C.uint16_t, d device) error {
	for _, id := range d.vlans {
		if err := r.check(C.weir_admit_vlan(port, C.uint16_t(id)), fmt.Sprintf("receive VLAN %d", id)); err != nil {
			return err
		}
	}
	return nil
}

// shareDevices turns r.Ports from a list of the open devices into one that has each port's device.
func (r *Runtime) shareDevices(ports []config.Port) {
	first, devices := firstPorts(ports), r.Ports
	r.Ports = nil
	for _, p := range ports {
		r.Ports = append(r.Ports, devices[slices.IndexFunc(first, p.SameDevice)])
		r.Names, r.vlans = append(r.Names, p.Name), append(r.vlans, p.VLAN)
	}
}

// splitTrunks gives each port of a shared device its own VLAN's frames. Other queues stay as they are.
func (r *Runtime) splitTrunks(queues []nic.Queue) []nic.Queue {
	sharers := map[*Port][]int{}
	for i, p := range r.Ports {
		sharers[p] = append(sharers[p], i)
	}
	for _, ports := range sharers {
		if len(ports) == 1 {
			continue
		}
		var ids []uint16
		for _, port := range ports {
			ids = append(ids, r.vlans[port])
		}
		for i, q := range nic.SplitByVLAN(queues[ports[0]], ids) {
			queues[ports[i]] = q
		}
	}
	return queues
}
