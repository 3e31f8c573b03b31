package daemon

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/host/hostnet"
)

// hopWait is the longest that a start or a reload waits for next hops.
const hopWait = time.Second

func (d *daemon) followHost(ctx context.Context, cfg *config.Config) (err error) {
	ports := make([]hostnet.Port, len(cfg.Ports))
	for i, p := range d.devices.Ports {
		ports[i] = hostnet.Port{Config: cfg.Ports[i], Link: d.kernelLink(i), MAC: p.MAC}
	}
	if d.host, err = hostnet.Start(ports, d.plane.SetRoutes, d.log); err != nil {
		return err
	}
	d.onStop(d.host.Stop)
	d.keepHops(ctx, 0, cfg.Ports, needingHops(cfg))
	return nil
}

// awaitHops comes after the lcores have started, because they carry a tap device's ARP and ND.
func (d *daemon) awaitHops(ctx context.Context, cfg *config.Config) {
	if unresolved := d.keepHops(ctx, hopWait, cfg.Ports, needingHops(cfg)); ctx.Err() == nil {
		d.warnUnresolved(unresolved)
	}
}

// keepHops has the host keep these addresses' next hops, and returns those still missing after wait.
func (d *daemon) keepHops(ctx context.Context, wait time.Duration, ports []config.Port, addresses []netip.Addr) []netip.Addr {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	return d.host.Update(ctx, ports, addresses)
}

// needingHops returns the addresses of the backends that have no mac, sorted and each once.
func needingHops(configs ...*config.Config) (addresses []netip.Addr) {
	for _, cfg := range configs {
		for _, s := range cfg.Services {
			for _, b := range s.Backends {
				if b.MAC == (config.MAC{}) {
					addresses = append(addresses, b.Address)
				}
			}
		}
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return slices.Compact(addresses)
}

func (d *daemon) warnUnresolved(addresses []netip.Addr) {
	const named = 10
	if len(addresses) > 0 {
		d.log.Warn("some backends have no next hop, and their packets are dropped until they do; check that they are up and routed through a port, or give each a mac",
			zap.Int("count", len(addresses)), zap.Stringers("addresses", addresses[:min(len(addresses), named)]))
	}
}

// resolveOnDemand asks the host for the next hops that lcores have missed.
func (d *daemon) resolveOnDemand(ctx context.Context) {
	var (
		running *config.Config
		tick    = time.NewTicker(time.Hour)
		resolve = d.host.Resolve
	)
	defer tick.Stop()
	for {
		if cfg := d.control.Snapshot().Config; cfg != running {
			running = cfg
			tick.Reset(demandInterval(cfg))
		}
		select {
		case <-tick.C:
			d.plane.Unresolved(resolve)
		case <-ctx.Done():
			return
		}
	}
}

// demandInterval is short only for nat, where a client's connection waits on the answer.
// Otherwise only ICMP errors do.
func demandInterval(cfg *config.Config) time.Duration {
	if slices.ContainsFunc(cfg.Services, func(s config.Service) bool { return s.Forward == config.NAT }) {
		return 5 * time.Millisecond
	}
	return 100 * time.Millisecond
}
