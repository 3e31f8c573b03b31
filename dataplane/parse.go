package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// parse adds to the burst each packet that is for a service, and handles the others in the slow path.
func (l *lcore) parse(mbufs []*nic.Mbuf) {
	for len(mbufs) > 0 {
		if mbufs = mbufs[l.parseFastPath(mbufs):]; len(mbufs) > 0 {
			l.parseSlowPath(mbufs[0])
			mbufs = mbufs[1:]
		}
	}
}

const (
	// fastPathSize reaches the end of a TCP header in IPv6.
	fastPathSize = wire.EthernetSize + wire.IPv6Size + wire.TCPSize
	// fragmentBits masks IPv4's more-fragments flag and offset. It is little-endian to save a byte swap.
	fragmentBits = 0xff3f
	// l3 is the offset of the IP header in an untagged frame.
	l3 = wire.EthernetSize
)

// parsePortable is parseFastPath in Go. It handles nearly all packets: valid TCP or UDP for a service, without IP options,
// extension headers or fragmentation. It treats them exactly as parseSlowPath would. It stops at the
// first other packet and returns how many it took.
//
// It may read past the end of a short frame, but stays inside the buffer. The length checks then
// reject that frame.
func (l *lcore) parsePortable(mbufs []*nic.Mbuf) int {
	be, le := binary.BigEndian, binary.LittleEndian
	port, services := l.view.ports[l.port].linkFilter, l.view.tables.services
	n := uint(l.burst.N)
	_ = services.vips[0] // one nil check for the loop
	for _, m := range mbufs {
		if n >= flows.BurstSize || m.PktLen != uint32(m.DataLen) || m.Flags&nic.RxVLANStripped != 0 || !m.HasWindow(m.DataOff) {
			break
		}
		window := m.Window(m.DataOff)
		if le.Uint64(window[:])&port.macMask != port.macWord {
			break
		}
		b, link := (*[fastPathSize]byte)(window[:]), uint16(wire.EthernetSize)
		if port.tag != 0 {
			if be.Uint32(window[wire.VLANTag:])&tagMask != port.tag {
				break
			}
			b, link = (*[fastPathSize]byte)(window[wire.VLANTagSize:]), link+wire.VLANTagSize
		}
		key, f := &l.burst.Keys[n], &l.frames[n]
		f.mbuf, f.start = m, m.DataOff+link
		room := int(m.DataLen) - int(link)

		var transport *[wire.TCPSize]byte
		var size int // of the transport header and its payload
		var vip *vip
		// One load covers the EtherType and the first two bytes of the IP header.
		if head := be.Uint32(b[wire.EthernetType:]); head>>8 == wire.TypeIPv4<<8|wire.IPv4NoOptions {
			length := int(be.Uint16(b[l3+wire.IPv4TotalLength:]))
			if length > room || le.Uint16(b[l3+wire.IPv4Fragment:])&fragmentBits != 0 {
				break
			}
			f.length, f.trafficClass, key.Client = uint16(length), b[l3+wire.IPv4TOS], wire.Addr4(b[l3+wire.IPv4Src:])
			transport, size = (*[wire.TCPSize]byte)(b[l3+wire.IPv4Size:]), length-wire.IPv4Size
			_, vip = services.slot(wire.Addr4(b[l3+wire.IPv4Dst:]), b[l3+wire.IPv4Protocol])
		} else if head>>12 == wire.TypeIPv6<<4|6 {
			src, dst := wire.Addr6(b[l3+wire.IPv6Src:]), wire.Addr6(b[l3+wire.IPv6Dst:])
			if size = int(be.Uint16(b[l3+wire.IPv6PayloadLength:])); size+wire.IPv6Size > room || src.Hi == 0 || dst.Hi == 0 {
				break
			}
			f.length, f.trafficClass, key.Client = uint16(size+wire.IPv6Size), uint8(head>>4), src
			transport = (*[wire.TCPSize]byte)(b[l3+wire.IPv6Size:])
			_, vip = services.slot(dst, b[l3+wire.IPv6NextHeader])
		} else {
			break
		}

		if vip == nil {
			break
		}
		service := vip.pages[transport[wire.DstPort]][transport[wire.DstPort+1]]
		if service == 0 {
			break
		}
		if vip.protocol == wire.TCP {
			if header := int(transport[wire.TCPDataOffset]>>4) * 4; header < wire.TCPSize || header > size {
				break
			}
			l.burst.Events[n] = flows.Event(transport[wire.TCPFlags]) & flows.OfTCP
		} else {
			if length := int(be.Uint16(transport[wire.UDPLength:])); length < wire.UDPSize || length > size {
				break
			}
			l.burst.Events[n] = 0
		}
		key.Ports, key.VIP = be.Uint32(transport[:]), vip.id
		l.burst.Services[n] = service
		n++
	}
	taken := int(n) - l.burst.N
	l.burst.N = int(n)
	return taken
}
