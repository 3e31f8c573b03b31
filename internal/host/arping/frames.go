package arping

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// frameSize holds a probe, and all that is read of an answer.
const frameSize = 96

// Offsets in an ARP message (RFC 826), and in a neighbour solicitation or advertisement (RFC 4861).
const (
	arpOperation, arpSenderMAC, arpSenderIP, arpTargetIP, arpSize = 6, 8, 14, 24, 28
	ndTarget, ndSize                                              = 8, 24
)

const (
	arpRequest, arpReply        = 1, 2
	solicitation, advertisement = 135, 136
)

// answersOnly passes ARP replies and neighbour advertisements. The kernel has taken any VLAN tag off by then.
var answersOnly = []unix.SockFilter{
	{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: wire.EthernetType},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: wire.TypeARP, Jf: 2},
	{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: wire.EthernetSize + arpOperation},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: arpReply, Jt: 5, Jf: 6},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: unix.ETH_P_IPV6, Jf: 5},
	{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: wire.EthernetSize + wire.IPv6NextHeader},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: wire.ICMPv6, Jf: 3},
	{Code: unix.BPF_LD | unix.BPF_B | unix.BPF_ABS, K: wire.EthernetSize + wire.IPv6Size},
	{Code: unix.BPF_JMP | unix.BPF_JEQ, K: advertisement, Jf: 1},
	{Code: unix.BPF_RET, K: frameSize},
	{Code: unix.BPF_RET, K: 0},
}

func probeFrame(link wire.Ethernet, address netip.Addr) []byte {
	frame, target := make([]byte, frameSize), address.AsSlice()
	if address.Is4() {
		link.Dst = [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
		arp := link.Put(frame, wire.TypeARP)
		copy(arp, []byte{0, 1, 8, 0, 6, 4, 0, arpRequest}) // Ethernet and IPv4, with their lengths
		copy(arp[arpSenderMAC:], link.Src[:])
		copy(arp[arpTargetIP:], target)
		return frame[:link.Size()+arpSize]
	}
	group := [16]byte{0xff, 2, 11: 1, 0xff, target[13], target[14], target[15]} // solicited-node
	link.Dst = [6]byte{0x33, 0x33, 0xff, target[13], target[14], target[15]}
	ip := link.Put(frame, wire.TypeIPv6)
	message := wire.PutIP(ip, wire.Addr{}, wire.Addr6(group[:]), wire.ICMPv6, ndSize)[:ndSize]
	ip[wire.IPv6HopLimit], message[0] = 255, solicitation
	copy(message[ndTarget:], target)
	wire.SetChecksum(ip, message, wire.ICMPv6)
	return frame[:link.Size()+wire.IPv6Size+ndSize]
}

// parseAnswer reads a frame that answersOnly has passed.
func parseAnswer(frame []byte) (Answer, bool) {
	from, to := wire.EthernetSize+arpSenderIP, wire.EthernetSize+arpSenderIP+4
	if binary.BigEndian.Uint16(frame[wire.EthernetType:]) == wire.TypeIPv6 {
		from, to = wire.EthernetSize+wire.IPv6Size+ndTarget, wire.EthernetSize+wire.IPv6Size+ndSize
	}
	if len(frame) < to {
		return Answer{}, false
	}
	address, ok := netip.AddrFromSlice(frame[from:to])
	return Answer{address, [6]byte(frame[wire.EthernetSrc:])}, ok
}
