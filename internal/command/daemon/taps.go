package daemon

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/device/tap"
	"github.com/weir-lb/weir/internal/packet/nic"
	"github.com/weir-lb/weir/internal/periodic"
)

const (
	// linkInterval is how often a NIC's link is read. Not every driver has an interrupt for it.
	linkInterval = 100 * time.Millisecond
	// linkWait is the longest that a start waits for NICs to negotiate their links.
	linkWait = 5 * time.Second
)

// openTaps gives the host an interface on each port that DPDK has taken from it.
func (d *daemon) openTaps(ctx context.Context, cfg *config.Config) error {
	d.awaitLinks(ctx)
	d.taps = make([]*tap.Device, len(cfg.Ports))
	for i, p := range d.devices.Ports {
		if p.Traits.Kernel != nic.TapKernel {
			continue
		}
		device, err := tap.Open(cmp.Or(cfg.Ports[i].MAC, p.MAC), cmp.Or(cfg.Ports[i].MTU, p.MTU))
		if err != nil {
			return fmt.Errorf("port %q: %w", cfg.Ports[i].Name, err)
		}
		d.taps[i] = device
		d.stops = append(d.stops, device.Close)
		d.runTap(ctx, i, d.log.With(zap.String("port", cfg.Ports[i].Name), zap.String("interface", device.Name())))
	}
	return d.configureTaps(cfg)
}

func (d *daemon) awaitLinks(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, linkWait)
	defer cancel()
	negotiating := func(p *dpdk.Port) bool { return p.Traits.Kernel == nic.TapKernel && !p.IsBond() && !p.LinkUp() }
	for ctx.Err() == nil && slices.ContainsFunc(d.devices.Ports, negotiating) {
		time.Sleep(linkInterval)
	}
}

// runTap moves a port's frames to and from its tap device, and makes the carrier follow the link.
// Package hostnet sees the carrier change, logs it and routes around the port.
func (d *daemon) runTap(ctx context.Context, i int, log *zap.Logger) {
	port, device := d.devices.Ports[i], d.taps[i]
	var carrier bool
	syncCarrier := func() {
		if up := port.LinkUp(); up != carrier {
			carrier = up
			if err := device.SetCarrier(up); err != nil {
				log.Warn("cannot pass the link's state on to the tap device", zap.Error(err))
			}
		}
	}
	syncCarrier()
	log.Info("opened a NIC", zap.Bool("checksum_offload", port.Traits.UDPChecksum))
	if !carrier {
		log.Warn("link is down; check the cable and the switch port")
	}
	d.background(ctx,
		func(ctx context.Context) { periodic.Run(ctx, linkInterval, syncCarrier) },
		func(ctx context.Context) {
			device.Deliver(ctx, func(visit func([]byte)) int { return d.plane.ToKernel(i, visit) })
		},
		func(ctx context.Context) {
			if err := device.Collect(ctx, func(frame []byte) bool { return d.plane.FromKernel(i, frame) }); err != nil {
				log.Error("the tap device is gone, and the port's next hops with it; restart weir", zap.Error(err))
			}
		})
}

func (d *daemon) configureTaps(cfg *config.Config) error {
	for i, device := range d.taps {
		if device == nil {
			continue
		}
		if err := device.Configure(cfg.Ports[i]); err != nil {
			return fmt.Errorf("port %q: %w", cfg.Ports[i].Name, err)
		}
	}
	return nil
}

// kernelLink names the kernel's interface on a port, or is empty.
func (d *daemon) kernelLink(port int) string {
	if d.taps[port] != nil {
		return d.taps[port].Name()
	}
	return d.devices.Ports[port].Link
}
