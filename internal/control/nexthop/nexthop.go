// Package nexthop tells the host which next hops to keep resolved: those of the backends, and
// those that the lcores ask for.
package nexthop

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/host/hostnet"
	"github.com/weir-lb/weir/internal/packet/handle"
)

// maxWait is the longest that a start or a reload waits for next hops.
const maxWait = time.Second

// A Resolver follows the config through a start and its reloads.
type Resolver struct {
	host *hostnet.Host
	also func() *config.Config
	log  *zap.Logger
}

// New returns a Resolver that works through host. It keeps the announced addresses of also beside those of any config.
func New(host *hostnet.Host, also func() *config.Config, log *zap.Logger) *Resolver {
	return &Resolver{host, also, log}
}

// Set keeps the next hops of cfg's backends, and no others. It returns those not yet resolved.
func (r *Resolver) Set(ctx context.Context, cfg *config.Config) []netip.Addr {
	r.host.Want(wanted(cfg, r.also()))
	return r.update(ctx, 0, cfg.Ports, backendAddresses(cfg))
}

// Await is like Set, but waits for the next hops and warns of those that stay unresolved.
func (r *Resolver) Await(ctx context.Context, cfg *config.Config) {
	if unresolved := r.update(ctx, maxWait, cfg.Ports, backendAddresses(cfg)); ctx.Err() == nil {
		r.WarnUnresolved(unresolved)
	}
}

// Prepare resolves the new backends while keeping the old. It does not wait for one that is
// already unreachable: the reload may well be the one that takes it out.
func (r *Resolver) Prepare(ctx context.Context, old, next *config.Config) {
	lost := map[netip.Addr]bool{}
	for _, address := range r.Set(ctx, old) {
		lost[address] = true
	}
	both := slices.DeleteFunc(backendAddresses(old, next), func(a netip.Addr) bool { return lost[a] })
	r.host.Want(wanted(old, next, r.also()))
	r.update(ctx, maxWait, next.Ports, both)
}

// update has the host keep these addresses' next hops, and returns those still missing after wait.
func (r *Resolver) update(ctx context.Context, wait time.Duration, ports []config.Port, addresses []netip.Addr) []netip.Addr {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	return r.host.Update(ctx, ports, addresses)
}

// wanted lists the routes that these configs depend on, and the addresses that they announce on the link.
func wanted(configs ...*config.Config) (w hostnet.Wanted) {
	for _, cfg := range configs {
		for _, s := range cfg.Services {
			if s.Announce == config.AnnounceL2 {
				w.Announced = append(w.Announced, s.VIP)
			}
			w.Announced = append(w.Announced, s.Sources()...)
			for _, b := range s.Backends {
				w.Routes = append(w.Routes, b.Address)
			}
		}
		for _, peer := range cfg.BGP.Peers {
			w.Routes = append(w.Routes, peer.Address)
		}
	}
	w.Routes = slices.DeleteFunc(w.Routes, func(a netip.Addr) bool { return !a.IsValid() })
	slices.SortFunc(w.Routes, netip.Addr.Compare)
	w.Routes = slices.Compact(w.Routes)
	return w
}

// backendAddresses returns the addresses of the backends that have no mac, sorted and each once.
func backendAddresses(configs ...*config.Config) (addresses []netip.Addr) {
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

// WarnUnresolved logs the addresses that Set returned, if any.
func (r *Resolver) WarnUnresolved(addresses []netip.Addr) {
	const named = 10
	if len(addresses) > 0 {
		r.log.Warn("some backends have no next hop, and their packets are dropped until they do; check that they are up and routed through a port, or give each a mac",
			zap.Int("count", len(addresses)), zap.Stringers("addresses", addresses[:min(len(addresses), named)]))
	}
}

// Run asks the host for the next hops that lcores have missed, until ctx ends.
func (r *Resolver) Run(ctx context.Context, plane handle.Network, control *backends.Controller) {
	var (
		running *config.Config
		tick    = time.NewTicker(time.Hour)
		resolve = r.host.Resolve
	)
	defer tick.Stop()
	for {
		if cfg := control.Snapshot().Config; cfg != running {
			running = cfg
			tick.Reset(demandInterval(cfg))
		}
		select {
		case <-tick.C:
			plane.Unresolved(resolve)
		case <-ctx.Done():
			return
		}
	}
}

// demandInterval is short for nat and fullnat, where a client's connection waits for the next hop.
// In the other modes only ICMP errors wait for one.
func demandInterval(cfg *config.Config) time.Duration {
	if slices.ContainsFunc(cfg.Services, func(s config.Service) bool { return s.Forward.Translates() }) {
		return 5 * time.Millisecond
	}
	return 100 * time.Millisecond
}
