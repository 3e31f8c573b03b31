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

const slotMultiplier = 0x9e3779b97f4a7c15

// A serviceTable finds a service in constant time. A hash table maps the address and protocol to a
// vip, and the port's two bytes index its two-level table.
type serviceTable struct {
	vips *[1 << slotBits]*vip // never full: a service or a source takes at most two slots
	// lastID is the highest VIP id given out so far. Flow keys hold these ids, so none is reused.
	lastID uint32
}

// A vip is an address and protocol with services.
type vip struct {
	addr     wire.Addr
	id       uint32 // a flows.Key's VIP
	protocol uint8
	pages    [256]*portPage // by the port's high byte
}

// A portPage maps the low byte of a port to a service's number.
type portPage [256]uint16

// noVIP has no id and leads to no service. It is never written.
var noVIP = vip{pages: [256]*portPage(slices.Repeat([]*portPage{{}}, 256))}

// slot returns the address's slot and its vip, or the free slot for it and nil.
func (t *serviceTable) slot(addr wire.Addr, protocol uint8) (uint64, *vip) {
	for i := (addr.Hi*slotMultiplier + addr.Lo) * slotMultiplier >> (64 - slotBits); ; i++ {
		if v := t.vips[i%(1<<slotBits)]; v == nil || v.addr == addr && v.protocol == protocol {
			return i, v
		}
	}
}

func (t *serviceTable) vip(addr wire.Addr, protocol uint8) *vip {
	if t.vips != nil {
		if _, v := t.slot(addr, protocol); v != nil {
			return v
		}
	}
	return &noVIP
}

// service returns the number of the port's service, counted from 1, or 0 for none.
func (v *vip) service(port uint16) uint16 { return v.pages[port>>8][port&0xff] }

// key makes the flow key for a client and one of this VIP's ports.
func (v *vip) key(client wire.Addr, clientPort, port uint16) flows.Key {
	return flows.Key{Client: client, Ports: uint32(clientPort)<<16 | uint32(port), VIP: v.id}
}

func newServiceTable(services []config.Service, old *serviceTable) serviceTable {
	t := serviceTable{vips: new([1 << slotBits]*vip), lastID: old.lastID}
	for i, s := range services {
		for _, p := range s.AllProtocols() {
			addr, protocol := wire.AddrOf(s.VIP), placement.ProtocolNumber(p)
			at, v := t.slot(addr, protocol)
			if v == nil {
				v = &vip{addr: addr, protocol: protocol, id: t.idFor(old.vip(addr, protocol), protocol), pages: noVIP.pages}
				t.vips[at%(1<<slotBits)] = v
			}
			for _, ports := range s.AllPorts() {
				v.addPorts(ports, uint16(i+1))
			}
		}
	}
	return t
}

// idOf is the VIP id of a service's flows of one protocol.
func (t *serviceTable) idOf(s *config.Service, p config.Protocol) uint32 {
	return t.vip(wire.AddrOf(s.VIP), placement.ProtocolNumber(p)).id
}

func (t *serviceTable) idFor(old *vip, protocol uint8) uint32 {
	if old.id != 0 {
		return old.id
	}
	if t.lastID += 2; protocol == wire.UDP {
		return t.lastID + 1
	}
	return t.lastID
}

// addPorts maps a port range to a service. It adds at most three pages: one for each end of the
// range, and one that all the pages between them share.
func (v *vip) addPorts(ports config.PortRange, service uint16) {
	var inner *portPage
	for high := int(ports.First >> 8); high <= int(ports.Last>>8); high++ {
		first, last := max(int(ports.First)-high<<8, 0), min(int(ports.Last)-high<<8, 0xff)
		covered := first == 0 && last == 0xff
		if covered && inner != nil {
			v.pages[high] = inner
			continue
		}
		if v.pages[high] == noVIP.pages[high] {
			v.pages[high] = new(portPage)
		}
		for low := first; low <= last; low++ {
			v.pages[high][low] = service
		}
		if covered {
			inner = v.pages[high]
		}
	}
}
