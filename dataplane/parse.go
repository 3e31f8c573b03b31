package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// parse adds to the burst each packet that is for a service, and disposes of the others.
func (l *lcore) parse(mbufs []*nic.Mbuf) {
	for len(mbufs) > 0 {
		if mbufs = mbufs[l.parsePlain(mbufs):]; len(mbufs) > 0 {
			l.classify(mbufs[0])
			mbufs = mbufs[1:]
		}
	}
}

const (
	// plainSize reaches the end of a TCP header in IPv6.
	plainSize = wire.EthernetSize + wire.IPv6Size + wire.TCPSize
	// fragmentBits is the flag and the offset, little-endian to spare a swap.
	fragmentBits = 0xff3f
)

// parsePlain is the short way for nearly all packets: sound TCP or UDP for a service, with no IP
// options, extensions or fragments. It stops at the first other one and returns how many it took.
// For those it does exactly what classify would.
//
// It may read past the end of a short frame, but not of its buffer, and the lengths then refuse it.
func (l *lcore) parsePlain(mbufs []*nic.Mbuf) int {
	be, le := binary.BigEndian, binary.LittleEndian
	port, services := l.view.ports[l.port].filter, l.view.layout.directory
	n := uint(l.burst.N)
	_ = services.vips[0] // one nil check for the loop
	for _, m := range mbufs {
		if n >= flows.BurstSize || m.PktLen != uint32(m.DataLen) || m.Flags&nic.RxVLANStripped != 0 || !m.HasWindow(m.DataOff) {
			break
		}
		whole := m.Window(m.DataOff)
		if le.Uint64(whole[:])&port.macMask != port.macWord {
			break
		}
		b, link := (*[plainSize]byte)(whole[:]), uint16(wire.EthernetSize)
		if port.tag != 0 {
			if be.Uint32(whole[12:])&tagMask != port.tag {
				break
			}
			b, link = (*[plainSize]byte)(whole[wire.TagSize:]), link+wire.TagSize
		}
		key, f := &l.burst.Keys[n], &l.frames[n]
		f.mbuf, f.start = m, m.DataOff+link
		room := int(m.DataLen) - int(link)

		var transport *[wire.TCPSize]byte
		var size int // of the transport header and its payload
		var vip *vip
		if head := be.Uint32(b[12:]); head>>8 == wire.TypeIPv4<<8|0x45 {
			length := int(be.Uint16(b[16:]))
			if length > room || le.Uint16(b[20:])&fragmentBits != 0 {
				break
			}
			f.length, f.class, key.Client = uint16(length), b[15], wire.Addr4(b[26:])
			transport, size = (*[wire.TCPSize]byte)(b[34:]), length-wire.IPv4Size
			_, vip = services.slot(wire.Addr4(b[30:]), b[23])
		} else if head>>12 == wire.TypeIPv6<<4|6 {
			from, to := wire.Addr6(b[22:]), wire.Addr6(b[38:])
			if size = int(be.Uint16(b[18:])); size+wire.IPv6Size > room || from.Hi == 0 || to.Hi == 0 {
				break
			}
			f.length, f.class, key.Client = uint16(size+wire.IPv6Size), uint8(head>>4), from
			transport = (*[wire.TCPSize]byte)(b[54:])
			_, vip = services.slot(to, b[20])
		} else {
			break
		}

		if vip == nil {
			break
		}
		service := vip.pages[transport[2]][transport[3]]
		if service == 0 {
			break
		}
		if vip.protocol == wire.TCP {
			if header := int(transport[12]>>4) * 4; header < wire.TCPSize || header > size {
				break
			}
			l.burst.Events[n] = flows.Event(transport[13]) & flows.OfTCP
		} else {
			if length := int(be.Uint16(transport[4:])); length < wire.UDPSize || length > size {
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
