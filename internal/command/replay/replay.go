// Package replay runs a capture through the real dataplane, on DPDK's net_pcap and on the capture's clock.
package replay

import (
	"errors"
	"fmt"
	"os"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// Options names the files of a replay.
type Options struct {
	// In is "-" for standard input.
	Config, In, Out string
	// Reloads may come in any order. Those at the same point are applied in the order given.
	Reloads []Reload
	Log     *zap.Logger
}

// Reload applies the file Config once exactly After packets have been handled.
type Reload struct {
	After  uint64
	Config string
}

// Run replays the capture. It checks all input before it touches the output.
// It starts DPDK, so a process can call it only once.
func Run(o Options) (result Result, err error) {
	if err := checkOutput(o); err != nil {
		return result, err
	}
	stages, err := loadStages(o)
	if err != nil {
		return result, err
	}
	in, err := loadCapture(o.In, stages)
	if err != nil {
		return result, err
	}
	defer in.file.Close()
	if in.findings != nil && in.findings.Truncated {
		o.Log.Warn("the capture is truncated: its last record is cut short, so only the whole packets are replayed", zap.Uint64("packets", in.packets))
	}
	if last := stages[len(stages)-1]; last.After > in.packets {
		return result, last.failed(fmt.Errorf("the capture has only %s", render.Count(int(in.packets), "packet")))
	}
	err = onDevice(in, stages[0].config.Ports[0], o.Log, func(device nic.Queue) (err error) {
		p, err := newPlayer(stages[0].config, o.Log)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, p.close()) }()
		err = toFile(o.Out, in, device, maxGap(stages), func(q *queue) error { return p.play(q, stages[1:], in) })
		result = Result{p.status(), in.findings}
		return err
	})
	return result, err
}

// onDevice runs f as the lcore of a device that receives the capture.
func onDevice(in *capture, port config.Port, log *zap.Logger, f func(nic.Queue) error) (err error) {
	rt, err := dpdk.Start(dpdk.Options{
		Ports: []config.Port{{Name: "replay", Vdev: in.vdev()}},
		// An mbuf must hold any frame of the capture, and any that weir makes.
		MaxFrame: min(max(in.maxFrame, port.MTU+taggedHeader), dpdk.MaxFrame),
		NoHuge:   true,
		Log:      log,
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close()) }()
	leave, err := rt.Enter(0)
	if err != nil {
		return err
	}
	defer leave()
	return f(rt.Queues(0)[0])
}

// taggedHeader is Ethernet's with a VLAN tag.
const taggedHeader = 18

// toFile runs f with a queue that sends to the file at path.
func toFile(path string, in *capture, device nic.Queue, maxGap time.Duration, f func(*queue) error) error {
	times, err := in.reread()
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
	if err != nil {
		return fmt.Errorf("write capture: %w", err)
	}
	q := newQueue(device, times, newPcapWriter(file, in.nanoseconds), maxGap)
	played := f(q)
	if err := errors.Join(q.out.flush(), file.Close()); err != nil {
		return fmt.Errorf("write capture: %w", err)
	}
	return played
}
