package daemon

import (
	systemd "github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"
)

func (d *daemon) notifyReady() { d.notify(systemd.SdNotifyReady + "\nSTATUS=forwarding") }

func (d *daemon) notifyStopping() { d.notify(systemd.SdNotifyStopping + "\nSTATUS=stopping") }

// notifyReloaded leaves the outcome for `systemctl status`. The unit learns of a failure from
// `weir reload`, and weir is ready throughout, so there is no RELOADING.
func (d *daemon) notifyReloaded(outcome error) {
	status := "STATUS=forwarding"
	if outcome != nil {
		status += " with the old config: the last reload failed"
	}
	d.notify(status)
}

// notify does nothing unless systemd started weir.
func (d *daemon) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		d.log.Warn("cannot notify systemd; check NOTIFY_SOCKET", zap.Error(err))
	}
}
