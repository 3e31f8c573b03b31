package daemon

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/bgp"
	"github.com/weir-lb/weir/internal/report"
)

// A reloadTally has its own lock, so that a status need not wait for a reload.
type reloadTally struct {
	mu     sync.Mutex
	counts report.Reloads
}

func (t *reloadTally) count(outcome error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if outcome != nil {
		t.counts.Failed++
		t.counts.LastError = outcome.Error()
		return
	}
	t.counts.Applied++
	t.counts.LastError = ""
}

// Reloads implements admin.Daemon.
func (d *daemon) Reloads() report.Reloads {
	t := &d.reloads
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts
}

// Reload applies the config file, all of it or none, and logs the outcome. Any goroutine may call it.
func (d *daemon) Reload(ctx context.Context) error {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	next, err := config.Load(d.path)
	if err == nil {
		err = d.apply(ctx, next)
	}
	d.reloads.count(err)
	d.notifyReloaded(err)
	if err != nil {
		d.log.Error("reload failed; the old config keeps running", zap.Error(err))
		return err
	}
	d.log.Info("reloaded", zap.Int("services", len(next.Services)))
	return nil
}

func (d *daemon) apply(ctx context.Context, next *config.Config) error {
	old := d.control.Snapshot().Config
	if keys := old.NeedsRestart(next); len(keys) > 0 {
		return fmt.Errorf("a change to %s needs a restart; restart weir, or undo that change", strings.Join(keys, ", "))
	}
	plan, err := bgp.Prepare(next.BGP)
	if err != nil {
		return err
	}
	d.shield(old, next)
	defer func() { d.shield(d.control.Snapshot().Config) }()
	err = d.configureTaps(next)
	if err == nil {
		d.prepareHops(ctx, old, next)
		err = ctx.Err()
	}
	if err == nil {
		if d.metrics != nil {
			d.metrics.Observe() // the old config's last counts, even if no scrape has seen it
		}
		err = d.switchConfig(next)
	}
	if err != nil {
		err = errors.Join(err, d.configureTaps(old))
		d.keepHops(ctx, 0, old.Ports, needingHops(old))
		return err
	}
	d.configureBGP(ctx, next.BGP, plan)
	d.warnUnresolved(d.keepHops(ctx, 0, next.Ports, needingHops(next)))
	return nil
}

// prepareHops resolves the new backends while keeping the old. It does not wait for one that is
// already unreachable: the reload may well be the one that takes it out.
func (d *daemon) prepareHops(ctx context.Context, old, next *config.Config) {
	lost := map[netip.Addr]bool{}
	for _, address := range d.keepHops(ctx, 0, old.Ports, needingHops(old)) {
		lost[address] = true
	}
	both := slices.DeleteFunc(needingHops(old, next), func(a netip.Addr) bool { return lost[a] })
	d.keepHops(ctx, hopWait, next.Ports, both)
}
