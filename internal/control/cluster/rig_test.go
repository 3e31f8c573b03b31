package cluster

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/dataplane"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/nic/nictest"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/report"
)

const (
	ack = 0x10
	// many flows are enough for each backend to have some.
	many = 60
)

var vip = netip.MustParseAddr("192.0.2.100")

// document is a config with the service web, on backends with these names.
func document(names ...string) string {
	text := "ports: [{interface: eth1}]\nservices:\n- {name: web, vip: 192.0.2.100, port: 80, forward: ipip, backends: ["
	for _, name := range names {
		text += fmt.Sprintf("{name: %q, address: 198.51.100.%d},", name, name[0])
	}
	return text + "]}\n"
}

const small = "flows: {capacity: 8192}\n"

var plain = document("a", "b") + small

// A rig is a node with a real dataplane, on a queue in memory.
type rig struct {
	*Node
	tb   testing.TB
	logs *observer.ObservedLogs
	stop func()

	stepping sync.Mutex
	queue    *nictest.Queue
	began    time.Time
}

func parse(tb testing.TB, text string) *config.Config {
	tb.Helper()
	cfg, err := config.Parse("test", []byte(text))
	check(tb, err)
	return cfg
}

// prepare makes a node that forwards, and has yet to join.
func (s *server) prepare(name, text string, saved ...backends.Standing) *rig {
	tb, cfg := s.tb, parse(s.tb, text)
	plane, err := dataplane.New(dataplane.Options{Flows: cfg.Flows, Ports: []nic.Traits{{AnyMAC: true}}, Lcores: []int{-1}})
	check(tb, err)
	control, err := backends.Start(cfg, backends.Options{Dataplane: plane, Standings: saved, Checked: true})
	check(tb, err)
	plane.SetRoutes(route.Offline(cfg.Ports[0]))
	core, logs := observer.New(zap.InfoLevel)
	r := &rig{tb: tb, logs: logs, queue: &nictest.Queue{Pool: nictest.NewPool(tb, 256, 2048)}, began: time.Now()}
	r.Node = New(Options{
		Config: config.Cluster{Name: "edge", Node: name, NATS: []string{s.url}, Replicas: 1, JoinTimeout: config.Duration(time.Minute)},
		Plane:  plane, Control: control, Log: zap.New(core), heartbeatInterval: 100 * time.Millisecond,
	})
	r.step()
	stop := background(func(ctx context.Context) {
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			r.step()
		}
	})
	tb.Cleanup(func() {
		stop()
		control.Stop()
		check(tb, plane.Close())
		if tb.Failed() {
			for _, line := range logs.All() {
				tb.Log(name, line.Message, line.ContextMap())
			}
		}
	})
	return r
}

func background(run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

func (r *rig) run() *rig {
	r.stop = background(r.Run)
	r.tb.Cleanup(r.stop)
	return r
}

func (r *rig) join() *rig {
	r.tb.Helper()
	await(r.tb, r.Config.Node+" has joined", r.run().Joined)
	return r
}

func (s *server) node(name, text string, saved ...backends.Standing) *rig {
	s.tb.Helper()
	return s.prepare(name, text, saved...).join()
}

func (r *rig) step(frames ...[]byte) {
	r.stepping.Lock()
	defer r.stepping.Unlock()
	for _, frame := range frames {
		r.queue.Waiting = append(r.queue.Waiting, r.queue.Pool.Load(frame))
	}
	r.Plane.Step(time.Since(r.began), []nic.Queue{r.queue})
}

// send sends one TCP segment on each flow in [first, end).
func (r *rig) send(first, end int, flags byte) {
	for flow := first; flow < end; flow++ {
		r.step(segment(clientOf(flow), flags))
	}
}

// clientOf gives flows that are a multiple of many apart the same address.
func clientOf(flow int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{203, 0, 113, byte(1 + flow%many)}), uint16(1024+flow))
}

func segment(client netip.AddrPort, flags byte) []byte {
	frame := make([]byte, 14+20+20)
	frame[0], frame[12] = 2, 0x08
	ip, tcp := frame[14:34], frame[34:]
	copy(ip, []byte{0x45, 0, 0, 40, 0, 0, 0, 0, 64, wire.TCP})
	copy(ip[12:], client.Addr().AsSlice())
	copy(ip[16:], vip.AsSlice())
	var sum uint32
	for i := 0; i < len(ip); i += 2 {
		sum += uint32(binary.BigEndian.Uint16(ip[i:]))
	}
	binary.BigEndian.PutUint16(ip[10:], ^uint16(sum+sum>>16))
	binary.BigEndian.PutUint32(tcp, uint32(client.Port())<<16|80)
	tcp[12], tcp[13] = 5<<4, flags
	return frame
}

// awaitStored waits until no flow is young.
func (r *rig) awaitStored() {
	r.tb.Helper()
	await(r.tb, "the flows are promoted", func() bool { return r.Plane.FlowTotals().Size == 0 })
}

func (r *rig) open(first, end int) {
	r.send(first, end, wire.SYN)
	r.send(first, end, ack)
}

// backendOf is where the next packet of a flow would go.
func (r *rig) backendOf(flow int) string {
	return r.Plane.Lookup(report.Tuple{Protocol: "tcp", Client: clientOf(flow), VIP: netip.AddrPortFrom(vip, 80)}).Backend
}

func (r *rig) agrees(other *rig) bool {
	for flow := range many {
		if r.backendOf(flow) != other.backendOf(flow) {
			return false
		}
	}
	return true
}

// count returns how many flows match.
func (r *rig) count(is func(flows.Record) bool) (n int) {
	r.Plane.Flows(func(_ []flows.Place, records []flows.Record) bool {
		for _, f := range records {
			if is(f) {
				n++
			}
		}
		return true
	})
	return n
}

func isOpen(f flows.Record) bool { return !f.Closed }

func (r *rig) backend(name string) report.Backend {
	for _, b := range r.Plane.Status().Services[0].Backends {
		if b.Name == name {
			return b
		}
	}
	r.tb.Fatalf("%s has no backend %q", r.Config.Node, name)
	return report.Backend{}
}

func (r *rig) left(name string) report.ClusterFlows {
	return *r.Draining("web", r.backend(name))
}

func (r *rig) drain(name string) {
	r.tb.Helper()
	check(r.tb, r.Override("web", name, new(0.0)))
}

func (r *rig) awaitWeight(name string, weight float64) {
	r.tb.Helper()
	await(r.tb, fmt.Sprintf("%s gives %q weight %g", r.Config.Node, name, weight), func() bool { return r.backend(name).Weight == weight })
}

func (r *rig) awaitConnected(want bool) {
	r.tb.Helper()
	await(r.tb, fmt.Sprintf("%s is connected: %t", r.Config.Node, want), func() bool { return r.Status().Connected == want })
}

func (r *rig) reload(text string) { check(r.tb, r.Apply(parse(r.tb, text))) }
