package daemon

import (
	"context"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/periodic"
	"github.com/weir-lb/weir/internal/report"
)

func (d *daemon) notifyReady() { d.notify(systemd.SdNotifyReady + "\n" + d.unitStatus()) }

func (d *daemon) notifyStopping() { d.notify(systemd.SdNotifyStopping + "\nSTATUS=stopping") }

// notifyReloaded leaves the outcome for `systemctl status`. The unit learns of a failure from
// `weir reload`, and weir is ready throughout, so there is no RELOADING.
func (d *daemon) notifyReloaded() { d.notify(d.unitStatus()) }

func (d *daemon) unitStatus() string {
	if err := d.readiness.Verdict().Err(); err != nil {
		return "STATUS=not ready: " + escape.Text(err.Error())
	}
	if d.reloads.read().LastError != "" {
		return "STATUS=forwarding with the old config: the last reload failed"
	}
	return "STATUS=forwarding"
}

// feedWatchdog tells systemd that weir is alive, and its status, unless an lcore is stalled.
// A restart would cure no other fault.
func (d *daemon) feedWatchdog(ctx context.Context, _ *config.Config) error {
	limit, err := systemd.SdWatchdogEnabled(false)
	if err != nil {
		d.log.Warn("cannot feed systemd's watchdog; check WATCHDOG_USEC", zap.Error(err))
	}
	if limit <= 0 {
		return nil
	}
	feed := func() {
		if d.readiness.Verdict().Reason != report.LcoreStalled {
			d.notify(systemd.SdNotifyWatchdog + "\n" + d.unitStatus())
		}
	}
	d.background(ctx, func(ctx context.Context) { periodic.Run(ctx, min(limit/3, time.Second), feed) })
	return nil
}

// notify does nothing unless systemd started weir.
func (d *daemon) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		d.log.Warn("cannot notify systemd; check NOTIFY_SOCKET", zap.Error(err))
	}
}
