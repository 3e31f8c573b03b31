package soak

import (
	"flag"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

var full = flag.Bool("full", false, "take 220 steps instead of 33, with a fresh seed")

func TestMain(m *testing.M) { site.Main(m) }

type step struct {
	name string
	take func(*soak)
}

// A round is these steps and two more, in random order.
var (
	everyRound = []step{
		{"reweight", (*soak).reweight}, {"reweight", (*soak).reweight}, {"drain", (*soak).drain}, {"reset", (*soak).reset},
		{"reload", (*soak).reload}, {"bad reload", (*soak).badReload}, {"failure or recovery", (*soak).failOrRecover},
		{"SYN flood", (*soak).floodSYNs}, {"junk flood", (*soak).floodJunk},
	}
	withRestarts    = []step{{"SIGTERM", (*soak).terminate}, {"SIGKILL", (*soak).kill}}
	withoutRestarts = []step{{"reload", (*soak).reload}, {"failure or recovery", (*soak).failOrRecover}}
)

type soak struct {
	*site.Site
	t       *testing.T
	random  *rand.Rand
	flooder *lab.Host
	crowd   *crowd
	plan    plan
	taken   map[string]int
	history []string
	// tuples counts the junk.
	tuples int
}

func TestSoak(t *testing.T) {
	restarting, calm, seed := 1, 2, uint64(1)
	if *full {
		restarting, calm, seed = 8, 12, rand.Uint64()
	}
	if text := os.Getenv("WEIR_SOAK_SEED"); text != "" {
		var err error
		if seed, err = strconv.ParseUint(text, 10, 64); err != nil {
			t.Fatalf("WEIR_SOAK_SEED: %v", err)
		}
	}
	t.Logf("WEIR_SOAK_SEED=%d", seed)
	s := newSoak(t, seed)
	stopUDP, stopBackground := s.holdUDP(), s.startBackground()
	s.pause(2 * pace) // a UDP flow outranks a lookup only once it has sent again
	s.useAllBackends()
	s.rounds(restarting, withRestarts)

	// A restart would hide a leak, so one process takes all the other steps. The first ones warm it up.
	warming := max(calm/4, 1)
	s.rounds(warming, withoutRestarts)
	s.welcomeVisitor()
	before, from := s.typicalUsage(), len(s.history)
	s.rounds(calm-warming, withoutRestarts)
	s.welcomeVisitor()
	s.crowd.stopJoining()
	s.Check(s.crowd.check(t.Context()))
	stopUDP()
	stopBackground()
	after := s.wantNoGrowth(before)

	answered, broken := s.crowd.totals()
	t.Logf("%d steps: %v; %d junk tuples", len(s.history), s.taken, s.tuples)
	tcp, udp := evicted(s.Status())
	t.Logf("evicted since the last restart: TCP %+v, UDP %+v", tcp, udp)
	t.Logf("%d connections held throughout and %d more joined; %d requests; none broke but %d whose backend failed or was removed",
		lasting, s.crowd.opened-lasting, answered, broken)
	t.Logf("over the last %d steps: from %v to %v", len(s.history)-from, before, after)
	if broken == 0 {
		t.Error("backends failed, yet no connection was seen to break")
	}
}

func newSoak(t *testing.T, seed uint64) *soak {
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool")
	l, err := lab.New(lab.Options{Backends: backends})
	if err != nil {
		t.Fatal(err)
	}
	s := &soak{
		Site: site.Site{Lab: l, Client: l.Client, Balancer: l.Balancer}.For(t),
		t:    t, random: rand.New(rand.NewPCG(seed, 0)), plan: newPlan(t.TempDir()), taken: map[string]int{},
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the steps so far: %q", s.history)
		}
		s.Check(l.Close())
	})
	s.flooder, err = l.AddHost("flooder", 3)
	s.Check(err)
	s.Check(s.flooder.IP("route add " + lab.VIP4.Addr().String() + " via " + l.Balancer.IPv4.String()))
	s.serveUDP()
	s.Run(s.config())
	s.awaitHealth("up", backends...)

	s.crowd = &crowd{client: l.Client, losses: map[string]int{}}
	t.Cleanup(s.crowd.close)
	s.Check(s.crowd.hold(t.Context(), lasting))
	return s
}

// useAllBackends lets new connections reach the backends that will fail, and starts the joining.
func (s *soak) useAllBackends() {
	s.reloadWith(func() float64 { return 1 })
	s.Check(s.crowd.hold(s.t.Context(), 100))
	s.crowd.startJoining(s.t.Context())
}

func (s *soak) rounds(n int, extra []step) {
	for range n {
		round := slices.Concat(everyRound, extra)
		s.random.Shuffle(len(round), func(i, j int) { round[i], round[j] = round[j], round[i] })
		for _, step := range round {
			s.history = append(s.history, time.Now().Format("04:05.000 ")+step.name)
			s.taken[step.name]++
			step.take(s)
			s.wantPlannedWeights()
			s.pause(time.Duration(s.random.Int64N(int64(400 * time.Millisecond))))
		}
		// Not after each step, so that connections also sit through several changes in silence.
		s.Check(s.crowd.check(s.t.Context()))
	}
}

func (s *soak) pause(d time.Duration) { s.Check(lab.Sleep(s.t.Context(), d)) }
