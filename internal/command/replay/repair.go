package replay

import (
	"math"
	"slices"

	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// longestMerge is above what Linux merges with BIG TCP.
const longestMerge = 1 << 20

// A repair is what was done to a frame.
type repair struct {
	// valid says that the frame now holds packet.
	valid  bool
	packet wire.Packet
	// filled says that the end of the packet was missing, and merged that an offload made it of several.
	filled, merged bool
}

// repair undoes what capturing did to an IP packet: it fills up a cut one, and completes the headers of
// a merged one. A frame that needs neither, or is beyond repair, stays as it is.
func (f *frame) repair(mtu int) (r repair) {
	if f.l3 == 0 {
		return r
	}
	n := statedLength(f.ip())
	if n == 0 {
		return f.repairUnstated()
	}
	had := len(f.b)
	if f.l3+n > f.length && !f.lengthUnknown {
		return r
	}
	p := &r.packet
	if r.filled = f.l3+n > had; r.filled {
		f.resize(f.l3 + n)
	}
	if !f.parse(p, n) || r.filled && !fill(p, f.l3+n-had) {
		f.b = f.b[:had]
		return repair{}
	}
	r.valid = true
	if r.merged = n > mtu && isMerged(p); r.merged {
		complete(p)
	}
	return r
}

// repairUnstated handles the length 0 of TSO and BIG TCP.
func (f *frame) repairUnstated() (r repair) {
	if f.length <= shortestFrame || f.length > longestMerge {
		return r
	}
	whole := frame{b: slices.Clone(f.b), length: f.length, l3: f.l3, tags: f.tags}
	whole.removeJumboOption()
	n, missing, p := whole.length-f.l3, whole.length-len(whole.b), &r.packet
	whole.resize(whole.length)
	stateLength(whole.ip(), n)
	if !whole.parse(p, n) || !p.HasPorts() || p.Fragment || missing > 0 && !fill(p, missing) {
		return repair{}
	}
	if p.Protocol == wire.UDP && len(p.Transport) >= wire.UDPSize {
		stateUDPLength(p)
	}
	if p.ParseTransport() != wire.Valid {
		return repair{}
	}
	complete(p)
	*f, r.valid, r.filled, r.merged = whole, true, missing > 0, true
	return r
}

// removeJumboOption takes out the hop-by-hop header in which BIG TCP keeps an IPv6 packet's length (RFC 2675).
func (f *frame) removeJumboOption() {
	const size, jumbo = 8, "\x00\xc2\x04"
	ip := f.ip()
	if isIPv4(ip) || ip[wire.IPv6NextHeader] != 0 || len(ip) < wire.IPv6Size+size || string(ip[wire.IPv6Size+1:][:3]) != jumbo {
		return
	}
	ip[wire.IPv6NextHeader] = ip[wire.IPv6Size]
	f.b = slices.Delete(f.b, f.l3+wire.IPv6Size, f.l3+wire.IPv6Size+size)
	f.length -= size
}

// fill makes a valid packet of one whose last bytes are zeros in place of the real ones. It reports
// false if too much is missing to tell the packet's flow.
func fill(p *wire.Packet, missing int) bool {
	const portsSize = 4
	t, kept, header := p.Transport, len(p.Transport)-missing, wire.UDPSize // ICMP's is as long
	switch {
	case kept < 0, p.HasPorts() && kept < portsSize:
		return false
	case !p.HasPorts():
		if p.Protocol != wire.ICMP && p.Protocol != wire.ICMPv6 {
			return true
		}
	case p.Protocol == wire.TCP && len(t) >= wire.TCPSize:
		if kept <= wire.TCPDataOffset {
			t[wire.TCPDataOffset] = wire.TCPSize / 4 << 4
		}
		if kept <= wire.TCPFlags {
			t[wire.TCPFlags] = wire.ACK // most segments are plain ones
		}
		header = max(int(t[wire.TCPDataOffset]>>4)*4, wire.TCPSize)
	case p.Protocol == wire.TCP:
		header = wire.TCPSize
	case len(t) >= wire.UDPSize && kept < wire.UDPChecksum:
		stateUDPLength(p)
	}
	if !p.Fragment && header <= len(t) {
		balanceChecksum(p, max(header, kept+kept%2))
	}
	return true
}

// balanceChecksum makes the checksum valid by setting the missing word at this offset, so that the
// captured bytes stay as they were. weir verifies some packets before it answers or edits them.
func balanceChecksum(p *wire.Packet, offset int) {
	if offset+2 > len(p.Transport) {
		wire.SetChecksum(p.IP, p.Transport, p.Protocol)
		return
	}
	be.PutUint16(p.Transport[offset:], ^wire.TransportSum(p.IP, p.Transport, p.Protocol))
}

func stateUDPLength(p *wire.Packet) {
	be.PutUint16(p.Transport[wire.UDPLength:], uint16(min(len(p.Transport), math.MaxUint16)))
}

// isMerged judges a packet that is longer than the MTU, as the dataplane will.
func isMerged(p *wire.Packet) bool {
	if !p.HasPorts() || p.Fragment || p.ParseTransport() != wire.Valid {
		return false
	}
	return p.Protocol == wire.TCP || !p.MayFragment() || wire.ChecksumPartial(p.IP, p.Transport, wire.UDP)
}

// complete sets the checksums that a merged packet leaves to the NIC. A partial one of UDP stays,
// because it tells merged datagrams from a single long one.
func complete(p *wire.Packet) {
	if p.Dst.Is4() {
		wire.SetIPv4Checksum(p.IP)
	}
	if p.Protocol == wire.TCP {
		wire.SetChecksum(p.IP, p.Transport, wire.TCP)
	}
}

// pieces yields a merged frame in parts that each fit an mbuf. They are about equal, so that the
// dataplane still sees each as merged.
func (f *frame) pieces(p *wire.Packet) func(func([]byte) bool) {
	return func(yield func([]byte) bool) {
		const most = dpdk.MaxFrame / 2
		put, headers := p.PutDatagram, len(p.IP)-len(p.Transport)+wire.UDPSize
		if p.Protocol == wire.TCP {
			put, headers = p.PutSegment, p.TCPHeadersSize()
		}
		payload := len(p.IP) - headers
		parts := payload/most + 1
		b := make([]byte, f.l3+headers+payload/parts+1)
		copy(b, f.b[:f.l3])
		for offset := 0; ; {
			n, next := put(b[f.l3:], offset)
			if offset = next; !yield(b[:f.l3+n]) || offset == 0 {
				return
			}
		}
	}
}
