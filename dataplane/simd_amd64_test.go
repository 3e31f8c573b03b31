package dataplane

import (
	"math/bits"
	"testing"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/fullnat"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
	"github.com/weir-lb/weir/internal/packet/wire"
)

func TestAssemblyMatchesTheStructs(t *testing.T) {
	var (
		f   frame
		adj adjacency
		m   nic.Mbuf
		c   txCount
		k   flows.Key
		v   vip
		g   fullnat.Leg
	)
	simdtest.Mirrors(t, "../internal/gen/dataplane/main.go", map[string]uintptr{
		"frameStart":  unsafe.Offsetof(f.start),
		"frameLength": unsafe.Offsetof(f.length),
		"frameClass":  unsafe.Offsetof(f.trafficClass),
		"frameSize":   unsafe.Sizeof(f),

		"maxHeader":     maxHeader,
		"adjHeaderEnd":  unsafe.Offsetof(adj.header) + unsafe.Sizeof(adj.header),
		"adjSum":        unsafe.Offsetof(adj.sum),
		"adjMTU":        unsafe.Offsetof(adj.mtu),
		"adjSize":       unsafe.Offsetof(adj.size),
		"adjTunnelSize": unsafe.Offsetof(adj.tunnelSize),
		"adjPort":       unsafe.Offsetof(adj.port),
		"adjShift":      uintptr(bits.TrailingZeros(uint(unsafe.Sizeof(adj)))),

		"mbufDataOff": unsafe.Offsetof(m.DataOff),
		"mbufPktLen":  unsafe.Offsetof(m.PktLen),
		"mbufDataLen": unsafe.Offsetof(m.DataLen),

		"mbufFlags":  unsafe.Offsetof(m.Flags),
		"mbufBufLen": unsafe.Offsetof(m.BufLen),

		"adjNATAddress": unsafe.Offsetof(adj.header) + natAddress,
		"adjNATPort":    unsafe.Offsetof(adj.header) + natPort,
		"adjNATSum":     unsafe.Offsetof(adj.header) + natSum,

		"keyPorts": unsafe.Offsetof(k.Ports), "keyVIP": unsafe.Offsetof(k.VIP), "keySize": unsafe.Sizeof(k),
		"legBackend": unsafe.Offsetof(g.Backend), "legSize": unsafe.Sizeof(g), "dontFragment": wire.DontFragment,
		"vipID": unsafe.Offsetof(v.id), "vipProtocol": unsafe.Offsetof(v.protocol), "vipPages": unsafe.Offsetof(v.pages),

		"encapL2": uintptr(encapL2), "encapIPv4": uintptr(encapIPv4), "encapIPv6": uintptr(encapIPv6),
		"encapUDP4": uintptr(encapUDP4), "encapNAT4": uintptr(encapNAT4), "encapNAT6": uintptr(encapNAT6),

		"slotBits": slotBits, "slotMultiplier": slotMultiplier, "windowSize": nic.WindowSize, "rxVLANStripped": nic.RxVLANStripped,
		"tagMask": tagMask, "fragmentBits": fragmentBits, "ofTCP": uintptr(flows.OfTCP), "entropyPorts": entropyPorts,

		"ethernetType": wire.EthernetType, "ethernetSize": wire.EthernetSize, "vlanTagSize": wire.VLANTagSize,
		"ipv4NoOptions": wire.IPv4NoOptions, "ipv4Fragment": wire.IPv4Fragment, "ipv4Protocol": wire.IPv4Protocol,
		"ipv4Checksum": wire.IPv4Checksum, "ipv4Src": wire.IPv4Src, "ipv4Dst": wire.IPv4Dst, "ipv4Size": wire.IPv4Size,
		"ipv6PayloadLength": wire.IPv6PayloadLength, "ipv6NextHeader": wire.IPv6NextHeader, "ipv6Src": wire.IPv6Src,
		"ipv6Dst": wire.IPv6Dst, "ipv6Size": wire.IPv6Size, "typeIPv4": wire.TypeIPv4, "typeIPv6": wire.TypeIPv6,
		"tcp": wire.TCP, "udp": wire.UDP, "dstPort": wire.DstPort, "tcpDataOffset": wire.TCPDataOffset, "tcpFlags": wire.TCPFlags,
		"tcpChecksum": wire.TCPChecksum, "tcpSize": wire.TCPSize, "udpLength": wire.UDPLength, "udpChecksum": wire.UDPChecksum, "udpSize": wire.UDPSize,
	})
	for assumption, holds := range map[string]bool{
		"an adjacency's size is a power of two":    bits.OnesCount(uint(unsafe.Sizeof(adj))) == 1,
		"an adjacency's encap follows its port":    unsafe.Offsetof(adj.encap) == unsafe.Offsetof(adj.port)+1,
		"a vip and a key start with an address":    unsafe.Offsetof(v.addr)|unsafe.Offsetof(k.Client) == 0,
		"a frame has a free byte behind its class": unsafe.Offsetof(f.length)+4 <= unsafe.Sizeof(f),
		"a leg starts with its peer":               unsafe.Offsetof(g.Peer) == 0,
		"a frame starts with its mbuf":             unsafe.Offsetof(f.mbuf) == 0,
		"an mbuf starts with its buffer":           unsafe.Offsetof(m.Buf) == 0,
		"a txCount is its counter, then bytes":     unsafe.Offsetof(c.bytes) == 4 && unsafe.Sizeof(c) == 8,
	} {
		if !holds {
			t.Errorf("the assembly assumes that %s", assumption)
		}
	}
}
