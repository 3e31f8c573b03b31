package dataplane

import (
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// slotBits gives four slots for each service that a config may have.
const slotBits = 14

// A directory finds a service in the same few steps however many there are: a hash table gives the
// address, and the two bytes of the port index a table each.
type directory struct {
	vips *[1 << slotBits]*vip // at most a quarter full
	// lastID is the highest that any directory has given out. Flows keep ids, so none is reused.
	lastID uint32
}

// A vip is an address and protocol with services.
type vip struct {
	addr     wire.Addr
	id       uint32 // a flows.Key's VIP
	protocol uint8
	pages    [256]*page // by the port's high byte
}

// A page maps the low byte of a port to a service's number.
type page [256]uint16

// noVIP has no id and leads to no service. It is never written.
var noVIP = vip{pages: [256]*page(slices.Repeat([]*page{{}}, 256))}

// slot is where the address is, or else the free one where it would be.
func (d *directory) slot(addr wire.Addr, protocol uint8) (uint64, *vip) {
	const multiplier = 0x9e3779b97f4a7c15
	for i := (addr.Hi*multiplier + addr.Lo) * multiplier >> (64 - slotBits); ; i++ {
		if v := d.vips[i%(1<<slotBits)]; v == nil || v.addr == addr && v.protocol == protocol {
			return i, v
		}
	}
}

func (d *directory) vip(addr wire.Addr, protocol uint8) *vip {
	if d.vips != nil {
		if _, v := d.slot(addr, protocol); v != nil {
			return v
		}
	}
	return &noVIP
}

// service is a number from 1, or 0 for none.
func (v *vip) service(port uint16) uint16 { return v.pages[port>>8][port&0xff] }

// key is that of a client's flow to one of this address's ports.
func (v *vip) key(client wire.Addr, clientPort, port uint16) flows.Key {
	return flows.Key{Client: client, Ports: uint32(clientPort)<<16 | uint32(port), VIP: v.id}
}

func newDirectory(services []config.Service, old *directory) directory {
	d := directory{vips: new([1 << slotBits]*vip), lastID: old.lastID}
	for i, s := range services {
		addr, protocol := wire.AddrOf(s.VIP), placement.ProtocolNumber(s.Protocol)
		at, v := d.slot(addr, protocol)
		if v == nil {
			v = &vip{addr: addr, protocol: protocol, id: d.idFor(old.vip(addr, protocol), protocol), pages: noVIP.pages}
			d.vips[at%(1<<slotBits)] = v
		}
		v.claim(s.Port, uint16(i+1))
	}
	return d
}

func (d *directory) idFor(old *vip, protocol uint8) uint32 {
	if old.id != 0 {
		return old.id
	}
	if d.lastID += 2; protocol == wire.UDP {
		return d.lastID + 1
	}
	return d.lastID
}

// claim adds at most three pages: one for each end of the range, and one for all that lies between.
func (v *vip) claim(ports config.PortRange, service uint16) {
	var inner *page
	for high := int(ports.First >> 8); high <= int(ports.Last>>8); high++ {
		first, last := max(int(ports.First)-high<<8, 0), min(int(ports.Last)-high<<8, 0xff)
		covered := first == 0 && last == 0xff
		if covered && inner != nil {
			v.pages[high] = inner
			continue
		}
		if v.pages[high] == noVIP.pages[high] {
			v.pages[high] = new(page)
		}
		for low := first; low <= last; low++ {
			v.pages[high][low] = service
		}
		if covered {
			inner = v.pages[high]
		}
	}
}
