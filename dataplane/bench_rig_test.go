package dataplane

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/direct"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A benchCase is a config and its traffic: by default IPv4 TCP frames of the least size, in uniformly random order.
type benchCase struct {
	flows, backends, services, lcores int
	forward                           config.Forward
	ipv6, udp                         bool
	// zipf, if above 1, is the exponent of the flows' popularity.
	zipf float64
	// mixed makes every other service IPv6, and gives the packets the sizes of mixedSizes.
	mixed bool
	// scattered gives each flow an odd IPv4 address of its own, from the whole range.
	scattered bool
	// denied is a number of even IPv4 addresses to deny.
	denied int
}

func (c benchCase) withDefaults() benchCase {
	c.backends, c.services, c.lcores = max(c.backends, 100/max(c.services, 1), 1), max(c.services, 1), max(c.lcores, 1)
	if c.forward == "" {
		c.forward = config.IPIP
	}
	return c
}

func (c benchCase) isIPv6(service int) bool { return c.ipv6 || c.mixed && service%2 == 1 }

func (c benchCase) vip(service int) netip.Addr {
	if c.isIPv6(service) {
		return netip.MustParseAddr("2001:db8:f::1")
	}
	return netip.MustParseAddr("198.51.100.1")
}

func (c benchCase) protocol() string {
	if c.udp {
		return "udp"
	}
	return "tcp"
}

// config has four distinct weights, and a service on each port from 1.
func (c benchCase) config(b *testing.B) *config.Config {
	var text strings.Builder
	portKeys, serviceKeys := "", ""
	if c.forward == config.FullNAT {
		portKeys, serviceKeys = benchGateway, benchSources
	}
	fmt.Fprintf(&text, "ports: [{interface: eth1%s}]\nflows: {capacity: %d, tcp_timeout: 24h, udp_timeout: 24h}\nservices:\n", portKeys, c.flows)
	for s := range c.services {
		fmt.Fprintf(&text, "- {name: s%d, vip: %q, port: %d, protocol: %s, forward: %s, %sbackends: [", s, c.vip(s), s+1, c.protocol(), c.forward, serviceKeys)
		for i := range c.backends {
			address := fmt.Sprintf("198.18.%d.%d", i/250, 1+i%250)
			if c.isIPv6(s) {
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
	random := rand.New(rand.NewPCG(1, 1))
	for range c.denied {
		address := wire.Addr4(binary.BigEndian.AppendUint32(nil, random.Uint32()&^1))
		cfg.Services[0].Deny = append(cfg.Services[0].Deny, netip.PrefixFrom(address.IP(), 32))
	}
	return cfg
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
	traits := nic.Traits{Direct: &direct.Table{Buckets: new([direct.Size]direct.Bucket)}}
	var err error
	if r.plane, err = newEngine(Options{Flows: cfg.Flows, Ports: []nic.Traits{traits}, Lcores: make([]int, r.lcores)}); err != nil {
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
