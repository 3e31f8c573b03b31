package dataplane

import (
	"encoding/binary"

	"github.com/weir-lb/weir/internal/flows"
	"github.com/weir-lb/weir/internal/nic"
	"github.com/weir-lb/weir/internal/wire"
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

// plainSize is the shortest frame that parsePlain reads: UDP in IPv4.
const plainSize = wire.EthernetSize + wire.IPv4Size + wire.UDPSize

// parsePlain is the short way for nearly all packets: sound TCP or UDP for a service, with no IP
// options, extensions or fragments. It stops at the first other one and returns how many it took.
// For those it does exactly what classify would.
func (l *lcore) parsePlain(mbufs []*nic.Mbuf) int {
	be := binary.BigEndian
	port, services, burst := &l.view.ports[l.port], &l.view.layout.directory, &l.burst
	first := burst.N
	n := first
	for _, m := range mbufs {
		b, start := m.Bytes(), m.DataOff+wire.EthernetSize
		if uint(n) >= flows.BurstSize || len(b) < plainSize || m.PktLen != uint32(len(b)) ||
			m.Flags&nic.RxVLANStripped != 0 || binary.LittleEndian.Uint64(b)&port.macMask != port.macWord {
			break
		}
		if port.tag != 0 {
			if len(b) < plainSize+wire.TagSize || be.Uint32(b[12:])&tagMask != port.tag {
				break
			}
			b, start = b[wire.TagSize:], start+wire.TagSize
		}

		var from, to wire.Addr
		var transport []byte
		var protocol, class uint8
		var length int
		if head := be.Uint32(b[12:]); head>>8 == wire.TypeIPv4<<8|0x45 {
			length = int(be.Uint16(b[16:]))
			if be.Uint16(b[20:])&(wire.MoreFragments|wire.OffsetMask) != 0 ||
				length < wire.IPv4Size+wire.UDPSize || 14+length > len(b) {
				break
			}
			from, to, protocol, class = wire.Addr4(b[26:]), wire.Addr4(b[30:]), b[23], uint8(head)
			transport = b[34 : 14+length]
		} else if head>>12 == wire.TypeIPv6<<4|6 && len(b) >= 62 {
			length = wire.IPv6Size + int(be.Uint16(b[18:]))
			from, to, protocol, class = wire.Addr6(b[22:]), wire.Addr6(b[38:]), b[20], uint8(head>>4)
			if 14+length > len(b) || from.Hi == 0 || to.Hi == 0 {
				break
			}
			transport = b[54 : 14+length]
		} else {
			break
		}

		var event flows.Event
		if protocol == wire.TCP {
			if len(transport) < wire.TCPSize || transport[12] < 5<<4 || int(transport[12]>>4)*4 > len(transport) {
				break
			}
			event = flows.Event(transport[13]) & flows.OfTCP
		} else if len(transport) < wire.UDPSize || uint(be.Uint16(transport[4:]))-wire.UDPSize > uint(len(transport)-wire.UDPSize) {
			break
		}
		ports := be.Uint32(transport)
		vip := services.vip(to, protocol)
		service := services.service(vip, uint16(ports))
		if service == 0 {
			break
		}
		key, f := &burst.Keys[n], &l.frames[n]
		key.Client, key.Ports, key.VIP = from, ports, vip.id
		burst.Services[n], burst.Events[n] = service, event
		f.mbuf, f.start, f.length, f.class = m, start, uint16(length), class
		n++
	}
	burst.N = n
	return n - first
}
