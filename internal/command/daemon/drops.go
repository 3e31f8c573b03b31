package daemon

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
)

const (
	// dropInterval is long because a status walks the recent flows.
	dropInterval = 5 * time.Second
	// warnInterval is the least time between two warnings of one kind.
	warnInterval = time.Minute
)

// A dropAlarm warns when drops grow that an operator can do something about.
type dropAlarm struct {
	reasons []string
	message string
	// details is optional.
	details func() []zap.Field

	reported uint64
	warned   time.Time
}

func (a *dropAlarm) check(drops map[string]uint64, now time.Time, log *zap.Logger) {
	var total uint64
	for _, reason := range a.reasons {
		total += drops[reason]
	}
	if total == a.reported || now.Sub(a.warned) < warnInterval {
		return
	}
	fields := []zap.Field{zap.Strings("reasons", a.reasons), zap.Uint64("packets", total-a.reported)}
	if a.details != nil {
		fields = append(fields, a.details()...)
	}
	log.Warn(a.message, fields...)
	a.reported, a.warned = total, now
}

func (d *daemon) watchDrops(ctx context.Context, _ *config.Config) error {
	alarms := []dropAlarm{{
		reasons: []string{"no_route"},
		message: "dropping packets for a backend or nat client that no port has a route to; check that the links are up, then give a port addresses in that subnet or gateways, or add a route through its interface; a dsr backend must be on a port's link",
	}, {
		reasons: []string{"no_source"},
		message: "dropping packets because their tunnel has no source address; give the port an address of the backend's family in ports[].addresses",
	}}
	for _, p := range d.devices.Ports {
		if p.Link != "" { // drops are not counted by port, so each of these is a suspect
			alarms = append(alarms, dropAlarm{
				reasons: []string{"oversize", "truncated"},
				message: "dropping frames that are too long or cut short, which offloads on an interface port cause; run the command in fix",
				details: func() []zap.Field { return offloadFix(p.Link) },
			})
		}
	}
	d.background(ctx, func(ctx context.Context) {
		every(ctx, dropInterval, func() {
			drops := d.plane.Status().Drops
			for i := range alarms {
				alarms[i].check(drops, time.Now(), d.log)
			}
		})
	})
	return nil
}
