package dataplane_test

import (
	"bytes"
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/dataplane"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/nic/nictest"
	"github.com/weir-lb/weir/internal/packet/route"
)

// A setup describes a rig. Its first port is on the subnets of both families, with a gateway in each.
type setup struct {
	services string // YAML list items, and any top-level keys behind them
	traits   nic.Traits
	mtu      int
	vlan     uint16
	// second adds a port.
	second *nic.Traits
	// network replaces the gateways and the backends' MACs.
	network func(*route.Builder)
	// mbufs and mbufSize size the pool.
	mbufs, mbufSize int
	// capacity replaces that of the flow tables.
	capacity int
	// secret keys the flow tables.
	secret uint64
	// checked gives the backends their health checks, which nothing runs.
	checked bool
}

// A rig is a dataplane on queues in memory and a clock of its own. When the test ends, it checks
// that every frame was counted and every mbuf has come back.
type rig struct {
	setup
	t       *testing.T
	plane   *dataplane.Dataplane
	control *backends.Controller
	pool    *nictest.Pool
	ports   []*nictest.Queue
	queues  []nic.Queue
	now     time.Duration

	fed, sent uint64
	out       []output
	drops     counts // when wantDrops last looked
}

// An output is a transmitted frame, with its mbuf's requests for offload.
type output struct {
	frame          []byte
	port           int
	flags, offload uint64
}

type counts = map[string]uint64

func newRig(t *testing.T, s setup) *rig {
	t.Helper()
	s.mtu, s.secret = cmp.Or(s.mtu, 1500), cmp.Or(s.secret, 1)
	r := &rig{setup: s, t: t, pool: nictest.NewPool(t, cmp.Or(s.mbufs, 320), cmp.Or(s.mbufSize, s.mtu+548))}
	cfg, traits := parseConfig(t, s.services), []nic.Traits{s.traits}
	if s.second != nil {
		traits = append(traits, *s.second)
	}
	for port := range traits {
		q := &nictest.Queue{Pool: r.pool, Sent: func(m *nic.Mbuf) {
			r.sent++
			r.out = append(r.out, output{bytes.Clone(m.Bytes()), port, m.Flags &^ nic.RxVLANStripped, m.TxOffload})
		}}
		r.ports, r.queues = append(r.ports, q), append(r.queues, q)
	}
	var err error
	sizes := cfg.Flows
	sizes.Capacity = cmp.Or(s.capacity, sizes.Capacity)
	if r.plane, err = dataplane.New(dataplane.Options{Flows: sizes, Ports: traits, Lcores: []int{-1}, Secret: s.secret}); err != nil {
		t.Fatal(err)
	}
	if r.control, err = backends.Start(cfg, backends.Options{Dataplane: r.plane, Checked: s.checked}); err != nil {
		t.Fatal(err)
	}
	r.route(s.network)
	r.plane.Step(0, r.queues)
	t.Cleanup(r.finish)
	return r
}

// configs saves parsing the same text again. No test here is parallel.
var configs = map[string]*config.Config{}

func parseConfig(t *testing.T, services string) *config.Config {
	t.Helper()
	if configs[services] == nil {
		cfg, err := config.Parse("test", []byte("ports: [{interface: eth1}]\nflows: {capacity: 8192, recent: 16384}\nservices:\n"+services))
		if err != nil {
			t.Fatal(err)
		}
		configs[services] = cfg
	}
	return configs[services]
}

func (r *rig) finish() {
	r.plane.Flush(r.queues)
	r.control.Stop()
	p := r.plane.Status().Packets
	if p.Received != r.fed || p.Forwarded+p.ToKernel+p.Dropped != r.fed || p.Forwarded+p.Generated != r.sent {
		r.t.Errorf("%d frames came in and %d went out, but the counters are %+v", r.fed, r.sent, p)
	}
	if n := r.pool.InUse(); n != 0 {
		r.t.Errorf("%d mbufs leaked", n)
	}
	if err := r.plane.Close(); err != nil {
		r.t.Error(err)
	}
}

// route sets new routes: those of network, or else of plainNetwork.
func (r *rig) route(network func(*route.Builder)) {
	var b route.Builder
	subnets := []netip.Prefix{netip.PrefixFrom(ipv4.own, 24), netip.PrefixFrom(ipv6.own, 64)}
	b.AddSubnets(b.AddPort(route.Port{MAC: ownMAC, Addresses: subnets, MTU: r.mtu, VLAN: r.vlan}), subnets...)
	if r.second != nil {
		b.AddPort(route.Port{MAC: secondMAC})
	}
	if network == nil {
		network = r.plainNetwork
	}
	network(&b)
	r.plane.SetRoutes(b.Build())
}

func (r *rig) plainNetwork(b *route.Builder) {
	b.AddGateways(config.Port{Gateways: []config.Gateway{gateway(ipv4.gateway, 1), gateway(ipv6.gateway, 1)}})
	for _, s := range r.control.Snapshot().Config.Services {
		for _, backend := range s.Backends {
			b.SetMAC(0, backend.Address, macOf(backend.Address))
		}
	}
}

func gateway(a netip.Addr, weight float64) config.Gateway {
	return config.Gateway{Address: a, Weight: weight, MAC: macOf(a)}
}

func (r *rig) reload(services string) {
	r.t.Helper()
	if err := r.control.Apply(parseConfig(r.t, services)); err != nil {
		r.t.Fatal(err)
	}
	r.route(r.network)
}

// load queues a frame on a port. The caller may still change its mbuf.
func (r *rig) load(port int, frame []byte) *nic.Mbuf {
	m := r.pool.Load(frame)
	r.ports[port].Waiting = append(r.ports[port].Waiting, m)
	r.fed++
	return m
}

// wait handles what is queued after some time has passed, and returns all output since the last call.
func (r *rig) wait(d time.Duration) []output {
	r.now += d
	for slices.ContainsFunc(r.ports, func(q *nictest.Queue) bool { return len(q.Waiting) > 0 }) {
		r.plane.Step(r.now, r.queues)
	}
	r.plane.Step(r.now, r.queues)
	r.plane.Step(r.now, r.queues) // a poll transmits what the one before it left
	out := r.out
	r.out = nil
	return out
}

// sendFrames passes frames through the first port, in full bursts.
func (r *rig) sendFrames(frames ...[]byte) (out []output) {
	for burst := range slices.Chunk(frames, nic.Burst) {
		for _, frame := range burst {
			r.load(0, frame)
		}
		out = append(out, r.wait(0)...)
	}
	return out
}

// send passes IP packets from the router through the first port.
func (r *rig) send(packets ...[]byte) []output {
	frames := make([][]byte, len(packets))
	for i, ip := range packets {
		frames[i] = inbound(r.vlan, ip)
	}
	return r.sendFrames(frames...)
}

// only is the frame of an output that must have exactly one.
func (r *rig) only(out []output) []byte {
	r.t.Helper()
	r.wantCount(out, 1)
	return out[0].frame
}

func (r *rig) wantCount(out []output, n int) {
	r.t.Helper()
	if len(out) != n {
		r.t.Fatalf("%d frames went out, want %d; drops: %v", len(out), n, r.newDrops())
	}
}

func (r *rig) newDrops() counts {
	all, fresh := r.plane.Status().Drops, counts{}
	for why, n := range all {
		if n != r.drops[why] {
			fresh[why] = n - r.drops[why]
		}
	}
	r.drops = all
	return fresh
}

// wantDrops checks the drops since the last call.
func (r *rig) wantDrops(want counts) {
	r.t.Helper()
	if got := r.newDrops(); !maps.Equal(got, want) {
		r.t.Errorf("drops are %v, want %v", got, want)
	}
}

// wantDropped checks that one frame was dropped, and none sent.
func (r *rig) wantDropped(out []output, why string) {
	r.t.Helper()
	r.wantCount(out, 0)
	r.wantDrops(counts{why: 1})
}
