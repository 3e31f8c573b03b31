package dpdk

// #include <rte_ethdev.h>
import "C"

import (
	"slices"
	"strings"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

// offloads is a set of DPDK's transmit offloads.
type offloads uint64

const (
	udpChecksum offloads = C.RTE_ETH_TX_OFFLOAD_UDP_CKSUM
	// fastFree lets a driver free what it has sent without reading it. Every mbuf on a queue must then
	// come from one pool, with one segment and one reference. weir sends no chains and shares no mbufs.
	fastFree offloads = C.RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE
)

// wantedOffloads is no more than the services need, because ixgbe and i40e leave their vector transmit
// paths for any offload but fast free.
func (p plan) wantedOffloads(services []config.Service) (wanted offloads) {
	if p.sharesPools() {
		wanted |= fastFree
	}
	if slices.ContainsFunc(services, tunnelsUDPOverIPv6) {
		wanted |= udpChecksum
	}
	return wanted
}

func tunnelsUDPOverIPv6(s config.Service) bool {
	return (s.Forward == config.GUE || s.Forward == config.VXLAN) &&
		slices.ContainsFunc(s.Backends, func(b config.Backend) bool { return b.Address.Unmap().Is6() })
}

// usable returns those of the offloads that a NIC offers and that work on it.
func (o offloads) usable(driver string, offered offloads) offloads {
	if driver == "net_ena" {
		offered &^= udpChecksum // it is offered even where the device does it only over IPv4
	}
	return o & offered
}

func (o offloads) names() (names []string) {
	for ; o != 0; o &= o - 1 {
		names = append(names, strings.ToLower(C.GoString(C.rte_eth_dev_tx_offload_name(C.uint64_t(o&-o)))))
	}
	return names
}

// describeDriver reads the burst modes, which a driver chooses when its port starts. All queues are set
// up alike, so the first speaks for them.
func (p *Port) describeDriver(name string) report.Driver {
	var rx, tx C.struct_rte_eth_burst_mode // left empty by a driver that does not say
	C.rte_eth_rx_burst_mode_get(p.id, 0, &rx)
	C.rte_eth_tx_burst_mode_get(p.id, 0, &tx)
	return report.Driver{
		Name: name, RxBurstMode: C.GoString(&rx.info[0]), TxBurstMode: C.GoString(&tx.info[0]), Offloads: p.offloads.names(),
	}
}
