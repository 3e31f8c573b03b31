package replay

import (
	"math"

	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	// The EtherTypes of an outer tag: 802.1ad's, and the one used before it.
	typeQinQ    = 0x88a8
	typeOldQinQ = 0x9100
	vlanMask    = 0x0fff
	// shortestFrame is what Ethernet pads to.
	shortestFrame = 60
)

// The MACs of a frame whose link has none.
var (
	madeUpSrc = [6]byte{2, 0, 0, 0, 0, 1}
	madeUpDst = [6]byte{2, 0, 0, 0, 0, 2}
)

// A frame is a captured packet on its way to being one that an Ethernet port could receive.
type frame struct {
	b []byte
	// length is that of b before it was cut. If lengthUnknown, only the IP header tells.
	length        int
	lengthUnknown bool
	// l3 is the offset of the IP header, or 0 if there is no whole one.
	l3   int
	tags tags
}

// tags are the VLAN tags of a frame. Beyond two, only their number is kept.
type tags struct {
	n            int
	outer, inner uint16
	// provider says that the outer tag is not 802.1Q's.
	provider bool
}

// load makes f the Ethernet form of a record. If the link knows no tags, the frame gets that of vlan.
func (f *frame) load(r record, h linkHeader, vlan uint16) {
	*f = frame{b: f.b[:0]}
	if h.size > len(r.data) {
		f.length = r.length
		return
	}
	if h.end != 0 {
		r.data, r.length, f.lengthUnknown = r.data[:min(h.end, len(r.data))], h.end, true
	}
	if !h.ethernet {
		e := wire.Ethernet{Dst: madeUpDst, Src: madeUpSrc}
		copy(e.Src[:], h.src)
		if !isTag(h.etherType) {
			e.VLAN = vlan
		}
		f.resize(e.Size())
		e.Put(f.b, h.etherType)
	}
	f.length = len(f.b) + r.length - h.size
	f.b = append(f.b, r.data[h.size:]...)
	f.findIP()
}

func isTag(etherType uint16) bool {
	return etherType == wire.TypeVLAN || etherType == typeQinQ || etherType == typeOldQinQ
}

func (f *frame) findIP() {
	at := wire.EthernetType
	for ; at+wire.VLANTagSize <= len(f.b) && isTag(be.Uint16(f.b[at:])); at += wire.VLANTagSize {
		switch id := be.Uint16(f.b[at+2:]) & vlanMask; f.tags.n {
		case 0:
			f.tags.outer, f.tags.provider = id, be.Uint16(f.b[at:]) != wire.TypeVLAN
		case 1:
			f.tags.inner = id
		}
		f.tags.n++
	}
	if at+2+wire.IPv4Size > len(f.b) {
		return
	}
	etherType, ip := be.Uint16(f.b[at:]), f.b[at+2:]
	if etherType == wire.TypeIPv4 && isIPv4(ip) || etherType == wire.TypeIPv6 && ip[0]>>4 == 6 && len(ip) >= wire.IPv6Size {
		f.l3 = at + 2
	}
}

// takenBy reports whether a port with this VLAN, or 0, takes a frame with these tags.
func (t tags) takenBy(vlan uint16) bool { return t.n <= 1 && !t.provider && t.outer == vlan }

func (f *frame) ip() []byte { return f.b[f.l3:] }

// resize cuts the frame, or adds zeros to it.
func (f *frame) resize(n int) {
	f.b = append(f.b, make([]byte, max(n-len(f.b), 0))...)[:n]
}

// parse reads the IP headers of a packet of n bytes, which may be more than they can state.
func (f *frame) parse(p *wire.Packet, n int) bool {
	ip, etherType := f.ip()[:n], uint16(wire.TypeIPv6)
	if isIPv4(ip) {
		etherType = wire.TypeIPv4
	}
	if p.Parse(ip, etherType) != wire.Valid {
		return false
	}
	p.IP, p.Transport = ip, ip[len(p.IP)-len(p.Transport):]
	return true
}

func isIPv4(ip []byte) bool { return ip[0]>>4 == 4 }

// statedLength is the length of a packet by its header, or 0 if an offload left that out.
func statedLength(ip []byte) int {
	if isIPv4(ip) {
		return int(be.Uint16(ip[wire.IPv4TotalLength:]))
	}
	if n := int(be.Uint16(ip[wire.IPv6PayloadLength:])); n > 0 || ip[wire.IPv6NextHeader] == noNextHeader {
		return wire.IPv6Size + n
	}
	return 0
}

const noNextHeader = 59

func stateLength(ip []byte, n int) {
	if isIPv4(ip) {
		be.PutUint16(ip[wire.IPv4TotalLength:], uint16(min(n, math.MaxUint16)))
	} else {
		be.PutUint16(ip[wire.IPv6PayloadLength:], uint16(min(n-wire.IPv6Size, math.MaxUint16)))
	}
}
