package dpdk

/*
#include <stddef.h>
#include <rte_mbuf.h>
#include "shim.h"

enum {
	at_buf = offsetof(struct rte_mbuf, buf_addr),
	at_data_off = offsetof(struct rte_mbuf, data_off),
	at_segments = offsetof(struct rte_mbuf, nb_segs),
	at_flags = offsetof(struct rte_mbuf, ol_flags),
	at_pkt_len = offsetof(struct rte_mbuf, pkt_len),
	at_data_len = offsetof(struct rte_mbuf, data_len),
	at_vlan = offsetof(struct rte_mbuf, vlan_tci),
	at_buf_len = offsetof(struct rte_mbuf, buf_len),
	at_tx_offload = offsetof(struct rte_mbuf, tx_offload),
	mbuf_size = sizeof(struct rte_mbuf),
};
*/
import "C"

import (
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/nic"
)

type assertEqual [1]struct{}

// An index out of range here means that package nic does not match this DPDK's headers.
var (
	_ = assertEqual{}[C.at_buf^unsafe.Offsetof(nic.Mbuf{}.Buf)]
	_ = assertEqual{}[C.at_data_off^unsafe.Offsetof(nic.Mbuf{}.DataOff)]
	_ = assertEqual{}[C.at_segments^unsafe.Offsetof(nic.Mbuf{}.Segments)]
	_ = assertEqual{}[C.at_flags^unsafe.Offsetof(nic.Mbuf{}.Flags)]
	_ = assertEqual{}[C.at_pkt_len^unsafe.Offsetof(nic.Mbuf{}.PktLen)]
	_ = assertEqual{}[C.at_data_len^unsafe.Offsetof(nic.Mbuf{}.DataLen)]
	_ = assertEqual{}[C.at_vlan^unsafe.Offsetof(nic.Mbuf{}.VLAN)]
	_ = assertEqual{}[C.at_buf_len^unsafe.Offsetof(nic.Mbuf{}.BufLen)]
	_ = assertEqual{}[C.at_tx_offload^unsafe.Offsetof(nic.Mbuf{}.TxOffload)]
	_ = assertEqual{}[C.mbuf_size^unsafe.Sizeof(nic.Mbuf{})]
	_ = assertEqual{}[C.RTE_PKTMBUF_HEADROOM^nic.Headroom]
	_ = assertEqual{}[C.RTE_MBUF_F_RX_VLAN_STRIPPED^nic.RxVLANStripped]
	_ = assertEqual{}[C.RTE_MBUF_F_TX_UDP_CKSUM^nic.TxUDPChecksum]
	_ = assertEqual{}[C.RTE_MBUF_F_TX_IPV6^nic.TxIPv6]
	_ = assertEqual{}[C.WEIR_BURST^nic.Burst]
)
