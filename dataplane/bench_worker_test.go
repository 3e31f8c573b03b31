package dataplane

import (
	"bufio"
	"context"
	"flag"
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/packet/simd"
	"github.com/weir-lb/weir/internal/packet/wire"
)

var workerSpec = flag.String("worker", "", "for BenchmarkWorker: its options, as in '-cpus=1 -flows=10000 -forward=gre'")

func parseWorkerSpec(spec string) (c benchCase, cpus string, err error) {
	options := flag.NewFlagSet("worker", flag.ContinueOnError)
	options.StringVar(&cpus, "cpus", "", "a CPU for each lcore, with commas between them")
	options.IntVar(&c.flows, "flows", 1_000_000, "established flows")
	options.IntVar(&c.services, "services", 1, "services")
	options.IntVar(&c.backends, "backends", 100, "backends of each service")
	options.StringVar((*string)(&c.forward), "forward", "", "the forwarding mode, if not ipip")
	options.BoolVar(&c.ipv6, "ipv6", false, "IPv6 instead of IPv4")
	options.BoolVar(&c.udp, "udp", false, "UDP instead of TCP")
	options.Float64Var(&c.zipf, "zipf", 0, "an exponent above 1, for skewed instead of uniform order")
	options.BoolVar(&c.mixed, "mixed", false, "mixed sizes and IP versions")
	options.BoolVar(&c.scattered, "scattered", false, "clients from the whole IPv4 range")
	options.IntVar(&c.denied, "denied", 0, "prefixes in the deny list, which no scattered client matches")
	err = options.Parse(strings.Fields(spec))
	return c, cpus, err
}

// A worker is a filled rig whose lcores are pinned.
type worker struct {
	*benchRig
	b    *testing.B
	cpus []int
	// fullnat takes the place of the first queue in that mode.
	fullnat *fullnatQueue
}

// BenchmarkWorker serves `make bench`, which keeps a table filled while it times a baseline.
// It answers each line of its input with "= FIGURE".
func BenchmarkWorker(b *testing.B) {
	if *workerSpec == "" {
		b.Skip("`make bench` runs this")
	}
	c, cpus, err := parseWorkerSpec(*workerSpec)
	if err != nil {
		b.Fatalf("-worker %q: %v", *workerSpec, err)
	}
	w := &worker{b: b}
	for name := range strings.SplitSeq(cpus, ",") {
		cpu, err := strconv.Atoi(name)
		if err != nil {
			b.Fatal(err)
		}
		w.cpus = append(w.cpus, cpu)
	}
	c.lcores = len(w.cpus)
	for requests := bufio.NewScanner(os.Stdin); requests.Scan(); {
		fmt.Printf("\n= %g\n", w.answer(c, requests.Text()))
	}
}

func (w *worker) answer(c benchCase, request string) float64 {
	if c.forward == config.FullNAT {
		return w.answerFullNAT(c, request)
	}
	switch request {
	case "promotions":
		return w.promotions(c)
	case "memory":
		return w.memory(c)
	}
	if w.benchRig == nil {
		w.fill(c)
	}
	switch request {
	case "established":
		return w.cost(1)
	case "net":
		return w.cost(1) - w.harness()
	case "lcores":
		return w.cost(w.lcores)
	case "avx2":
		defer func(l simd.Level) { simd.Active = l }(simd.Active)
		simd.Active = min(simd.AVX2, simd.Best())
		return w.cost(1)
	case "flood":
		w.flood()
		return w.cost(1)
	case "flood-after-change":
		w.overload()
		w.flood()
		stop := w.start(w.queues[0])
		time.Sleep(2 * time.Second) // the writer is still busy with the overload
		stop()
		w.changeWeight(1)
		return w.cost(1)
	case "weight":
		w.overload()
		return w.weightChange()
	}
	w.b.Fatalf("unknown request %q", request)
	return 0
}

func (w *worker) fill(c benchCase) {
	w.benchRig = newBenchRig(w.b, c)
	w.establish(w.b)
	w.run(4 * c.flows) // so that most flows are marked, as they are for most of a period
}

// flood makes every packet the SYN of a new flow.
func (w *worker) flood() {
	q := w.queues[0]
	q.first, q.among, q.flags = uint64(w.flows), 1<<39, wire.SYN
}

// overload opens connections until the full EFD table has evicted some, so that a change keeps the old weights.
func (w *worker) overload() {
	q := &openingQueue{benchQueue: w.queues[0], next: uint64(w.flows) + w.plane.Status().Packets.Received}
	evicted := func() uint64 { return w.plane.Status().Services[0].Flows.Evicted.Silent }
	before, stop := evicted(), w.start(q)
	for began := time.Now(); time.Since(began) < time.Second || evicted() == before; time.Sleep(100 * time.Millisecond) {
		if time.Since(began) > 10*time.Second {
			w.b.Fatal("no flow was evicted")
		}
	}
	stop()
	q.first, q.among, q.flags = 0, uint64(w.flows), benchACK
}

// changeWeight gives a backend another of the four weights.
func (w *worker) changeWeight(backend int) {
	s := w.control.Snapshot()
	o := backends.Override{Service: "s0", Backend: s.Config.Services[0].Backends[backend].Name}
	o.Weight = 5 - s.Services[0].Backends[backend].Weight
	if err := w.control.Override(o); err != nil {
		w.b.Fatal(err)
	}
}

// start runs the writer, and an lcore on each queue, until stop is called.
func (w *worker) start(queues ...nic.Queue) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { w.plane.RunWriter(ctx) })
	for i, q := range queues {
		w.queues[i].left, w.queues[i].done = math.MaxInt, func() {}
		running.Go(func() {
			pinForGood(w.cpus[i])
			w.plane.RunLcore(ctx, i, []nic.Queue{q}, config.IdlePoll)
		})
	}
	return func() { cancel(); running.Wait() }
}

// pinForGood never unlocks the thread, so that it ends with the goroutine.
func pinForGood(cpu int) {
	runtime.LockOSThread()
	var set unix.CPUSet
	set.Set(cpu)
	if err := unix.SchedSetaffinity(0, &set); err != nil {
		panic(err)
	}
}

// harness is the nanoseconds for each packet that the queue takes alone. It is the least of several
// timings, so that a disturbance cannot count in weir's favour.
func (w *worker) harness() float64 {
	const packets = 1 << 18
	q, least := w.queues[0], make(chan time.Duration)
	go func() {
		pinForGood(w.cpus[0])
		best := time.Hour
		for range 20 {
			began := time.Now()
			for q.left = packets; q.left > 0; {
				q.Exchange(nil, nil, true)
			}
			best = min(best, time.Since(began))
		}
		least <- best
	}()
	return float64(<-least) / packets
}

// cost is the nanoseconds for each packet that this many lcores forward together.
func (w *worker) cost(lcores int) float64 {
	var queues []nic.Queue
	for _, q := range w.queues[:lcores] {
		queues = append(queues, q)
	}
	stop := w.start(queues...)
	time.Sleep(150 * time.Millisecond) // the baseline has had the caches
	began, before := time.Now(), w.plane.Status().Packets.Forwarded
	time.Sleep(300 * time.Millisecond)
	packets, elapsed := w.plane.Status().Packets.Forwarded-before, time.Since(began)
	stop()
	if s := w.plane.Status(); packets == 0 || s.Packets.Forwarded != s.Packets.Received {
		w.b.Fatalf("packets %+v, drops %v", s.Packets, s.Drops)
	}
	return float64(elapsed) / float64(packets)
}

// memory is the bytes that a full dataplane holds for each flow.
func (w *worker) memory(c benchCase) float64 {
	before := w.resident()
	w.fill(c)
	w.overload() // so that the overflow tables and the writer's working space are in use
	w.flood()
	w.run(4 * c.flows)
	return w.grownSince(before) / float64(w.plane.Status().Flows.Established)
}

// grownSince is the resident bytes that the dataplane has added.
func (w *worker) grownSince(before float64) float64 {
	after := w.resident()
	// The rig's mbufs are not weir's. A second queue shows what they take.
	newBenchQueue(w.b, w.benchCase, [6]byte{}, 0)
	mbufs := w.resident() - after
	return after - before - mbufs
}

// resident is the bytes of memory that the process holds, huge pages included and garbage not.
func (w *worker) resident() (bytes float64) {
	debug.FreeOSMemory()
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		w.b.Fatal(err)
	}
	for line := range strings.Lines(string(status)) {
		var name string
		var kib float64
		if n, _ := fmt.Sscan(line, &name, &kib); n == 2 && (name == "RssAnon:" || name == "HugetlbPages:") {
			bytes += kib * 1024
		}
	}
	return bytes
}
