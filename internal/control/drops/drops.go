// Package drops warns about dropped packets that an operator can do something about.
package drops

import (
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/ratelimit"
	"github.com/weir-lb/weir/internal/report"
)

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
	var alarms []alarm
	for _, reason := range []string{"no_route", "no_source", "no_port", "table_full"} {
		a := Advice(reason)
		alarms = append(alarms, alarm{reasons: []string{reason}, message: "dropping packets because " + a.Cause + "; " + a.Fix})
	}
	for _, name := range interfaces { // drops are not counted by port, so each of these is a suspect
		alarms = append(alarms, alarm{
			reasons: []string{"oversize", "truncated"},
			message: "dropping frames that are too long or cut short, which offloads on an interface port cause; run the command in fix",
			details: func() []zap.Field { return offloadFix(name) },
		})
	}
	return alarms
}

// Watcher returns a function to call with each new status. interfaces names the interface ports.
func Watcher(interfaces []string, log *zap.Logger) func(*report.Status, time.Time) {
	alarms := newAlarms(interfaces)
	return func(s *report.Status, now time.Time) {
		for i := range alarms {
			alarms[i].check(s.Drops, now, log)
		}
	}
}
