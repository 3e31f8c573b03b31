package consistency

import (
	"flag"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/wire"
)

var load = flag.Float64("load", 1, "live connections, as a multiple of the tables' capacity")

const (
	firstChange = 40 * time.Second
	end         = firstChange + time.Minute
	changeEvery = 5 * time.Second
)

// A scenario returns the weights that take effect at a moment, if any do.
type scenario func(now time.Duration) (weights, bool)

func oneDrain(now time.Duration) (weights, bool) { return weights{1, 1, 1, 0}, now == firstChange }

func repeatedChanges(now time.Duration) (w weights, ok bool) {
	if now < firstChange || now%changeEvery != 0 {
		return w, false
	}
	random := rand.New(rand.NewPCG(uint64(now), 0))
	for i := range w {
		w[i] = 1 + random.IntN(10)
	}
	return w, true
}

// The balancers that are compared.
const (
	byWeir = iota
	byHRW
	byLRU
	balancers
)

// A history is where each balancer sent a connection's SYN, and whether it has sent anything elsewhere.
type history struct {
	backend [balancers]uint8
	broken  [balancers]bool
	counted bool
}

// A trial gives the same segments to each balancer.
type trial struct {
	node *node
	lru  *lru
	now  time.Duration

	burst     []segment
	slots     []int // of the burst
	histories []history
	// connections counts those that have sent anything since the first change.
	connections int
	broken      [balancers]int
}

// percentBroken runs one trial.
func percentBroken(tb testing.TB, changes scenario, load float64) (percent [balancers]float64) {
	live := int(load * capacity)
	t := &trial{node: newNode(tb, weights{1, 1, 1, 1}), lru: newLRU(lruEntries), histories: make([]history, live)}
	clients := traffic{random: rand.New(rand.NewPCG(1, 1)), live: live, send: t.send}
	for ; t.now < end; t.now += tick {
		if w, ok := changes(t.now); ok {
			t.node.reweight(w)
		}
		clients.advance(t.now)
		t.flush()
	}
	for i, n := range t.broken {
		percent[i] = 100 * float64(n) / float64(t.connections)
	}
	return percent
}

func (t *trial) send(slot int, s segment) {
	if t.burst, t.slots = append(t.burst, s), append(t.slots, slot); len(t.burst) == nic.Burst {
		t.flush()
	}
}

func (t *trial) flush() {
	for i, backend := range t.node.forward(t.now, t.burst) {
		s := t.burst[i]
		fresh := t.node.hrw(s)
		t.judge(&t.histories[t.slots[i]], s, [balancers]uint8{byWeir: backend, byHRW: fresh, byLRU: t.lru.place(s.flow, fresh)})
		if s.flags&wire.FIN != 0 {
			t.lru.remove(s.flow)
		}
	}
	t.burst, t.slots = t.burst[:0], t.slots[:0]
}

func (t *trial) judge(h *history, s segment, backend [balancers]uint8) {
	if s.flags == wire.SYN {
		*h = history{backend: backend}
	}
	if t.now >= firstChange && !h.counted {
		h.counted = true
		t.connections++
	}
	for i := range backend {
		if backend[i] != h.backend[i] && !h.broken[i] {
			h.broken[i] = true
			t.broken[i]++
		}
	}
}

func BenchmarkDrain(b *testing.B) { report(b, oneDrain) }

func BenchmarkChanges(b *testing.B) { report(b, repeatedChanges) }

func report(b *testing.B, changes scenario) {
	for b.Loop() {
		percent := percentBroken(b, changes, *load)
		b.ReportMetric(percent[byWeir], "weir-%")
		b.ReportMetric(percent[byHRW], "hrw-%")
		b.ReportMetric(percent[byLRU], "lru-%")
	}
}

// Only the balancer without a table may break anything while the tables have room.
func TestTablesWithRoomBreakNothing(t *testing.T) {
	for name, changes := range map[string]scenario{"one drain": oneDrain, "repeated changes": repeatedChanges} {
		if got := percentBroken(t, changes, 0.1); got[byWeir] != 0 || got[byLRU] != 0 || got[byHRW] < 5 {
			t.Errorf("%s: weir broke %g%%, the LRU table %g%% and HRW %g%%", name, got[byWeir], got[byLRU], got[byHRW])
		}
	}
}

// This fails if the baseline stops hashing as the dataplane does.
func TestBaselinePlacesNewFlowsAsWeirDoes(t *testing.T) {
	n := newNode(t, weights{1, 2, 3, 4})
	for flow := range uint32(1000) {
		s := segment{flow: flow, flags: wire.SYN}
		if got, want := n.hrw(s), n.forward(0, []segment{s})[0]; got != want {
			t.Fatalf("flow %d: the baseline picks backend %d, and weir %d", flow, got, want)
		}
	}
}
