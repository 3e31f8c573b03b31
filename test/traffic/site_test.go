package traffic

import (
	"container/heap"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/dataplane"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/nic/nictest"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/report"
)

const (
	scale = 64

	ms, second, minute = time.Millisecond, time.Second, time.Minute
)

// A service is an index into services.
type service int

const (
	web service = iota
	api
	dns
	voice
)

var services = [...]struct {
	name, protocol string
	port           uint16
}{{"web", "tcp", 80}, {"api", "tcp", 8080}, {"dns", "udp", 53}, {"voice", "udp", 5060}}

// A layout is what tests vary in the config.
type layout struct {
	// keys has more keys for a service, as YAML.
	keys           map[service]string
	fifth, unnamed bool
	// flows has more keys for that section.
	flows string
}

func (l layout) parse(t *testing.T) *config.Config {
	var b strings.Builder
	b.WriteString("ports: [{interface: eth1}]\nflows: {capacity: 15625, recent: 3328, " + l.flows + "}\nservices:\n")
	for i, s := range services {
		fmt.Fprintf(&b, "- {name: %s, vip: 198.51.100.1, protocol: %s, port: %d, backends: [", s.name, s.protocol, s.port)
		for n := range 5 {
			switch {
			case n == 4 && !l.fifth:
			case l.unnamed:
				fmt.Fprintf(&b, "{address: 192.0.2.%d},", firstBackend+n)
			default:
				fmt.Fprintf(&b, "{name: b%d, address: 192.0.2.%d},", n, firstBackend+n)
			}
		}
		fmt.Fprintf(&b, "], %s}\n", l.keys[service(i)])
	}
	cfg, err := config.Parse("test", []byte(b.String()))
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

// firstBackend is the last byte of backend 0's address, and so of its offline MAC.
const firstBackend = 10

// A site is a dataplane with one lcore, and a queue of future events.
type site struct {
	t       *testing.T
	plane   *dataplane.Dataplane
	control *backends.Controller
	port    *nictest.Queue
	queues  []nic.Queue
	dice    *rand.Rand

	now    time.Duration
	events events
	// inFlight has the flow of each packet that is yet to come out. Step keeps their order.
	inFlight []*flow
	tuples   uint32
}

func newSite(t *testing.T, l layout) *site {
	s := &site{t: t, dice: rand.New(rand.NewPCG(1, 2))}
	s.port = &nictest.Queue{Pool: nictest.NewPool(t, 4*nic.Burst, 256), Sent: func(m *nic.Mbuf) {
		s.inFlight[0].arrive(int(m.Bytes()[5]) - firstBackend)
		s.inFlight = s.inFlight[1:]
	}}
	s.queues = []nic.Queue{s.port}
	cfg := l.parse(t)
	var err error
	s.plane, err = dataplane.New(dataplane.Options{Flows: cfg.Flows, Ports: []nic.Traits{{AnyMAC: true}}, Lcores: []int{-1}, Secret: 1})
	s.must(err)
	s.plane.SetRoutes(route.Offline(cfg.Ports[0]))
	s.control, err = backends.Start(cfg, backends.Options{Dataplane: s.plane})
	s.must(err)
	t.Cleanup(func() {
		s.control.Stop()
		s.must(s.plane.Close())
	})
	return s
}

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) send(f *flow, frame []byte) {
	s.inFlight = append(s.inFlight, f)
	if s.port.Waiting = append(s.port.Waiting, s.port.Pool.Load(frame)); len(s.port.Waiting) == nic.Burst {
		s.flush()
	}
}

// flush forwards what has been sent. A poll transmits what the one before it left.
func (s *site) flush() {
	if len(s.inFlight) == 0 {
		return
	}
	s.plane.Step(s.now, s.queues)
	s.plane.Step(s.now, s.queues)
	if len(s.inFlight) > 0 {
		s.t.Fatalf("at %v, %d packets were not forwarded: %v", s.now, len(s.inFlight), s.plane.Status().Drops)
	}
}

type event struct {
	at time.Duration
	do func()
}

type events []event

func (e events) Len() int           { return len(e) }
func (e events) Less(i, j int) bool { return e[i].at < e[j].at }
func (e events) Swap(i, j int)      { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)        { *e = append(*e, x.(event)) }

func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}

func (s *site) after(d time.Duration, do func()) { heap.Push(&s.events, event{s.now + d, do}) }

// every calls do at the end of each period, until span has passed.
func (s *site) every(period, span time.Duration, do func()) {
	if span >= period {
		s.after(period, func() {
			do()
			s.every(period, span-period, do)
		})
	}
}

// stream calls do evenly for span, at a rate a second that is given at full size.
func (s *site) stream(rate int, span time.Duration, do func()) {
	start, done := s.now, 0
	s.every(max(ms, (scale*second/time.Duration(rate)).Truncate(ms)), span, func() {
		for due := int((s.now-start)/ms) * rate / (1000 * scale); done < due; done++ {
			do()
		}
	})
}

// run lets time pass.
func (s *site) run(span time.Duration) {
	end := s.now + span
	for len(s.events) > 0 && s.events[0].at <= end {
		e := heap.Pop(&s.events).(event)
		s.advance(e.at)
		e.do()
	}
	s.advance(end)
	s.flush()
	s.plane.Step(s.now, s.queues)
}

func (s *site) advance(to time.Duration) {
	if to > s.now {
		s.flush()
		s.now = to
	}
}

func (s *site) setWeight(of service, backend int, weight float64) {
	s.flush()
	s.must(s.control.Override(backends.Override{Service: services[of].name, Backend: fmt.Sprint("b", backend), Weight: weight}))
}

// drain takes backend 0 out of every service.
func (s *site) drain() {
	for of := range services {
		s.setWeight(service(of), 0, 0)
	}
}

// shuffle gives every backend of a service a random weight, in one change. One of them gets 0.
func (s *site) shuffle(of service) {
	s.flush()
	overrides := make([]backends.Override, 4)
	for i := range overrides {
		overrides[i] = backends.Override{Service: services[of].name, Backend: fmt.Sprint("b", i), Weight: float64(1 + s.dice.IntN(9))}
	}
	overrides[s.dice.IntN(4)].Weight = 0
	_, err := s.control.ReplaceOverrides(overrides)
	s.must(err)
}

func (s *site) reload(l layout) {
	s.flush()
	s.must(s.control.Apply(l.parse(s.t)))
}

func (s *site) status(of service) report.Service {
	s.flush()
	return s.plane.Status().Services[of]
}

// counted is the flows of all of a service's backends, as `weir status` gives them.
func (s *site) counted(of service) (n int) {
	for _, b := range s.status(of).Backends {
		n += int(b.Flows)
	}
	return n
}
