package daemon

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/bgp"
	"github.com/weir-lb/weir/internal/report"
)

// A reloadCounter has its own lock, so that a status need not wait for a reload.
type reloadCounter struct {
	mu     sync.Mutex
	counts report.Reloads
}

func (t *reloadCounter) count(outcome error) {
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

func (t *reloadCounter) read() report.Reloads {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts
}

func loadConfig(path string, log *zap.Logger) (cfg *config.Config, warnings []string, err error) {
	cfg, notes, err := config.LoadWithNotes(path)
	for _, warning := range notes.Warnings {
		log.Warn("the config may have a mistake", zap.String("warning", warning))
	}
	if len(notes.Variables) > 0 {
		log.Info("environment variables override the config", zap.Strings("variables", notes.Variables))
	}
	return cfg, notes.Warnings, err
}

// Reload applies the config file, all of it or none, and logs the outcome. Any goroutine may call it.
func (d *daemon) Reload(ctx context.Context) (report.Reload, error) {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	var broken report.Breakage
	next, warnings, err := loadConfig(d.path, d.log)
	if err == nil {
		broken, err = d.apply(ctx, next)
	}
	d.reloads.count(err)
	d.notifyReloaded()
	if err != nil {
		d.log.Error("reload failed; the old config keeps running", zap.Error(err))
		return report.Reload{}, err
	}
	d.logBreakage(&broken)
	d.log.Info("reloaded", zap.Int("services", len(next.Services)))
	return report.Reload{Reloads: d.reloads.read(), Breakage: broken, Warnings: warnings}, nil
}

func (d *daemon) apply(ctx context.Context, file *config.Config) (broken report.Breakage, err error) {
	old := d.control.Snapshot().Config
	if keys := old.NeedsRestart(file); len(keys) > 0 {
		return broken, fmt.Errorf("a change to %s needs a restart; restart weir, or undo that change", strings.Join(keys, ", "))
	}
	plan, err := bgp.Prepare(file.BGP)
	if err != nil {
		return broken, err
	}
	merged, err := d.latestPools().Refile(file)
	if err != nil {
		return broken, err
	}
	if broken, err = d.install(ctx, old, merged.Config); err != nil {
		return broken, err
	}
	d.adopt(merged)
	d.warnOfNewQUICKeys(old, file)
	d.bgp.Configure(plan)
	return broken, nil
}

// install switches the host and the lcores to a config, all of it or none. The caller holds d.reloading.
func (d *daemon) install(ctx context.Context, old, next *config.Config) (broken report.Breakage, err error) {
	defer func() { _ = d.claimTraffic(d.control.Snapshot().Config) }() // a filter that fails tries again, and warns
	if err = d.claimTraffic(old, next); err == nil {
		err = d.configureTaps(next)
	}
	if err == nil {
		d.nextHops.Prepare(ctx, old, next)
		err = ctx.Err()
	}
	if err == nil {
		broken, err = d.breakage(next)
	}
	if err == nil {
		if d.metrics != nil {
			d.metrics.Observe() // the old config's last counts, even if no scrape has seen it
		}
		err = d.switchConfig(next)
	}
	if err != nil {
		err = errors.Join(err, d.configureTaps(old))
		d.nextHops.Set(ctx, old)
		return broken, err
	}
	d.readiness.Refresh() // so that a new L2 VIP is answered for when the reload returns
	if err := d.checkSetup(ctx, next); err != nil {
		d.log.Warn("the new config cannot work on this host", zap.Error(err))
	}
	d.nextHops.WarnUnresolved(d.nextHops.Set(ctx, next))
	return broken, nil
}
