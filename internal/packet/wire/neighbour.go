package wire

const (
	arpSize    = 28
	arpRequest = 1
	arpReply   = 2
	// arpPrefix says Ethernet and IPv4, with their address lengths, in front of the operation.
	arpPrefix = 0x0001_0800_06_04 << 16

	// The ICMPv6 types from router solicitation to redirect.
	firstDiscovery, lastDiscovery = 133, 137

	solicitation  = 135
	advertisement = 136
	solicited     = 0x40
	override      = 0x20
	ndSize        = 24
	ndHopLimit    = 255
	targetMAC     = 2 // an option
)

var allNodes = Addr{0xff02 << 48, 1}

// A Question asks for Target's MAC, by ARP (RFC 826) or neighbour discovery (RFC 4861).
type Question struct {
	Target, Asker Addr
	// AskerMAC is where the answer goes.
	AskerMAC [6]byte
}

// ParseARP reads an ARP request. Another host's announcement is not a question.
func ParseARP(b []byte) (Question, bool) {
	if len(b) < arpSize || be.Uint64(b) != arpPrefix|arpRequest {
		return Question{}, false
	}
	q := Question{Target: Addr4(b[24:]), Asker: Addr4(b[14:]), AskerMAC: [6]byte(b[8:])}
	return q, q.Target != q.Asker
}

// Solicitation reads a neighbour solicitation that came from this MAC.
func (p *Packet) Solicitation(from [6]byte) (Question, bool) {
	b := p.Transport
	if p.Protocol != ICMPv6 || !p.IsICMP() || len(b) < ndSize || be.Uint16(b) != solicitation<<8 ||
		p.IP[7] != ndHopLimit || !Sealed(p.IP, b, ICMPv6) {
		return Question{}, false
	}
	q := Question{Target: Addr6(b[8:]), Asker: p.From, AskerMAC: from}
	if p.From == (Addr{}) { // duplicate address detection
		return Announcement(q.Target), !q.Target.Is4()
	}
	return q, !q.Target.Is4() && p.Answerable()
}

// IsDiscovery reports whether an IPv6 packet looks like neighbour discovery, which no router forwards.
func IsDiscovery(ip []byte) bool {
	return len(ip) > IPv6Size && ip[6] == ICMPv6 && ip[7] == ndHopLimit &&
		ip[IPv6Size] >= firstDiscovery && ip[IPv6Size] <= lastDiscovery
}

// Announcement is the question whose answer tells the whole link about target.
func Announcement(target Addr) Question {
	if target.Is4() {
		return Question{target, target, [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}}
	}
	return Question{target, allNodes, [6]byte{0x33, 0x33, 0, 0, 0, 1}}
}

// PutAnswer writes the frame that says the target is at mac, and returns its length.
func (q *Question) PutAnswer(b []byte, mac [6]byte, vlan uint16) int {
	link := Link{To: q.AskerMAC, From: mac, VLAN: vlan}
	if q.Target.Is4() {
		q.putARP(link.Put(b, TypeARP), mac)
		return link.Size() + arpSize
	}
	ip := link.Put(b, TypeIPv6)
	message := PutIP(ip, q.Target, q.Asker, ICMPv6, ndSize+8)[:ndSize+8]
	ip[7] = ndHopLimit
	be.PutUint64(message, advertisement<<56|override<<24)
	if q.Asker != allNodes {
		message[4] |= solicited
	}
	q.Target.Put(message[8:24])
	message[24], message[25] = targetMAC, 1
	copy(message[26:], mac[:])
	Seal(ip, message, ICMPv6)
	return link.Size() + IPv6Size + len(message)
}

func (q *Question) putARP(b []byte, mac [6]byte) {
	be.PutUint64(b, arpPrefix|arpReply)
	copy(b[8:], mac[:])
	q.Target.Put(b[14:18])
	copy(b[18:], q.AskerMAC[:])
	q.Asker.Put(b[24:28])
	if q.Asker == q.Target { // an announcement is a request (RFC 5227, section 2.3)
		b[7] = arpRequest
		clear(b[18:24])
	}
}
