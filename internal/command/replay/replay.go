// Package replay runs a capture through the real dataplane, on DPDK's net_pcap and on the capture's clock.
package replay

import (
	"errors"
	"fmt"
	"os"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/report"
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
func Run(o Options) (status report.Status, err error) {
	if err := checkOutput(o); err != nil {
		return status, err
	}
	stages, err := loadStages(o)
	if err != nil {
		return status, err
	}
	in, err := loadCapture(o.In)
	if err != nil {
		return status, err
	}
	defer in.file.Close()
	if last := stages[len(stages)-1]; last.After > in.packets {
		return status, last.failed(fmt.Errorf("the capture has only %s", render.Count(int(in.packets), "packet")))
	}
	err = onDevice(in, stages[0].config.Ports[0], o.Log, func(device nic.Queue) (err error) {
		p, err := newPlayer(stages[0].config, o.Log)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, p.close()) }()
		err = toFile(o.Out, in, device, func(q *queue) error { return p.play(q, stages[1:], in.packets) })
		status = p.status()
		return err
	})
	return status, err
}

// onDevice runs f as the lcore of a device that receives the capture.
func onDevice(in *capture, port config.Port, log *zap.Logger, f func(nic.Queue) error) (err error) {
	rt, err := dpdk.Start(dpdk.Options{
		Ports: []config.Port{{Name: "replay", Vdev: in.vdev()}},
		// An mbuf must hold any frame of the capture, and any that weir makes.
		MaxFrame: min(max(in.maxFrame, port.MTU+linkHeader), dpdk.MaxFrame),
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

// linkHeader is Ethernet's with a VLAN tag.
const linkHeader = 18

// toFile runs f with a queue that sends to the file at path.
func toFile(path string, in *capture, device nic.Queue, f func(*queue) error) error {
	times, err := in.reread()
	if err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
	if err != nil {
		return fmt.Errorf("write capture: %w", err)
	}
	q := newQueue(device, times, newPcapWriter(file, in.nanoseconds))
	played := f(q)
	if err := errors.Join(q.out.flush(), file.Close()); err != nil {
		return fmt.Errorf("write capture: %w", err)
	}
	return played
}
