package dataplane_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

func tapRig(t *testing.T, vlan uint16) *rig {
	return newRig(t, setup{services: path{config.DSR, ipv4, ipv4}.services(), traits: nic.Traits{Kernel: nic.TapKernel}, vlan: vlan, mtu: 9216})
}

func (r *rig) tapped() (frames [][]byte) {
	r.plane.ToKernel(0, func(frame []byte) { frames = append(frames, bytes.Clone(frame)) })
	return frames
}

func forHost(f *family) packet {
	p := f.tcp()
	p.dst = at(f.own, 179)
	return p
}

func hostFrames(vlan uint16) [][]byte {
	return [][]byte{
		inbound(vlan, forHost(ipv4).ip()),
		inbound(vlan, forHost(ipv6).sized(9216).ip()),
		inbound(vlan, forHost(ipv4).fragments(32)[1]),
		inbound(vlan, ping(ipv4.client, ipv4.own, nil)),
		inbound(vlan, tooBig(ipv6.router, ipv6.own, 1300, forHost(ipv6).reply().ip())),
		neighborRequest(vlan, broadcast, ipv4.gateway, ipv4.own),
		neighborRequest(vlan, allNodesMAC, ipv6.gateway, ipv6.own),
		ethernet(broadcast, routerMAC, vlan, layers.EthernetTypeIPv4, ipv4.tcp().ip()),
		ethernet([6]byte{1, 0x80, 0xc2, 0, 0, 0x0e}, routerMAC, vlan, layers.EthernetTypeLinkLayerDiscovery, pattern(50)),
	}
}

func TestTapGetsTheHostsFramesUntagged(t *testing.T) {
	for _, vlan := range []uint16{0, 100} {
		r, want := tapRig(t, vlan), hostFrames(0)
		r.wantCount(r.sendFrames(hostFrames(vlan)...), 0)
		r.wantCount(r.send(ipv4.tcp().ip(), ipv4.tcp().toPort(22).ip()), 1)
		r.wantDrops(counts{"no_service": 1})
		if got := r.tapped(); !slices.EqualFunc(got, want, bytes.Equal) {
			t.Errorf("VLAN %d: the tap has %d frames, which are not the %d sent", vlan, len(got), len(want))
		}
	}
}

func TestPortsWithoutATap(t *testing.T) {
	services, frames := path{config.DSR, ipv4, ipv4}.services(), hostFrames(0)
	none := newRig(t, setup{services: services, mtu: 9216})
	none.wantCount(none.sendFrames(frames...), 0)
	none.wantDrops(counts{"no_service": uint64(len(frames))})

	// The kernel may have a device for another VLAN.
	shared := newRig(t, setup{services: services, mtu: 9216, traits: nic.Traits{Kernel: nic.SharedKernel}})
	shared.wantCount(shared.sendFrames(append(frames, inbound(7, ipv4.tcp().ip()))...), 0)
	shared.wantDrops(nil)
}

func TestNextHopsOutlastAFloodOfTheHost(t *testing.T) {
	for name, ip := range map[string][]byte{
		"tcp": forHost(ipv4).ip(), "ping": ping(ipv4.client, ipv4.own, nil), "ping6": ping(ipv6.client, ipv6.own, nil),
	} {
		t.Run(name, func(t *testing.T) {
			r := tapRig(t, 0)
			r.send(slices.Repeat([][]byte{ip}, 400)...)
			r.wantDrops(counts{"rate_limited": 400 - 256})
			answer := header{src: ipv6.gateway, dst: ipv6.own, hops: 255}.icmp(136, 0, 0x60<<24, ipv6.gateway.AsSlice())
			r.sendFrames(neighborRequest(0, broadcast, ipv4.gateway, ipv4.own), neighborRequest(0, allNodesMAC, ipv6.gateway, ipv6.own), inbound(0, answer))
			bfd := forHost(ipv6)
			bfd.udp = true
			control := bfd.ip()
			control[wire.IPv6HopLimit] = 255
			r.send(control)
			r.wantDrops(nil)
		})
	}
}

func TestSlowTap(t *testing.T) {
	r, flood := tapRig(t, 0), slices.Repeat([][]byte{forHost(ipv4).ip()}, 200)
	for range 3 {
		r.wait(10 * time.Millisecond)
		r.send(flood...)
	}
	r.wantDrops(counts{"kernel_full": 600 - 512})
	if n := len(r.tapped()); n != 512 {
		t.Errorf("the tap has %d frames", n)
	}
	r.send(flood[0])
	r.wantDrops(nil)
	r.wantDropped(r.send(forHost(ipv4).sized(9300).ip()), "oversize")
}

func TestFramesFromTheKernel(t *testing.T) {
	for _, vlan := range []uint16{0, 100} {
		r, reply := tapRig(t, vlan), forHost(ipv4).reply()
		packets := [][]byte{reply.ip(), reply.sized(9217).ip(), reply.sized(9216).ip()}
		r.plane.FromKernel(0, pattern(13))
		for _, ip := range packets {
			if !r.plane.FromKernel(0, ethernet(routerMAC, ownMAC, 0, layers.EthernetTypeIPv4, ip)) {
				t.Fatal("no room for a frame")
			}
		}
		out := r.runLcore(2, func(output) bool { return true })
		wantFrame(t, out[0].frame, r.outbound(routerMAC, packets[0]))
		wantFrame(t, out[1].frame, r.outbound(routerMAC, packets[2]))
	}
}
