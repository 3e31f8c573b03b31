package dataplane_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// everyService has path i of allPaths on port 80+i, and fullnat on port 79.
func everyService() (text string) {
	for i, p := range allPaths() {
		extra := map[config.Forward]string{config.NAT: ", port: 8080"}[p.mode]
		for _, protocol := range []string{"tcp", "udp"} {
			text += fmt.Sprintf("- {name: %s%d, vip: %q, port: %d, protocol: %[1]s, forward: %[5]s, announce: l2, backends: [{address: %q%s}]}\n",
				protocol, i, p.inner.vip, 80+i, p.mode, p.backend(), extra)
		}
	}
	for _, f := range families {
		text += strings.NewReplacer("name: tcp", "name: tcp"+f.name, "name: udp", "name: udp"+f.name, "port: 80,", "port: 79,").Replace(f.fullNAT(0, 1, ""))
	}
	return text
}

// samples has, for each path, frames of every kind for everyService.
var samples = sync.OnceValue(func() (all [][][]byte) {
	for i, p := range allPaths() {
		f := p.inner
		packets := [][]byte{ping(f.client, f.vip, pattern(20)), f.tcp().toPort(7).ip()}
		for _, in := range f.both() {
			in = in.toPort(80 + i)
			in.id = uint16(i)
			extended, loose, reply := in, in.sized(1501), p.delivered(in).reply()
			extended.extended, loose.mayFragment = true, true
			packets = append(packets, in.ip(), extended.ip(), loose.ip(), in.sized(1500).ip(), reply.ip(),
				tooBig(f.router, f.vip, 1400, in.reply().ip()), tooBig(f.gateway, f.client, 1400, p.delivered(in).ip()))
			pieces := in.sized(120).fragments(40)
			slices.Reverse(pieces)
			packets = append(packets, pieces...)
		}
		frames := [][]byte{neighborRequest(0, broadcast, f.gateway, f.vip)}
		for _, ip := range packets {
			frames = append(frames, inbound(0, ip))
		}
		all = append(all, frames)
	}
	return append(all, fullNATSamples(ipv4), fullNATSamples(ipv6))
})

// fullNATSamples has the clients' side of some connections, and a stray reply. twins.check makes the other replies.
func fullNATSamples(f *family) [][]byte {
	frames := [][]byte{neighborRequest(0, broadcast, f.gateway, f.source(0))}
	for _, in := range f.both() {
		in = in.toPort(79)
		extended, loose, last, stray := in, in.sized(1501), in, in
		extended.extended, loose.mayFragment, last.fin, stray.dst = true, true, true, netip.AddrPortFrom(f.source(0), 2000)
		packets := [][]byte{syn(in).ip(), in.ip(), extended.ip(), loose.ip(), tooBig(f.router, f.vip, 1400, in.reply().ip()), last.ip(), stray.ip()}
		for _, ip := range append(packets, in.sized(120).fragments(40)...) {
			frames = append(frames, inbound(0, ip))
		}
	}
	return frames
}

// echoes turns round each frame that left a fullnat source, as a backend's reply. Only the output shows the ports.
func (r *rig) echoes(out []output) (frames [][]byte) {
	for _, o := range out {
		ip := o.frame[r.linkSize():]
		f := families[ip[0]>>5&1]
		size := f.own.BitLen() / 8
		if at := f.header - 2*size; len(ip) >= f.header+4 && bytes.HasPrefix(ip[at:], f.source(0).AsSlice()) && len(frames) < nic.Burst {
			ports := ip[f.header:]
			frames = append(frames, inbound(0, slices.Concat(ip[:at], ip[at+size:f.header], ip[at:at+size], ports[2:4], ports[:2], ports[4:])))
		}
	}
	return frames
}

func sampleFrames() [][]byte { return slices.Concat(samples()...) }

// neighborRequest asks for target's MAC, by ARP or neighbour discovery.
func neighborRequest(vlan uint16, to [6]byte, sender, target netip.Addr) []byte {
	if target.Is4() {
		return ethernet(to, routerMAC, vlan, layers.EthernetTypeARP, arp(layers.ARPRequest, routerMAC, sender, [6]byte{}, target))
	}
	h := header{src: sender, dst: withLastByte(addr("ff02::1:ff00:0"), int(target.As16()[15])), hops: 255}
	return ethernet(to, routerMAC, vlan, layers.EthernetTypeIPv6, h.icmp(135, 0, 0, target.AsSlice()))
}

func arp(operation uint16, fromMAC [6]byte, from netip.Addr, toMAC [6]byte, to netip.Addr) []byte {
	return serialize(&layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: operation,
		SourceHwAddress: fromMAC[:], SourceProtAddress: from.AsSlice(), DstHwAddress: toMAC[:], DstProtAddress: to.AsSlice(),
	})
}

// twins are two identical rigs, of which one parses only with the slow path.
type twins struct{ fast, slow *rig }

// The bits of a variant choose the kind of port.
const (
	tagged = 1 << iota
	veth
	variants
)

func newTwins(t *testing.T, variant uint8) twins {
	s := setup{services: everyService(), traits: nic.Traits{Kernel: nic.TapKernel}, mbufs: 512, mbufSize: 4096}
	if variant&veth != 0 {
		s.traits = nic.Traits{Kernel: nic.SharedKernel, PeerOffloads: true}
	}
	if variant&tagged != 0 {
		s.vlan = 100
	}
	return twins{newRig(t, s), newRig(t, s)}
}

// check passes a burst of untagged frames through both, and adds the tag if they have a VLAN.
func (w twins) check(frames [][]byte, pause time.Duration) {
	if replies := w.fast.echoes(w.compare(frames, pause)); len(replies) > 0 {
		w.compare(replies, 0)
	}
}

func (w twins) compare(frames [][]byte, pause time.Duration) []output {
	t := w.fast.t
	w.fast.wait(pause)
	w.slow.wait(pause)
	for _, frame := range frames {
		if w.fast.vlan != 0 && len(frame) >= 12 {
			frame = slices.Concat(frame[:12], []byte{0x81, 0, 0, 100}, frame[12:])
		}
		w.fast.load(0, frame)
		w.slow.load(0, frame)
	}
	w.slow.plane.PollSlowPath()
	fast, full := w.fast.wait(0), w.slow.wait(0)
	w.fast.wantCount(fast, len(full))
	for i, out := range fast {
		wantFrame(t, out.frame, full[i].frame)
		if err := w.fast.wellFormed(out.frame); err != nil {
			t.Fatalf("%v: %x", err, out.frame)
		}
	}
	a, b := w.fast.plane.Status(), w.slow.plane.Status()
	if a.Lcores, b.Lcores = nil, nil; !reflect.DeepEqual(a, b) {
		t.Fatalf("the fast parser leads to\n%+v\nand the full one to\n%+v", a, b)
	}
	return fast
}

// wellFormed checks the headers that weir wrote, which must be valid for any input.
func (r *rig) wellFormed(frame []byte) error {
	link := r.linkSize()
	kind, ip := layers.EthernetType(be.Uint16(frame[link-2:])), frame[link:]
	if !bytes.Equal(frame[:link], ethernet([6]byte(frame), ownMAC, r.vlan, kind, nil)) {
		return errors.New("a wrong Ethernet header")
	}
	if kind == layers.EthernetTypeARP {
		return new(layers.ARP).DecodeFromBytes(ip, gopacket.NilDecodeFeedback)
	}
	n := ipLength(ip)
	if kind != etherType(ip) || n > len(ip) || n > r.mtu {
		return fmt.Errorf("%d bytes of IP in %d bytes of %v", n, len(ip), kind)
	}
	if p, ok := tunnelOf(ip); ok {
		inner := ip[-p.mtu(0):]
		p.inner = families[inner[0]>>5&1]
		if ipLength(inner) != len(inner) || !bytes.Equal(ip, p.tunnel(inner, r.entropy(p, frame))) {
			return fmt.Errorf("a wrong header for %v", p)
		}
	}
	return nil
}

func ipLength(ip []byte) int {
	if ip[0]>>4 == 4 {
		return int(be.Uint16(ip[2:]))
	}
	return 40 + int(be.Uint16(ip[4:]))
}

// tunnelOf recognises a packet from the host to a backend, and names its mode and outer family.
func tunnelOf(ip []byte) (p path, ok bool) {
	p.outer = ipv4
	protocol, addresses := ip[9], ip[12:]
	if ip[0]>>4 == 6 {
		p.outer, protocol, addresses = ipv6, ip[6], ip[8:]
	}
	if !bytes.HasPrefix(addresses, append(p.outer.own.AsSlice(), p.backend().AsSlice()...)) {
		return p, false
	}
	p.mode = map[uint8]config.Forward{4: config.IPIP, 41: config.IPIP, 47: config.GRE}[protocol]
	if protocol == 17 && len(ip) >= p.outer.header+8 {
		p.mode = map[uint16]config.Forward{6080: config.GUE, 4789: config.VXLAN}[be.Uint16(ip[p.outer.header+2:])]
	}
	return p, p.mode != ""
}

// FuzzPipeline takes a burst as frames that each have two bytes of length in front.
func FuzzPipeline(f *testing.F) {
	for i, frames := range samples() {
		var burst []byte
		for _, frame := range frames {
			burst = append(be.AppendUint16(burst, uint16(len(frame))), frame...)
		}
		f.Add(uint8(i%variants), burst)
	}
	f.Fuzz(func(t *testing.T, variant uint8, burst []byte) {
		var frames [][]byte
		for len(burst) >= 2 && len(frames) < nic.Burst {
			n := min(int(be.Uint16(burst)), len(burst)-2, 4000)
			frames, burst = append(frames, burst[2:2+n]), burst[2+n:]
		}
		w := newTwins(t, variant)
		w.check(frames, 0)
		w.check(frames, 0)
	})
}

// TestDamagedFrames is the fuzz target's check on rigs that live long enough to have old flows.
func TestDamagedFrames(t *testing.T) {
	for variant := range uint8(variants) {
		t.Run(fmt.Sprint("variant=", variant), func(t *testing.T) {
			w, random, sound := newTwins(t, variant), rand.New(rand.NewPCG(1, uint64(variant))), sampleFrames()
			for range 150 {
				frames := make([][]byte, 1+random.IntN(nic.Burst))
				for i := range frames {
					frames[i] = damage(random, sound[random.IntN(len(sound))])
				}
				w.check(frames, 20*time.Millisecond)
			}
			if s := w.fast.plane.Status(); s.Lookups.EFD == 0 || s.Drops["malformed"] == 0 || s.Packets.Forwarded < s.Packets.Received/5 {
				t.Errorf("the frames reach too little: %+v %+v %v", s.Packets, s.Lookups, s.Drops)
			}
		})
	}
}

func damage(random *rand.Rand, frame []byte) []byte {
	frame = bytes.Clone(frame)
	for range random.IntN(3) {
		switch at := random.IntN(min(len(frame), 100)); random.IntN(8) {
		case 0:
			frame = frame[:at+1]
		case 1:
			frame = append(frame, pattern(at)...)
		case 2, 3:
			frame[at] = []byte{0, 1, 6, 17, 44, 58, 60, 0xff}[random.IntN(8)]
		default:
			frame[at] ^= 1 << random.IntN(8)
		}
	}
	return frame
}
