package wire

// IPv6 extension headers.
const (
	hopByHop       = 0
	routing        = 43
	fragmentHeader = 44
	authentication = 51
	destination    = 60

	// maxExtensions bounds the work that one packet can cause. RFC 8200 expects at most six.
	maxExtensions = 8
)

// A Fault is why a packet cannot be read.
type Fault uint8

// The results of parsing.
const (
	Sound Fault = iota
	// Truncated packets are shorter than their headers say.
	Truncated
	// Malformed packets contradict themselves.
	Malformed
)

// A Packet is what the headers of an IP packet say.
type Packet struct {
	From, To Addr
	// IP is the packet without link padding, and Transport the part behind the IP headers.
	IP, Transport []byte
	Protocol      uint8
	// Class is the traffic class: DSCP and ECN.
	Class uint8
	// Fragment is set on every part of a fragmented datagram, and Later on all but the first.
	Fragment, Later bool
	ID              uint32
	// Start and End are where a fragment's data lies in its datagram. End is 0 on the last one.
	Start, End uint16
	// The ports and flags are set by ParseTransport.
	FromPort, ToPort uint16
	Flags            uint8
}

// Parse reads the IP headers of a packet with this EtherType.
func (p *Packet) Parse(b []byte, etherType uint16) Fault {
	return p.parse(b, etherType == TypeIPv4, false)
}

// parse takes a quoted packet to be as long as what is there.
func (p *Packet) parse(b []byte, is4, quoted bool) Fault {
	*p = Packet{}
	if is4 {
		return p.parse4(b, quoted)
	}
	return p.parse6(b, quoted)
}

func (p *Packet) parse4(b []byte, quoted bool) Fault {
	if len(b) < IPv4Size {
		return Truncated
	}
	header, length := int(b[0]&15)*4, int(be.Uint16(b[2:]))
	if quoted {
		length = min(length, len(b))
	}
	if b[0]>>4 != 4 || header < IPv4Size || length < header {
		return Malformed
	}
	p.From, p.To, p.Protocol, p.Class = Addr4(b[12:]), Addr4(b[16:]), b[9], b[1]
	if length > len(b) {
		return Truncated
	}
	p.IP, p.Transport = b[:length], b[header:length]
	fragment := be.Uint16(b[6:])
	p.ID = uint32(be.Uint16(b[4:]))
	p.Fragment, p.Later = fragment&(MoreFragments|OffsetMask) != 0, fragment&OffsetMask != 0
	if int(fragment&OffsetMask)*8+length > 0xffff {
		return Malformed
	}
	p.locate(fragment&OffsetMask*8, length-header, fragment&MoreFragments != 0)
	return Sound
}

func (p *Packet) locate(start uint16, size int, more bool) {
	if p.Start = start; more {
		p.End = start + uint16(size)
	}
}

func (p *Packet) parse6(b []byte, quoted bool) Fault {
	if len(b) < IPv6Size {
		return Truncated
	}
	p.From, p.To, p.Protocol, p.Class = Addr6(b[8:]), Addr6(b[24:]), b[6], uint8(be.Uint16(b)>>4)
	// Mapped addresses would pass for IPv4, and have no place on the wire.
	if b[0]>>4 != 6 || p.From.Is4() || p.To.Is4() {
		return Malformed
	}
	length := IPv6Size + int(be.Uint16(b[4:]))
	if quoted {
		length = min(length, len(b))
	}
	if length > len(b) {
		return Truncated
	}
	p.IP, p.Transport = b[:length], b[IPv6Size:length]
	return p.skipExtensions()
}

func (p *Packet) skipExtensions() Fault {
	for seen := 0; !p.Later && IsExtension(p.Protocol); seen++ {
		b := p.Transport
		if len(b) < 8 {
			return Truncated
		}
		size := 8 + int(b[1])*8
		switch p.Protocol {
		case authentication:
			size = 8 + int(b[1])*4
		case fragmentHeader:
			field := be.Uint16(b[2:])
			// A second header could make a fragment pass for a whole packet.
			if p.Fragment || int(field&0xfff8)+len(b)-8 > 0xffff {
				return Malformed
			}
			size, p.ID, p.Fragment, p.Later = 8, be.Uint32(b[4:]), field&0xfff9 != 0, field&0xfff8 != 0
			p.locate(field&0xfff8, len(b)-8, field&1 != 0)
		}
		if seen == maxExtensions {
			return Malformed
		}
		if size > len(b) {
			return Truncated
		}
		p.Protocol, p.Transport = b[0], b[size:]
	}
	return Sound
}

// IsExtension reports whether an IPv6 next-header value names an extension header.
func IsExtension(protocol uint8) bool {
	switch protocol {
	case hopByHop, routing, fragmentHeader, authentication, destination:
		return true
	}
	return false
}

// HasPorts reports whether the packet starts a TCP or UDP message.
func (p *Packet) HasPorts() bool { return !p.Later && (p.Protocol == TCP || p.Protocol == UDP) }

// ParseTransport reads the header of a packet that HasPorts.
func (p *Packet) ParseTransport() Fault {
	b, least := p.Transport, UDPSize
	if p.Protocol == TCP {
		least = TCPSize
	}
	if len(b) < least {
		return Truncated
	}
	p.FromPort, p.ToPort = be.Uint16(b), be.Uint16(b[2:])
	claimed := int(be.Uint16(b[4:]))
	if p.Protocol == TCP {
		claimed, p.Flags = int(b[12]>>4)*4, b[13]
	}
	switch {
	case claimed < least:
		return Malformed
	case claimed > len(b) && !p.Fragment:
		return Truncated
	}
	return Sound
}

// MayFragment reports whether a router may split the packet.
func (p *Packet) MayFragment() bool { return p.To.Is4() && be.Uint16(p.IP[6:])&DontFragment == 0 }
