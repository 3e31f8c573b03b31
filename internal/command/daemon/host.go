package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/nexthop"
	"github.com/weir-lb/weir/internal/host/hostnet"
)

func (d *daemon) followHost(ctx context.Context, cfg *config.Config) error {
	ports := make([]hostnet.Port, len(cfg.Ports))
	for i, p := range d.devices.Ports {
		ports[i] = hostnet.Port{Config: cfg.Ports[i], Link: d.kernelLink(i), MAC: p.MAC}
	}
	host, err := hostnet.Start(ports, d.plane.SetRoutes, d.log)
	if err != nil {
		return err
	}
	d.onStop(host.Stop)
	d.nextHops = nexthop.New(host, d.retiredSources, d.log)
	d.nextHops.Set(ctx, cfg)
	return nil
}
