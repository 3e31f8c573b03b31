package dataplane

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/nic/nictest"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A benchQueue stands in for a NIC: it writes each packet's headers into the next of a ring of mbufs.
// That work counts against the pipeline.
type benchQueue struct {
	mbufs [16 * nic.Burst]*nic.Mbuf
	at    int
	benchFrame
	services  uint32
	scattered bool
	// mix, if any, has an IPv4 and an IPv6 frame of each size.
	mix *[len(mixedSizes)][2]benchFrame
	// skewed, if any, is a sequence of flows that takes the place of the uniform draw. Its next is at played.
	skewed []uint32
	played int

	// Flows are drawn uniformly from first to first+among, or taken in turn from first if among is 0.
	first, among, random uint64
	flags                byte
	left                 int
	done                 func()
}

// benchAddress is within the source address of either family.
const benchAddress = 26

// mixedSizes are lengths of IP packets, in the proportions of the simple IMIX. The longest leaves room for a tunnel.
var mixedSizes = [...]int{0, 0, 0, 0, 0, 0, 0, 576, 576, 576, 576, 1400}

// A benchFrame is the headers of a packet.
type benchFrame struct {
	frame [80]byte
	// size is the frame's length, and l4 an offset into it.
	size, l4 int
}

// newFrame makes a service's IP packet of this length, or of the least if that is more.
func (c benchCase) newFrame(mac [6]byte, service, length int) benchFrame {
	const ethernet, leastFrame, udpLength, tcpOffset = 14, 60, 4, 12
	f, client := benchFrame{l4: ethernet + 20}, netip.MustParseAddr("203.0.113.0")
	if c.isIPv6(service) {
		f.l4, client = ethernet+40, netip.MustParseAddr("2001:db8::1")
	}
	payload := max(wire.TCPSize, ethernet+length-f.l4)
	f.size = max(leastFrame, f.l4+payload)
	link, vip := wire.Ethernet{Dst: mac, Src: [6]byte{2, 0, 0, 0, 0, 1}}, wire.AddrOf(c.vip(service))
	whole := make([]byte, f.size)
	if ip := link.Put(whole, vip.EtherType()); c.udp {
		binary.BigEndian.PutUint16(wire.PutIP(ip, wire.AddrOf(client), vip, wire.UDP, payload)[udpLength:], uint16(payload))
	} else {
		wire.PutIP(ip, wire.AddrOf(client), vip, wire.TCP, payload)[tcpOffset] = 5 << 4
	}
	binary.BigEndian.PutUint32(whole[f.l4:], 0x8000<<16|1)
	copy(f.frame[:], whole)
	return f
}

// zipfSequence is drawn beforehand, because a draw costs more than a packet. Reading it takes a cache line for 16 packets.
func (c benchCase) zipfSequence(seed uint64) []uint32 {
	zipf := rand.NewZipf(rand.New(rand.NewPCG(seed, 1)), c.zipf, 1, uint64(c.flows-1))
	flows := make([]uint32, 1<<24)
	for i := range flows {
		flows[i] = uint32(zipf.Uint64())
	}
	return flows
}

func newBenchQueue(b *testing.B, c benchCase, mac [6]byte, seed uint64) *benchQueue {
	q := &benchQueue{benchFrame: c.newFrame(mac, 0, 0), services: uint32(c.services), scattered: c.scattered, random: seed, done: func() {}}
	if c.zipf > 1 {
		q.skewed = c.zipfSequence(seed)
	}
	if c.mixed {
		q.mix = new([len(mixedSizes)][2]benchFrame)
		for i, length := range mixedSizes {
			q.mix[i] = [2]benchFrame{c.newFrame(mac, 0, length), c.newFrame(mac, 1, length)}
		}
	}
	pool := nictest.NewPool(b, len(q.mbufs), 2048)
	for i := range q.mbufs {
		q.mbufs[i] = pool.Load(q.frame[:q.size])
	}
	return q
}

func (q *benchQueue) Alloc() *nic.Mbuf { return nil }

func (q *benchQueue) Exchange(_, _ []*nic.Mbuf, receive bool) ([]*nic.Mbuf, int) {
	if q.left == 0 {
		q.done()
	}
	if !receive || q.left == 0 {
		return nil, 0
	}
	burst := q.mbufs[q.at:][:min(q.left, nic.Burst)]
	q.at, q.left = (q.at+nic.Burst)%len(q.mbufs), q.left-len(burst)
	var flows [nic.Burst]uint64
	q.draw(flows[:len(burst)])
	if q.mix != nil {
		q.writeMixed(burst, &flows)
	} else {
		q.write(burst, &flows)
	}
	return burst, 0
}

func (q *benchQueue) draw(flows []uint64) {
	first, among, random := q.first, q.among, q.random
	if among == 0 {
		for i := range flows {
			flows[i] = first + uint64(i)
		}
		q.first += uint64(len(flows))
		return
	}
	if q.skewed != nil {
		for i, flow := range q.skewed[q.played:][:len(flows)] {
			flows[i] = uint64(flow)
		}
		q.played = (q.played + nic.Burst) % len(q.skewed)
		return
	}
	for i := range flows {
		random = random*6364136223846793005 + 1442695040888963407
		flow, _ := bits.Mul64(random, among)
		flows[i] = first + flow
	}
	q.random = random
}

// write undoes the last rewrite, and makes each frame one of its flow.
func (q *benchQueue) write(burst []*nic.Mbuf, flows *[nic.Burst]uint64) {
	size, l4 := q.size, q.l4&63
	for i, m := range burst {
		flow, frame := flows[i%nic.Burst], m.Window(nic.Headroom)
		m.SetFrame(nic.Headroom, size)
		*(*[16]byte)(frame[:]) = [16]byte(q.frame[:])
		binary.BigEndian.PutUint32(frame[benchAddress:], 0x0a000000+uint32(flow>>8))
		frame[l4+1], frame[l4+13] = uint8(flow), q.flags
	}
	if q.scattered {
		for i, m := range burst {
			binary.BigEndian.PutUint32(m.Window(nic.Headroom)[benchAddress:], uint32(flows[i])*0x9e3779b2|1)
		}
	}
	if q.services > 1 {
		for i, m := range burst {
			binary.BigEndian.PutUint16(m.Window(nic.Headroom)[l4+2:], uint16(q.service(flows[i])+1))
		}
	}
}

func (q *benchQueue) service(flow uint64) uint64 {
	return uint64(uint32(flow)*0x9e3779b1) * uint64(q.services) >> 32
}

// writeMixed writes all headers, since an mbuf's last packet was of another kind. It has no branch to mispredict.
func (q *benchQueue) writeMixed(burst []*nic.Mbuf, flows *[nic.Burst]uint64) {
	for i, m := range burst {
		flow, frame := flows[i%nic.Burst], m.Window(nic.Headroom)
		service := q.service(flow)
		f := &q.mix[flow%uint64(len(q.mix))][service%2]
		l4 := f.l4 & 63
		m.SetFrame(nic.Headroom, f.size)
		*(*[len(f.frame)]byte)(frame[:]) = f.frame
		binary.BigEndian.PutUint32(frame[benchAddress:], 0x0a000000+uint32(flow>>8))
		binary.BigEndian.PutUint16(frame[l4+2:], uint16(service+1))
		frame[l4+1], frame[l4+13] = uint8(flow), q.flags
	}
}
