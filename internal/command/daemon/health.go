package daemon

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/health"
	"github.com/weir-lb/weir/internal/packet/route"
)

// verdictWait is the longest that a start waits for the first results of health checks.
const verdictWait = time.Second

// startHealth comes after the lcores have started, because they carry the probes of a tap device.
func (d *daemon) startHealth(ctx context.Context, _ *config.Config) error {
	d.background(ctx, func(ctx context.Context) { health.Run(ctx, d.control, d.tapTowards, d.log) })
	return nil
}

// awaitBackends waits for next hops and first verdicts in the same second.
func (d *daemon) awaitBackends(ctx context.Context, cfg *config.Config) error {
	deadline := time.Now().Add(verdictWait)
	d.awaitHops(ctx, cfg)
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	for s := d.control.Snapshot(); ctx.Err() == nil && slices.ContainsFunc(s.Services, awaitsResults); s = d.control.Snapshot() {
		select {
		case <-s.Superseded():
		case <-ctx.Done():
		}
	}
	return nil
}

func awaitsResults(s *backends.Service) bool {
	return slices.ContainsFunc(s.Backends, func(b backends.Backend) bool { return b.Health == backends.Unknown && b.Cause == "" })
}

// tapTowards names the tap device, if any, of the port that forwards to addr. Left to itself, the
// kernel would send a probe by the host's own default route, which ranks above the tap's.
func (d *daemon) tapTowards(addr netip.Addr) string {
	if hop, outcome := d.plane.Routes().Next(addr, 0); outcome != route.NoRoute && d.taps[hop.Port] != nil {
		return d.taps[hop.Port].Name()
	}
	return ""
}
