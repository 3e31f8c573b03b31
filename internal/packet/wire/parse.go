package wire

// IPv6 extension headers.
const (
	hopByHop           = 0
	routing            = 43
	fragmentHeader     = 44
	authentication     = 51
	destinationOptions = 60

	// maxExtensions bounds the work that one packet can cause. RFC 8200 expects at most six.
	maxExtensions = 8
)

// A ParseResult says whether a packet is valid, and if not, why.
type ParseResult uint8

// The results of parsing.
const (
	Valid ParseResult = iota
	// Truncated packets are shorter than their headers say.
	Truncated
	// Malformed packets contradict themselves.
	Malformed
)

// A Packet is what the headers of an IP packet say.
type Packet struct {
	Src, Dst Addr
	// IP is the packet without link padding, and Transport the part behind the IP headers.
	IP, Transport []byte
	Protocol      uint8
	// TrafficClass is the DSCP and ECN bits, which IPv4 calls TOS.
	TrafficClass uint8
	// Fragment is set on every fragment of a datagram, and NonFirst on all but the first.
	Fragment, NonFirst bool
	ID                 uint32
	// FragmentStart and FragmentEnd are byte offsets into the datagram. FragmentEnd is 0 in the last fragment.
	FragmentStart, FragmentEnd uint16
	// The ports and flags are set by ParseTransport.
	SrcPort, DstPort uint16
	Flags            uint8
}

// Parse reads the IP headers of a packet with this EtherType.
func (p *Packet) Parse(b []byte, etherType uint16) ParseResult {
	return p.parse(b, etherType == TypeIPv4, false)
}

// parse accepts a truncated packet if quoted is set, because an ICMP error quotes only the start of one.
func (p *Packet) parse(b []byte, is4, quoted bool) ParseResult {
	*p = Packet{}
	if is4 {
		return p.parse4(b, quoted)
	}
	return p.parse6(b, quoted)
}

func (p *Packet) parse4(b []byte, quoted bool) ParseResult {
	if len(b) < IPv4Size {
		return Truncated
	}
	header, length := int(b[IPv4VersionIHL]&15)*4, int(be.Uint16(b[IPv4TotalLength:]))
	if quoted {
		length = min(length, len(b))
	}
	if b[IPv4VersionIHL]>>4 != 4 || header < IPv4Size || length < header {
		return Malformed
	}
	p.Src, p.Dst, p.Protocol, p.TrafficClass = Addr4(b[IPv4Src:]), Addr4(b[IPv4Dst:]), b[IPv4Protocol], b[IPv4TOS]
	if length > len(b) {
		return Truncated
	}
	p.IP, p.Transport = b[:length], b[header:length]
	fragment := be.Uint16(b[IPv4Fragment:])
	p.ID = uint32(be.Uint16(b[IPv4ID:]))
	p.Fragment, p.NonFirst = fragment&(MoreFragments|FragmentOffsetMask) != 0, fragment&FragmentOffsetMask != 0
	if int(fragment&FragmentOffsetMask)*8+length > 0xffff {
		return Malformed
	}
	p.setFragmentRange(fragment&FragmentOffsetMask*8, length-header, fragment&MoreFragments != 0)
	return Valid
}

func (p *Packet) setFragmentRange(start uint16, size int, more bool) {
	if p.FragmentStart = start; more {
		p.FragmentEnd = start + uint16(size)
	}
}

func (p *Packet) parse6(b []byte, quoted bool) ParseResult {
	if len(b) < IPv6Size {
		return Truncated
	}
	p.Src, p.Dst, p.Protocol, p.TrafficClass = Addr6(b[IPv6Src:]), Addr6(b[IPv6Dst:]), b[IPv6NextHeader], uint8(be.Uint16(b)>>4)
	// Mapped addresses would pass for IPv4, and have no place on the wire.
	if b[0]>>4 != 6 || p.Src.Is4() || p.Dst.Is4() {
		return Malformed
	}
	length := IPv6Size + int(be.Uint16(b[IPv6PayloadLength:]))
	if quoted {
		length = min(length, len(b))
	}
	if length > len(b) {
		return Truncated
	}
	p.IP, p.Transport = b[:length], b[IPv6Size:length]
	return p.skipExtensions()
}

func (p *Packet) skipExtensions() ParseResult {
	for seen := 0; !p.NonFirst && IsExtension(p.Protocol); seen++ {
		b := p.Transport
		if len(b) < extensionMinSize {
			return Truncated
		}
		size := extensionMinSize + int(b[extensionLength])*8
		switch p.Protocol {
		case authentication:
			size = extensionMinSize + int(b[extensionLength])*4
		case fragmentHeader:
			field := be.Uint16(b[fragment6Offset:])
			// A second header could make a fragment pass for a whole packet.
			if p.Fragment || int(field&fragment6OffsetMask)+len(b)-fragment6Size > 0xffff {
				return Malformed
			}
			size, p.ID = fragment6Size, be.Uint32(b[fragment6ID:])
			p.Fragment, p.NonFirst = field&(fragment6OffsetMask|fragment6More) != 0, field&fragment6OffsetMask != 0
			p.setFragmentRange(field&fragment6OffsetMask, len(b)-fragment6Size, field&fragment6More != 0)
		}
		if seen == maxExtensions {
			return Malformed
		}
		if size > len(b) {
			return Truncated
		}
		p.Protocol, p.Transport = b[extensionNextHeader], b[size:]
	}
	return Valid
}

// IsExtension reports whether an IPv6 next-header value names an extension header.
func IsExtension(protocol uint8) bool {
	switch protocol {
	case hopByHop, routing, fragmentHeader, authentication, destinationOptions:
		return true
	}
	return false
}

// HasPorts reports whether the packet starts a TCP or UDP message.
func (p *Packet) HasPorts() bool { return !p.NonFirst && (p.Protocol == TCP || p.Protocol == UDP) }

// ParseTransport reads the header of a packet that HasPorts.
func (p *Packet) ParseTransport() ParseResult {
	b, minSize := p.Transport, UDPSize
	if p.Protocol == TCP {
		minSize = TCPSize
	}
	if len(b) < minSize {
		return Truncated
	}
	p.SrcPort, p.DstPort = be.Uint16(b[SrcPort:]), be.Uint16(b[DstPort:])
	declared := int(be.Uint16(b[UDPLength:]))
	if p.Protocol == TCP {
		declared, p.Flags = int(b[TCPDataOffset]>>4)*4, b[TCPFlags]
	}
	switch {
	case declared < minSize:
		return Malformed
	case declared > len(b) && !p.Fragment:
		return Truncated
	}
	return Valid
}

// MayFragment reports whether a router may fragment the packet.
func (p *Packet) MayFragment() bool {
	return p.Dst.Is4() && be.Uint16(p.IP[IPv4Fragment:])&DontFragment == 0
}
