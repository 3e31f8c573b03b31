package main

// The driver of Katran's XDP program. It is attached to no device: the kernel's BPF test run feeds it.

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"runtime"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/test/lab"
)

// Places in Katran's map of counters, after those of the VIPs.
const (
	katranLookups  = 0 // packets, and those that missed the table
	katranNewFlows = 2 // in this second
	katranSent     = 17
)

type katran struct {
	*ebpf.Collection
	cpu   int
	frame []byte
	// The feeders make packets: for Katran in turn and at random, and at random for a program that does nothing.
	inTurn, atRandom, harness *ebpf.Program
	opened                    []io.Closer
}

func (s *session) startKatran(_ context.Context, build string, flows int) (filledPeer, error) {
	spec, err := ebpf.LoadCollectionSpec(filepath.Join(build, "balancer.bpf.o"))
	if err != nil {
		return nil, fmt.Errorf("%w; set KATRAN to the folder that holds Katran's balancer.bpf.o", err)
	}
	for _, name := range []string{"stats", "ch_rings", "reals", "vip_map", "lru_mapping"} {
		if spec.Maps[name] == nil || spec.Programs["balancer_ingress"] == nil {
			return nil, fmt.Errorf("the object in %s lacks balancer_ingress or the map %s; use the version that %s names", build, name, pagePath)
		}
	}
	k := &katran{cpu: s.cpu}
	if k.Collection, err = ebpf.NewCollection(spec); err != nil {
		return nil, err
	}
	if err = errors.Join(k.configure(spec, flows), k.loadFeeders(spec.Programs["balancer_ingress"], flows)); err == nil {
		err = k.fill(flows)
	}
	if err != nil {
		k.stop()
		return nil, err
	}
	return k, nil
}

func (k *katran) stop() {
	for _, c := range k.opened {
		_ = c.Close() // they hold no data
	}
	k.Close()
}

func (k *katran) newMap(spec *ebpf.MapSpec) (*ebpf.Map, error) {
	m, err := ebpf.NewMap(spec)
	if err == nil {
		k.opened = append(k.opened, m)
	}
	return m, err
}

func (k *katran) vips() uint32 { return k.Maps["stats"].MaxEntries() / 2 }

// configure adds a VIP, its backends and the timed CPU's own table of flows.
func (k *katran) configure(spec *ebpf.CollectionSpec, flows int) error {
	table := spec.Maps["lru_mapping"].InnerMap.Copy()
	table.MaxEntries = uint32(flows + flows/4 + 1<<15) // the kernel evicts before an LRU map is full
	lru, err := k.newMap(table)
	if err != nil {
		return err
	}
	// Addresses take 16 bytes. A VIP's is followed by its port and protocol.
	vip := [20]byte{17: 80, 18: unix.IPPROTO_TCP}
	copy(vip[:], lab.VIP4.Addr().AsSlice())
	err = errors.Join(k.Maps["lru_mapping"].Put(uint32(k.cpu), lru), k.Maps["vip_map"].Put(vip, uint64(0)))
	backends := uint32(usual.backends)
	for i := range backends { // backend 0 means none
		err = errors.Join(err, k.Maps["reals"].Put(i+1, [20]byte{198, 18, 0, byte(i + 1)}))
	}
	ring := k.Maps["ch_rings"]
	for i := uint32(0); i < ring.MaxEntries()/k.vips() && err == nil; i++ {
		err = ring.Put(i, 1+i%backends)
	}
	return err
}

func (k *katran) loadFeeders(like *ebpf.ProgramSpec, flows int) (err error) {
	if k.frame, err = tcpFrame(0); err != nil {
		return err
	}
	state, err1 := k.newMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: 1})
	next, err2 := k.newMap(&ebpf.MapSpec{Type: ebpf.ProgramArray, KeySize: 4, ValueSize: 4, MaxEntries: 2})
	if err = errors.Join(err1, err2); err != nil {
		return err
	}
	load := func(code asm.Instructions) *ebpf.Program {
		p, failure := ebpf.NewProgram(&ebpf.ProgramSpec{Type: like.Type, AttachType: like.AttachType, Flags: like.Flags, Instructions: code})
		if err = errors.Join(err, failure); failure == nil {
			k.opened = append(k.opened, p)
		}
		return p
	}
	const toKatran, toNothing = 0, 1
	f := feeder{state, next, k.frame, int32(flows)}
	k.inTurn, k.atRandom, k.harness = load(f.code(f.inTurn(), toKatran)), load(f.code(f.atRandom(), toKatran)), load(f.code(f.atRandom(), toNothing))
	nothing := load(asm.Instructions{asm.Mov.Imm(asm.R0, xdpTX), asm.Return()})
	if err != nil {
		return err
	}
	return errors.Join(next.Put(uint32(toKatran), k.Programs["balancer_ingress"]), next.Put(uint32(toNothing), nothing))
}

// run is the nanoseconds for each of this many packets, on the timed CPU.
func (k *katran) run(feeder *ebpf.Program, packets int) (ns float64, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // for good, so that the pinned thread ends with the goroutine
		var set unix.CPUSet
		set.Set(k.cpu)
		if err = unix.SchedSetaffinity(0, &set); err != nil {
			return
		}
		// A signal would make the library begin the run again.
		var signals unix.Sigset_t
		signals.Val[0] = 1 << (unix.SIGURG - 1)
		if err = unix.PthreadSigmask(unix.SIG_BLOCK, &signals, nil); err != nil {
			return
		}
		var verdict uint32
		var each time.Duration
		if verdict, each, err = feeder.Benchmark(k.frame, packets, nil); err == nil && verdict != xdpTX {
			err = fmt.Errorf("the verdict is %d, not XDP_TX", verdict)
		}
		ns = float64(each)
	}()
	<-done
	return ns, err
}

// fill lifts Katran's cap on new flows a second, by clearing their count before it is reached.
func (k *katran) fill(flows int) error {
	const part = 1 << 16
	zero := make([][2]uint64, ebpf.MustPossibleCPU())
	for left := flows; left > 0; left -= part {
		_, err := k.run(k.inTurn, min(left, part))
		if err = errors.Join(err, k.Maps["stats"].Put(k.vips()+katranNewFlows, zero)); err != nil {
			return err
		}
	}
	return nil
}

type katranCounts struct{ packets, missed, sent uint64 }

func (k *katran) counts() (katranCounts, error) {
	var lookups, sent [][2]uint64
	if err := errors.Join(k.Maps["stats"].Lookup(k.vips()+katranLookups, &lookups), k.Maps["stats"].Lookup(k.vips()+katranSent, &sent)); err != nil {
		return katranCounts{}, err
	}
	return katranCounts{lookups[k.cpu][0], lookups[k.cpu][1], sent[k.cpu][0]}, nil
}

func (k *katran) cost(context.Context) (float64, error) {
	const packets = million
	before, err1 := k.counts()
	_, err2 := k.run(k.atRandom, packets/2) // weir has had the caches
	whole, err3 := k.run(k.atRandom, packets)
	harness, err4 := k.run(k.harness, packets)
	after, err5 := k.counts()
	if err := errors.Join(err1, err2, err3, err4, err5); err != nil {
		return 0, err
	}
	seen, sent := after.packets-before.packets, after.sent-before.sent
	if seen < packets+packets/2 || sent != seen {
		return 0, fmt.Errorf("of %d packets, Katran looked up %d and sent %d", packets+packets/2, seen, sent)
	}
	return whole - harness, checkTracked(float64(seen-(after.missed-before.missed)), float64(seen))
}
