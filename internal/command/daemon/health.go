package daemon

import (
	"context"
	"net/netip"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/health"
	"github.com/weir-lb/weir/internal/control/vipprobe"
	"github.com/weir-lb/weir/internal/packet/route"
)

// firstResultWait is the longest that a start waits for the first results of health checks.
const firstResultWait = time.Second

// startHealth comes after the lcores have started, because they carry the probes of a tap device.
func (d *daemon) startHealth(ctx context.Context, _ *config.Config) error {
	stack := vipprobe.New(d.plane, d.kernelLink)
	d.onStop(stack.Close)
	d.background(ctx, func(ctx context.Context) { health.Run(ctx, d.control, d.tapTowards, stack, d.log) })
	d.background(ctx, func(ctx context.Context) { health.AskAgents(ctx, d.control, d.tapTowards, d.log) })
	return nil
}

// awaitBackends waits for next hops and first health results, within one second for both.
// The lcores must be running, because they carry a tap device's ARP and ND.
func (d *daemon) awaitBackends(ctx context.Context, cfg *config.Config) error {
	deadline := time.Now().Add(firstResultWait)
	d.nextHops.Await(ctx, cfg)
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	health.AwaitFirstResults(ctx, d.control)
	return nil
}

// tapTowards names the tap device, if any, of the port that forwards to addr. Left to itself, the
// kernel would send a probe by the host's own default route, which ranks above the tap's.
func (d *daemon) tapTowards(addr netip.Addr) string {
	if hop, outcome := d.plane.Routes().Next(addr, 0); outcome != route.NoRoute && d.taps[hop.Port] != nil {
		return d.taps[hop.Port].Name()
	}
	return ""
}
