// Package drops warns about dropped packets that an operator can do something about.
package drops

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/periodic"
	"github.com/weir-lb/weir/internal/ratelimit"
)

// interval is long because reading the counters also walks the recent flows.
const interval = 5 * time.Second

// An alarm warns when the drops for its reasons have grown.
type alarm struct {
	reasons []string
	message string
	// details is optional.
	details func() []zap.Field

	reported uint64
	limit    ratelimit.Warning
}

func (a *alarm) check(drops map[string]uint64, now time.Time, log *zap.Logger) {
	var total uint64
	for _, reason := range a.reasons {
		total += drops[reason]
	}
	if total == a.reported || !a.limit.Allow(now) {
		return
	}
	fields := []zap.Field{zap.Strings("reasons", a.reasons), zap.Uint64("packets", total-a.reported)}
	if a.details != nil {
		fields = append(fields, a.details()...)
	}
	log.Warn(a.message, fields...)
	a.reported = total
}

func newAlarms(interfaces []string) []alarm {
	alarms := []alarm{{
		reasons: []string{"no_route"},
		message: "dropping packets for a backend or nat client that no port has a route to; check that the links are up, then give a port addresses in that subnet or gateways, or add a route through its interface; a dsr backend must be on a port's link",
	}, {
		reasons: []string{"no_source"},
		message: "dropping packets because their tunnel has no source address; give the port an address of the backend's family in ports[].addresses",
	}, {
		reasons: []string{"no_port"},
		message: "dropping new fullnat connections because a backend has used up the ports of its sources; add addresses to fullnat.sources and reload",
	}, {
		reasons: []string{"table_full"},
		message: "dropping new fullnat connections because their table is full, or there was no memory for it; change flows.capacity and restart",
	}}
	for _, name := range interfaces { // drops are not counted by port, so each of these is a suspect
		alarms = append(alarms, alarm{
			reasons: []string{"oversize", "truncated"},
			message: "dropping frames that are too long or cut short, which offloads on an interface port cause; run the command in fix",
			details: func() []zap.Field { return offloadFix(name) },
		})
	}
	return alarms
}

// Watch checks the drop counters until ctx ends. interfaces names the interface ports.
func Watch(ctx context.Context, counters func() map[string]uint64, interfaces []string, log *zap.Logger) {
	alarms := newAlarms(interfaces)
	periodic.Run(ctx, interval, func() {
		drops := counters()
		for i := range alarms {
			alarms[i].check(drops, time.Now(), log)
		}
	})
}
