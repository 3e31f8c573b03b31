package dataplane

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"unsafe"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

var unreachable = map[dropReason]error{
	dropNoRoute:    errors.New("no port that is up has a route to the backend, which for dsr must be on the link"),
	dropNoNeighbor: errors.New("the backend or its gateway answers no ARP or neighbour discovery"),
	dropNoSource:   errors.New("the port has no address of the backend's IP version for the tunnel; add one"),
}

// probeRooms holds stand-ins for an mbuf's buffer.
var probeRooms = sync.Pool{New: func() any { return new([1 << 16]byte) }}

func (d *engine) ProbePath(c *backends.Check, flow uint64) (handle.ProbePath, error) {
	v := d.view.Load()
	id, known := v.tables.probed[c]
	if !known {
		return handle.ProbePath{}, handle.ErrNoCheck
	}
	adj, service := v.adjacencies[v.path(id, flow)], v.tables.members[id].service
	p := handle.ProbePath{Forward: service.Forward, Target: c.Target, Port: int(adj.port), MTU: int(adj.mtu)}
	if !service.Forward.Translates() {
		p.Target = netip.AddrPortFrom(service.VIP, c.Target.Port())
	}
	if adj.drop != noDrop {
		return p, unreachable[adj.drop]
	}
	if p.Source = v.probeSource(p.Port, c.Target.Addr(), p.Target.Addr()); !p.Source.IsValid() {
		return p, fmt.Errorf("no port has an address that %v could answer; add one of its IP version", p.Target.Addr())
	}
	adj.offload = false // the frame goes through the kernel
	untagged := v.ports[p.Port].Kernel == nic.TapKernel && v.ports[p.Port].VLAN != 0
	p.Frame = func(packet []byte) []byte {
		b := adj.probeFrame(packet, flow)
		if untagged { // the tap device stands for the VLAN
			return slices.Delete(b, wire.VLANTag, wire.VLANTag+wire.VLANTagSize)
		}
		return b
	}
	return p, nil
}

// probeSource prefers an address on the backend's subnet, then one of the port that leads there, then any port's.
func (v *view) probeSource(first int, backend, target netip.Addr) netip.Addr {
	near := target
	if backend.Is4() == target.Is4() {
		near = backend
	}
	for i := range v.ports {
		a := v.ports[(first+i)%len(v.ports)].Source(near)
		if a.IsValid() && a != target && (a.Is4() || !a.IsLinkLocalUnicast()) {
			return a
		}
	}
	return netip.Addr{}
}

// probeFrame runs the lcores' encapsulation on an mbuf that no driver sees.
func (adj *adjacency) probeFrame(packet []byte, flow uint64) []byte {
	room := probeRooms.Get().(*[1 << 16]byte)
	defer probeRooms.Put(room)
	m := nic.Mbuf{Buf: unsafe.Pointer(room), BufLen: 1<<16 - 1}
	m.SetFrame(nic.Headroom, copy(room[nic.Headroom:], packet))
	adj.encapsulate(&frame{mbuf: &m, start: nic.Headroom, length: uint16(len(packet))}, flow)
	return slices.Clone(m.Bytes())
}
