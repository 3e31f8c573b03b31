package dataplane

import (
	"math/bits"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/wire"
)

// A directory finds a service in the same few steps however many there are: a hash table gives the
// address, and the two bytes of the port index a table each.
type directory struct {
	vips  []vip // a power of two, at most a quarter full
	pages []page
	// lastID is the highest that any directory has given out. Flows keep ids, so none is reused.
	lastID uint32
}

// A vip is an address and protocol with services. A free one has no id and leads to none.
type vip struct {
	addr     wire.Addr
	id       uint32 // a flows.Key's VIP
	protocol uint8
	top      uint16 // a page of pages
}

// A page maps a byte of the port to a page or to a service's number. Page 0 is all zeroes.
type page [256]uint16

func (d *directory) vip(addr wire.Addr, protocol uint8) *vip {
	const multiplier = 0x9e3779b97f4a7c15
	hi, lo := bits.Mul64(addr.Hi*multiplier+addr.Lo, multiplier)
	for i := (hi ^ lo>>32) + uint64(protocol); ; i++ {
		if v := &d.vips[i&uint64(len(d.vips)-1)]; v.addr == addr && v.protocol == protocol || v.id == 0 {
			return v
		}
	}
}

// service is a number from 1, or 0 for none.
func (d *directory) service(v *vip, port uint16) uint16 {
	return d.pages[d.pages[v.top][port>>8]][port&0xff]
}

func newDirectory(services []config.Service, old *directory) directory {
	d := directory{vips: make([]vip, 4<<bits.Len(uint(len(services)))), pages: make([]page, 1), lastID: old.lastID}
	for i, s := range services {
		addr, protocol := wire.AddrOf(s.VIP), protocolNumber(s.Protocol)
		v := d.vip(addr, protocol)
		if v.id == 0 {
			*v = vip{addr: addr, protocol: protocol, id: d.idFor(old.vip(addr, protocol), protocol), top: d.newPage()}
		}
		d.claim(v.top, s.Port, uint16(i+1))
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

func (d *directory) newPage() uint16 {
	d.pages = append(d.pages, page{})
	return uint16(len(d.pages) - 1)
}

// claim adds at most three pages: one for each end of the range, and one for all that lies between.
func (d *directory) claim(top uint16, ports config.PortRange, service uint16) {
	var inner uint16
	for high := int(ports.First >> 8); high <= int(ports.Last>>8); high++ {
		first, last := max(int(ports.First)-high<<8, 0), min(int(ports.Last)-high<<8, 0xff)
		covered, at := first == 0 && last == 0xff, d.pages[top][high]
		if covered && inner != 0 {
			d.pages[top][high] = inner
			continue
		}
		if at == 0 {
			at = d.newPage()
			d.pages[top][high] = at
		}
		for low := first; low <= last; low++ {
			d.pages[at][low] = service
		}
		if covered {
			inner = at
		}
	}
}
