package consistency

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/dataplane"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/nic/nictest"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// The tables are 1/64 of the default ones.
const capacity, recent = 15625, 3328

const servicePort = 80

var vip = netip.MustParseAddr("198.51.100.1")

type weights [4]int

// A segment is one packet of a client. Flows are numbered, and no tuple is used twice.
type segment struct {
	flow, seq uint32
	flags     byte
	payload   int
}

func (s segment) key() flows.Key {
	client := netip.AddrFrom4([4]byte{10, byte(s.flow >> 24), byte(s.flow >> 16), byte(s.flow >> 8)})
	return flows.Key{Client: wire.AddrOf(client), Ports: (0x8000+s.flow&0xff)<<16 | servicePort}
}

// A node is the real dataplane, with one lcore and a queue in memory.
type node struct {
	tb      testing.TB
	plane   *dataplane.Dataplane
	control *backends.Controller
	hasher  placement.Hasher
	queue   nictest.Queue
	link    wire.Ethernet
	// sent has the backend of each frame that has left, in order.
	sent []uint8
}

func configWith(tb testing.TB, w weights) *config.Config {
	var text strings.Builder
	fmt.Fprintf(&text, "ports: [{interface: eth1}]\nflows: {capacity: %d, recent: %d}\n", capacity, recent)
	fmt.Fprintf(&text, "services:\n- name: web\n  vip: %s\n  port: %d\n  backends:\n", vip, servicePort)
	for i, weight := range w {
		fmt.Fprintf(&text, "  - {address: 192.0.2.%d, mac: \"02:00:00:00:01:%02x\", weight: %d}\n", 11+i, i, weight)
	}
	cfg, err := config.Parse("consistency", []byte(text.String()))
	if err != nil {
		tb.Fatal(err)
	}
	return cfg
}

func newNode(tb testing.TB, w weights) *node {
	cfg := configWith(tb, w)
	plane, err := dataplane.New(dataplane.Options{Flows: cfg.Flows, Ports: []nic.Traits{{}}, Lcores: []int{-1}, Secret: 1})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = plane.Close() })
	routes := route.Offline(cfg.Ports[0])
	plane.SetRoutes(routes)
	control, err := backends.Start(cfg, backends.Options{Dataplane: plane})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(control.Stop)
	n := &node{
		tb: tb, plane: plane, control: control, hasher: placement.NewHasher(cfg.HashSeed, &cfg.Services[0]),
		link: wire.Ethernet{Dst: routes.Ports[0].MAC, Src: [6]byte{2, 0, 0, 0, 0, 1}},
	}
	n.queue.Pool = nictest.NewPool(tb, 2*nic.Burst, 2048)
	n.queue.Sent = func(m *nic.Mbuf) { n.sent = append(n.sent, m.Room()[m.DataOff+5]) } // the MAC's last byte
	return n
}

func (n *node) reweight(w weights) {
	if err := n.control.Apply(configWith(n.tb, w)); err != nil {
		n.tb.Fatal(err)
	}
}

// hrw is the backend that the present weights give a flow.
func (n *node) hrw(s segment) uint8 {
	key := s.key()
	return uint8(n.control.Snapshot().Services[0].Set.Pick(n.hasher.Key(&key)))
}

// forward takes at most a burst, and returns the backend of each segment.
func (n *node) forward(now time.Duration, burst []segment) []uint8 {
	for _, s := range burst {
		n.queue.Waiting = append(n.queue.Waiting, n.frame(s))
	}
	n.sent = n.sent[:0]
	queues := []nic.Queue{&n.queue}
	n.plane.Step(now, queues)
	n.plane.Flush(queues)
	if len(n.sent) != len(burst) {
		n.tb.Fatalf("%d of %d packets were forwarded; drops %v", len(n.sent), len(burst), n.plane.Status().Drops)
	}
	return n.sent
}

func (n *node) frame(s segment) *nic.Mbuf {
	const headers = 54
	var frame [headers + requestSize]byte
	key, dst := s.key(), wire.AddrOf(vip)
	tcp := wire.PutIP(n.link.Put(frame[:], dst.EtherType()), key.Client, dst, wire.TCP, wire.TCPSize+s.payload)
	binary.BigEndian.PutUint32(tcp, key.Ports)
	binary.BigEndian.PutUint32(tcp[4:], s.seq)
	tcp[12], tcp[13] = wire.TCPSize/4<<4, s.flags
	return n.queue.Pool.Load(frame[:headers+s.payload])
}
