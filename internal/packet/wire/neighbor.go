package wire

// An ARP message for IPv4 over Ethernet (RFC 826).
//
//	0           6           8            14          18           24
//	+-----------+-----------+------------+-----------+------------+-----------+
//	| arpPrefix | operation | sender MAC | sender IP | target MAC | target IP |
//	+-----------+-----------+------------+-----------+------------+-----------+
const (
	arpOperation = 6
	arpSenderMAC = 8
	arpSenderIP  = 14
	arpTargetMAC = 18
	arpTargetIP  = 24
	arpSize      = 28
)

// A neighbour solicitation or advertisement (RFC 4861), and the option that carries the target's MAC.
//
//	0                      4       8                24            25       26
//	+----------------------+-------+----------------+-------------+--------+-----+
//	| type, code, checksum | flags | target address | option type | length | MAC |
//	+----------------------+-------+----------------+-------------+--------+-----+
const (
	ndFlags  = 4
	ndTarget = 8
	ndSize   = 24

	ndOptionType   = 24
	ndOptionLength = 25
	ndOptionMAC    = 26
	ndSizeWithMAC  = 32
)

const (
	arpRequest = 1
	arpReply   = 2
	// arpPrefix says Ethernet and IPv4, with their address lengths, in front of the operation.
	arpPrefix = 0x0001_0800_06_04 << 16

	// The ICMPv6 types from router solicitation to redirect.
	firstDiscovery, lastDiscovery = 133, 137

	solicitation    = 135
	advertisement   = 136
	solicited       = 0x40
	override        = 0x20
	ndHopLimit      = 255
	optionTargetMAC = 2
)

var allNodes = Addr{0xff02 << 48, 1}

// A NeighborRequest is an ARP request or a neighbour solicitation. It asks for Target's MAC.
type NeighborRequest struct {
	Target, Sender Addr
	// SenderMAC is where the reply goes.
	SenderMAC [6]byte
}

// ParseARP reads an ARP request. It reports false for a gratuitous ARP, which needs no reply.
func ParseARP(b []byte) (NeighborRequest, bool) {
	if len(b) < arpSize || be.Uint64(b) != arpPrefix|arpRequest {
		return NeighborRequest{}, false
	}
	q := NeighborRequest{Target: Addr4(b[arpTargetIP:]), Sender: Addr4(b[arpSenderIP:]), SenderMAC: [6]byte(b[arpSenderMAC:])}
	return q, q.Target != q.Sender
}

// ParseSolicitation reads a neighbour solicitation that came from this MAC.
func (p *Packet) ParseSolicitation(src [6]byte) (NeighborRequest, bool) {
	b := p.Transport
	if p.Protocol != ICMPv6 || !p.IsICMP() || len(b) < ndSize || be.Uint16(b) != solicitation<<8 ||
		p.IP[IPv6HopLimit] != ndHopLimit || !ChecksumValid(p.IP, b, ICMPv6) {
		return NeighborRequest{}, false
	}
	q := NeighborRequest{Target: Addr6(b[ndTarget:]), Sender: p.Src, SenderMAC: src}
	if p.Src == (Addr{}) { // duplicate address detection
		return Announcement(q.Target), !q.Target.Is4()
	}
	return q, !q.Target.Is4() && p.HasUnicastSrc()
}

// IsNeighborDiscovery reports whether an IPv6 packet looks like neighbour discovery, which no router forwards.
func IsNeighborDiscovery(ip []byte) bool {
	return len(ip) > IPv6Size && ip[IPv6NextHeader] == ICMPv6 && ip[IPv6HopLimit] == ndHopLimit &&
		ip[IPv6Size+icmpType] >= firstDiscovery && ip[IPv6Size+icmpType] <= lastDiscovery
}

// IsSingleHopUDP reports whether a packet is UDP that has passed no router, as BFD is (RFC 5881).
func IsSingleHopUDP(ip []byte, etherType uint16) bool {
	if etherType == TypeIPv4 {
		return len(ip) > IPv4Size && ip[IPv4Protocol] == UDP && ip[IPv4TTL] == ndHopLimit
	}
	return etherType == TypeIPv6 && len(ip) > IPv6Size && ip[IPv6NextHeader] == UDP && ip[IPv6HopLimit] == ndHopLimit
}

// Announcement makes a request whose reply is a gratuitous ARP, or an unsolicited neighbour
// advertisement, for target.
func Announcement(target Addr) NeighborRequest {
	if target.Is4() {
		return NeighborRequest{target, target, [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}}
	}
	return NeighborRequest{target, allNodes, [6]byte{0x33, 0x33, 0, 0, 0, 1}}
}

// PutReply writes the frame that says the target is at mac, and returns its length.
func (q *NeighborRequest) PutReply(b []byte, mac [6]byte, vlan uint16) int {
	link := Ethernet{Dst: q.SenderMAC, Src: mac, VLAN: vlan}
	if q.Target.Is4() {
		q.putARP(link.Put(b, TypeARP), mac)
		return link.Size() + arpSize
	}
	ip := link.Put(b, TypeIPv6)
	message := PutIP(ip, q.Target, q.Sender, ICMPv6, ndSizeWithMAC)[:ndSizeWithMAC]
	ip[IPv6HopLimit] = ndHopLimit
	be.PutUint64(message, advertisement<<56|override<<24)
	if q.Sender != allNodes {
		message[ndFlags] |= solicited
	}
	q.Target.Put(message[ndTarget:ndSize])
	message[ndOptionType], message[ndOptionLength] = optionTargetMAC, 1
	copy(message[ndOptionMAC:], mac[:])
	SetChecksum(ip, message, ICMPv6)
	return link.Size() + IPv6Size + len(message)
}

func (q *NeighborRequest) putARP(b []byte, mac [6]byte) {
	be.PutUint64(b, arpPrefix|arpReply)
	copy(b[arpSenderMAC:], mac[:])
	q.Target.Put(b[arpSenderIP:arpTargetMAC])
	copy(b[arpTargetMAC:], q.SenderMAC[:])
	q.Sender.Put(b[arpTargetIP:arpSize])
	if q.Sender == q.Target { // an announcement is a request (RFC 5227, section 2.3)
		b[arpOperation+1] = arpRequest
		clear(b[arpTargetMAC:arpTargetIP])
	}
}
