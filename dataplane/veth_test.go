package dataplane_test

import (
	"slices"
	"testing"

	"github.com/gopacket/gopacket"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/route"
)

var vethSetup = setup{traits: nic.Traits{Kernel: nic.SharedKernel, PeerOffloads: true}, mbufs: 80, mbufSize: 65535 - nic.Headroom}

func sum(b []byte) uint16 { return ^gopacket.FoldChecksum(gopacket.ComputeChecksum(b, 0)) }

// withPartialChecksum is the IP packet as a sender with checksum offload leaves it: with the pseudo-header's sum.
func (p packet) withPartialChecksum() []byte {
	ip, n, field := p.ip(), len(p.transport()), 16
	if p.udp {
		field = 6
	}
	pseudo := slices.Concat(p.src.Addr().AsSlice(), p.dst.Addr().AsSlice(), []byte{0, byte(p.header().protocol), byte(n >> 8), byte(n)})
	be.PutUint16(ip[len(ip)-n+field:], sum(pseudo))
	return ip
}

// segments cuts a TCP packet as its sender would have for this MTU.
func (p packet) segments(mtu int) (all [][]byte) {
	piece, rest := p, p.payload
	for size := len(p.sized(mtu).payload); len(rest) > 0; {
		n := min(size, len(rest))
		piece.payload, rest = rest[:n], rest[n:]
		piece.fin, piece.psh = p.fin && len(rest) == 0, p.psh && len(rest) == 0
		all = append(all, piece.ip())
		piece.seq, piece.id, piece.cwr = piece.seq+uint32(n), piece.id+1, false
	}
	return all
}

func TestPartialChecksums(t *testing.T) {
	eachPath(t, vethSetup, func(_ *testing.T, r *rig, p path) {
		for _, in := range p.inner.both() {
			for _, in.extended = range []bool{false, true} {
				r.wantOutput(p, r.only(r.send(in.withPartialChecksum())), p.delivered(in).ip())
				r.wantForwarded(p, in)
				// A bad checksum passes unchanged, for the backend to detect.
				ip, want := in.ip(), p.delivered(in).ip()
				r.wantOutput(p, r.only(r.send(patched(ip, len(ip)-1, 0xee))), patched(want, len(want)-1, 0xee))
			}
		}
	})
}

func TestOversizeTCPIsSegmented(t *testing.T) {
	eachPath(t, vethSetup, func(t *testing.T, r *rig, p path) {
		in, mtu := p.inner.tcp(), p.mtu(1500)
		in.seq, in.class, in.cwr, in.psh, in.fin = 0xffff_f000, 0x02, true, true, true
		sizes := []int{mtu + 1, mtu + len(in.sized(mtu).payload), 65000}
		for _, n := range sizes {
			r.wantOutputs(p, r.send(in.sized(n).withPartialChecksum()), p.delivered(in.sized(n)).segments(mtu))
		}
		in.extended = true
		r.wantOutputs(p, r.send(in.sized(5000).ip()), p.delivered(in.sized(5000)).segments(mtu))
		if got := r.plane.Status().Packets.Forwarded; got != uint64(len(sizes)+1) {
			t.Errorf("%d packets count as forwarded", got)
		}
	})
}

func TestOversizeNATRepliesFitAnyPath(t *testing.T) {
	eachFamily(t, config.NAT, vethSetup, func(_ *testing.T, r *rig, p path) {
		in := p.inner.tcp()
		r.wantRouted(p.inner, r.send(p.delivered(in).reply().withPartialChecksum()), in.reply().ip())
		r.wantRouted(p.inner, r.send(p.delivered(in).reply().sized(9000).withPartialChecksum()), in.reply().sized(9000).segments(1280)...)
	})
}

func TestSYNTakesASequenceNumber(t *testing.T) {
	p, in := path{config.IPIP, ipv4, ipv4}, ipv4.tcp().sized(1500)
	s := vethSetup
	s.services, in.syn = p.services(), true
	r := newRig(t, s)
	out := r.send(in.withPartialChecksum())
	r.wantCount(out, 2)
	first, second := out[0].frame[54:], out[1].frame[54:]
	if got, want := be.Uint32(second[4:]), uint32(len(first)-32+1); got != want || first[13] != 0x02 || second[13]&0x02 != 0 {
		t.Errorf("the second segment starts at %d, want %d; the flags are %#x and %#x", got, want, first[13], second[13])
	}
}

// Nothing says where each datagram of such a frame ends, and passing it whole would join them.
func TestOversizeUDPIsDropped(t *testing.T) {
	s := vethSetup
	s.second = &nic.Traits{}
	eachFamily(t, config.DSR, s, func(_ *testing.T, r *rig, p path) {
		r.wantDropped(r.send(p.inner.udp().sized(3000).withPartialChecksum()), "oversize")

		var b route.Builder
		b.AddPort(route.Port{MAC: ownMAC})
		b.AddLastResort(b.AddPort(route.Port{MAC: secondMAC, MTU: 9000}))
		b.SetMAC(1, p.backend(), macOf(p.backend()))
		r.plane.SetRoutes(b.Build())
		r.wantDropped(r.send(p.inner.udp().sized(3000).withPartialChecksum()), "oversize")
		r.wantCount(r.send(p.inner.tcp().sized(3000).withPartialChecksum()), 1)
	})
}
