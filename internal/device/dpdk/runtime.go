package dpdk

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/device/xdp"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// Options say what Start opens.
type Options struct {
	Ports []config.Port
	// Services say which offloads the NICs are asked for. One that is added later does without.
	Services []config.Service
	// Lcores is the CPU of each lcore. Without any there is one lcore, which is not pinned.
	Lcores  []int
	EALArgs []string
	// MaxFrame makes frames of this size fit one mbuf, even beyond the MTU. It is capped at MaxFrame.
	MaxFrame int
	// NoHuge leaves huge pages alone even if there are enough.
	NoHuge bool
	// Log receives DPDK's own messages; nil drops them.
	Log *zap.Logger
}

// Runtime is the started DPDK.
type Runtime struct {
	// Ports is in the order of Options.Ports. The VLANs of one device have the same Port.
	Ports []*Port
	// Names has the name of each of Ports.
	Names []string
	// Nodes is the NUMA node of each lcore, or -1.
	Nodes []int
	// HugePages says whether packet buffers are on huge pages.
	HugePages bool
	// Memory is how many bytes of huge pages the buffers take, or would.
	Memory int

	cpus      []int
	vlans     []uint16 // of each of Ports
	pools     []*pool
	filters   []*xdp.Filter
	messages  *messages
	timestamp int
	gate      *gate
	timers    *timerThread // nil until a driver needs it
	// packed lets mbufs straddle pages. Otherwise each starts on a page boundary, and they compete for a
	// few cache sets.
	packed bool
}

var started atomic.Bool

// Start starts DPDK and opens the ports. Once it has initialized the EAL, it cannot be called again.
func Start(o Options) (*Runtime, error) {
	o.Log = cmp.Or(o.Log, zap.NewNop())
	if err := checkCPUs(o.Lcores); err != nil {
		return nil, err
	}
	ports := o.Ports
	o.Ports = firstPorts(ports)
	p, err := newPlan(o)
	if err != nil {
		return nil, err
	}
	p.noteVLANs(ports)
	r := &Runtime{cpus: o.Lcores, Nodes: cpuNodes(o.Lcores), Memory: p.memory(), gate: newGate()}
	r.HugePages = useHugePages(o, r.Memory)
	if !r.HugePages && countNICs(o.Ports...) > 0 && !o.NoHuge && !hasOption(o.EALArgs, "--no-huge") {
		return nil, fmt.Errorf("pci ports need %d MiB of free huge pages; run `scripts/hugepages.sh reserve %[1]d`, or more if other programs use them too", r.Memory/mebibyte)
	}
	r.packed = !r.HugePages && !slices.ContainsFunc(p.devices, func(d device) bool { return !d.inSoftware() })
	args, err := ealArgs(o, r.HugePages, r.Memory)
	if err != nil {
		return nil, err
	}
	if started.Swap(true) {
		return nil, errors.New("DPDK starts only once per process")
	}
	if r.messages, err = newMessages(o.Log); err != nil {
		return nil, err
	}
	if err = r.initEAL(args); err == nil {
		err = r.openPorts(p, p.wantedOffloads(o.Services), o.Log)
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	r.shareDevices(ports)
	r.timestamp = timestampOffset()
	r.messages.forward()
	return r, nil
}

func (r *Runtime) openPorts(p plan, wanted offloads, log *zap.Logger) error {
	if err := r.listenForEvents(); err != nil {
		return err
	}
	for _, d := range p.devices {
		r.messages.flush()
		open := r.open
		if d.isXDP() {
			open = r.openXDP
		}
		if err := open(d, p, wanted, log); err != nil {
			return fmt.Errorf("port %q: %w", d.Name, err)
		}
	}
	return nil
}

// Queues returns an lcore's queue on each port.
func (r *Runtime) Queues(lcore int) []nic.Queue {
	queues := make([]nic.Queue, len(r.Ports))
	for i, p := range r.Ports {
		if queues[i] = p.queues[lcore]; p.detached {
			queues[i] = closedQueue{p.queues[lcore]}
		}
	}
	return r.splitTrunks(queues)
}

// Close closes the ports. No queue may be in use, then or later.
func (r *Runtime) Close() error {
	var errs []error
	for _, f := range r.filters { // first, or the driver tries in vain to remove them
		errs = append(errs, f.Close())
	}
	r.filters = nil
	for _, p := range r.Ports {
		errs = append(errs, p.close())
	}
	r.stopTimers()
	r.messages.stop()
	return errors.Join(errs...)
}
