package dataplane

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/bits"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/nic/nictest"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A benchCase is a config and its traffic: TCP frames of the least size.
type benchCase struct {
	flows, backends, services, lcores int
	ipv6                              bool
	forward                           config.Forward
}

func (c benchCase) withDefaults() benchCase {
	c.backends, c.services, c.lcores = max(c.backends, 100/max(c.services, 1), 1), max(c.services, 1), max(c.lcores, 1)
	if c.forward == "" {
		c.forward = config.IPIP
	}
	return c
}

func (c benchCase) vip() netip.Addr {
	if c.ipv6 {
		return netip.MustParseAddr("2001:db8:f::1")
	}
	return netip.MustParseAddr("198.51.100.1")
}

// config has four distinct weights, and a service on each port from 1.
func (c benchCase) config(b *testing.B) *config.Config {
	var text strings.Builder
	fmt.Fprintf(&text, "ports: [{interface: eth1}]\nflows: {capacity: %d, tcp_timeout: 24h}\nservices:\n", c.flows)
	for s := range c.services {
		fmt.Fprintf(&text, "- {name: s%d, vip: %q, port: %d, forward: %s, backends: [", s, c.vip(), s+1, c.forward)
		for i := range c.backends {
			address := fmt.Sprintf("198.18.%d.%d", i/250, 1+i%250)
			if c.ipv6 {
				address = fmt.Sprintf("2001:db8:b::%x", i+1)
			}
			fmt.Fprintf(&text, "{address: %q, weight: %d},", address, 1+i%4)
		}
		text.WriteString("]}\n")
	}
	cfg, err := config.Parse("bench", []byte(text.String()))
	if err != nil {
		b.Fatal(err)
	}
	return cfg
}

// A benchQueue stands in for a NIC: it writes each packet's headers into the next of a ring of mbufs.
// That work counts against the pipeline.
type benchQueue struct {
	mbufs [16 * nic.Burst]*nic.Mbuf
	at    int
	frame [80]byte
	// size is the frame's length, and tcp an offset into it.
	size, tcp int
	services  uint32

	// Flows are drawn uniformly from first to first+among, or taken in turn from first if among is 0.
	first, among, random uint64
	flags                byte
	left                 int
	done                 func()
}

// benchAddress is within the source address of either family.
const benchAddress = 26

func newBenchQueue(b *testing.B, c benchCase, mac [6]byte, seed uint64) *benchQueue {
	q := &benchQueue{size: 60, tcp: 34, services: uint32(c.services), random: seed, done: func() {}}
	client := netip.MustParseAddr("203.0.113.0")
	if c.ipv6 {
		q.size, q.tcp, client = 74, 54, netip.MustParseAddr("2001:db8::1")
	}
	link, vip := wire.Ethernet{Dst: mac, Src: [6]byte{2, 0, 0, 0, 0, 1}}, wire.AddrOf(c.vip())
	wire.PutIP(link.Put(q.frame[:], vip.EtherType()), wire.AddrOf(client), vip, wire.TCP, wire.TCPSize)[12] = 5 << 4
	binary.BigEndian.PutUint32(q.frame[q.tcp:], 0x8000<<16|1)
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
	q.write(burst, &flows)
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
	for i := range flows {
		random = random*6364136223846793005 + 1442695040888963407
		flow, _ := bits.Mul64(random, among)
		flows[i] = first + flow
	}
	q.random = random
}

// write undoes the last rewrite, and makes each frame one of its flow.
func (q *benchQueue) write(burst []*nic.Mbuf, flows *[nic.Burst]uint64) {
	size, tcp := q.size, q.tcp&63
	for i, m := range burst {
		flow, frame := flows[i%nic.Burst], m.Window(nic.Headroom)
		m.SetFrame(nic.Headroom, size)
		*(*[16]byte)(frame[:]) = [16]byte(q.frame[:])
		binary.BigEndian.PutUint32(frame[benchAddress:], 0x0a000000+uint32(flow>>8))
		frame[tcp+1], frame[tcp+13] = uint8(flow), q.flags
	}
	if q.services > 1 {
		for i, m := range burst {
			service := uint32(uint64(uint32(flows[i])*0x9e3779b1) * uint64(q.services) >> 32)
			binary.BigEndian.PutUint16(m.Window(nic.Headroom)[tcp+2:], uint16(service+1))
		}
	}
}

// A benchRig is a dataplane with its control goroutine.
type benchRig struct {
	benchCase
	plane   *engine
	control *backends.Controller
	queues  []*benchQueue
}

func newBenchRig(b *testing.B, c benchCase) *benchRig {
	r := &benchRig{benchCase: c.withDefaults()}
	cfg := r.config(b)
	var err error
	if r.plane, err = newEngine(Options{Flows: cfg.Flows, Ports: []nic.Traits{{}}, Lcores: make([]int, r.lcores)}); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = r.plane.Close() })
	routes := route.Offline(cfg.Ports[0])
	r.plane.SetRoutes(routes)
	if r.control, err = backends.Start(cfg, backends.Options{Dataplane: r.plane}); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(r.control.Stop)
	for i := range r.lcores {
		r.queues = append(r.queues, newBenchQueue(b, r.benchCase, routes.Ports[0].MAC, uint64(i)))
	}
	return r
}

const benchACK = 0x10

// establish takes every flow through its life, on a fake clock, until the EFD table has it.
func (r *benchRig) establish(b *testing.B) {
	q, now := r.queues[0], r.plane.stepped
	queues := []nic.Queue{q}
	const part = 16384
	for first := 0; first < r.flows; first += part {
		for _, q.flags = range []byte{wire.SYN, benchACK} {
			for q.first, q.among, q.left = uint64(first), 0, min(part, r.flows-first); q.left > 0; {
				r.plane.Step(now, queues)
			}
		}
		now += 2 * time.Second
		r.plane.Step(now, queues)
	}
	r.plane.Step(now+5*time.Second, queues)
	r.plane.start = time.Now().Add(-r.plane.stepped)
	// A bucket of the recent table can overflow, and an insert can fail.
	if got := r.plane.Status().Flows.Established; float64(got) < 0.995*float64(r.flows) {
		b.Fatalf("%d of %d flows are established", got, r.flows)
	}
	for _, q := range r.queues {
		q.first, q.among, q.flags = 0, uint64(r.flows), benchACK
	}
}

// run passes n packets through each lcore's real loop, with the writer at work, and times that.
func (r *benchRig) run(n int) time.Duration {
	start := time.Now()
	var lcores, writer sync.WaitGroup
	writing, stopWriter := context.WithCancel(context.Background())
	writer.Go(func() { r.plane.RunWriter(writing) })
	for i, q := range r.queues {
		ctx, stop := context.WithCancel(context.Background())
		q.left, q.done = n, stop
		lcores.Go(func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			r.plane.RunLcore(ctx, i, []nic.Queue{q}, config.IdlePoll)
		})
	}
	lcores.Wait()
	elapsed := time.Since(start)
	stopWriter()
	writer.Wait()
	return elapsed
}

// measure reports the time for each packet, all of which must have been forwarded.
func (r *benchRig) measure(b *testing.B) {
	before := r.plane.Status().Packets.Forwarded
	b.ReportMetric(float64(r.run(b.N))/float64(b.N*r.lcores), "ns/op")
	if got := r.plane.Status().Packets.Forwarded - before; got != uint64(b.N*r.lcores) {
		b.Fatalf("forwarded %d of %d packets", got, b.N*r.lcores)
	}
}
