package doctor

import (
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/device/xdp"
)

func (e *checker) hasXDP() bool {
	return slices.ContainsFunc(e.config.Ports, func(p config.Port) bool { return p.Driver == config.AFXDP })
}

// xdp only warns of a program on the interface, because it may be a running weir's.
func (e *checker) xdp(subject, name string) {
	link, err := netlink.LinkByName(name)
	if err == nil {
		err = xdp.CheckFree(link)
	}
	if err != nil {
		e.addFinding("xdp", warn, subject+err.Error(), "nothing, if weir is running on it")
	} else {
		e.addFinding("xdp", ok, subject+"the interface has a queue for each lcore, and no XDP program", "")
	}
}
