package dpdk

// #include <rte_ethdev.h>
import "C"

import (
	"cmp"
	"fmt"
)

// fitMTU lowers a default MTU to the most that the NIC takes, as on a cloud network of 1460.
func (d *device) fitMTU(most int) {
	if d.MTU == 0 && d.isNIC() && most > 0 {
		d.mtu = min(d.mtu, most)
	}
}

// portMTU is the MTU that weir keeps to. It can be below that of a NIC whose MTU is the kernel's.
func (d *device) portMTU() int {
	if d.keepsMTU {
		return cmp.Or(d.MTU, min(d.mtu, defaultMTU))
	}
	return d.mtu
}

// setMTU is for drivers such as ENA and gve, which ignore the MTU that they are configured with.
// A bond sets its members' as it starts.
func (r *Runtime) setMTU(port C.uint16_t, d device) error {
	if !d.isNIC() || d.isBond() || d.keepsMTU {
		return nil
	}
	if code := C.rte_eth_dev_set_mtu(port, C.uint16_t(d.mtu)); code != -C.ENOTSUP {
		return r.check(code, fmt.Sprintf("set an MTU of %d", d.mtu))
	}
	return nil
}
