package daemon

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/bgp"
)

// prepareBGP refuses a bad password file before any device is touched.
func (d *daemon) prepareBGP(_ context.Context, cfg *config.Config) (err error) {
	d.firstBGP, err = bgp.Prepare(cfg.BGP)
	return err
}

func (d *daemon) startBGP(context.Context, *config.Config) error {
	d.reloading.Lock() // the cluster may be editing a pool already
	defer d.reloading.Unlock()
	d.bgp = bgp.NewAnnouncer(bgp.Options{Readiness: d.readiness, Log: d.log})
	d.bgp.Configure(d.firstBGP)
	d.onStop(d.bgp.Close)
	return nil
}

// withdraw takes every VIP back, and then gives the routers time to stop sending.
func (d *daemon) withdraw() {
	again := make(chan os.Signal, 1)
	signal.Notify(again, syscall.SIGTERM, syscall.SIGINT)
	defer signal.Stop(again)
	d.readiness.Stopping()
	if !d.bgp.Withdraw() {
		return
	}
	delay := d.control.Snapshot().Config.BGP.ShutdownDelay
	d.log.Info("stopping once the routers have had time to move traffic; signal again to stop now", zap.Stringer("delay", delay))
	select {
	case <-time.After(time.Duration(delay)):
	case <-again:
	case <-d.liveness.Frozen():
	}
}
