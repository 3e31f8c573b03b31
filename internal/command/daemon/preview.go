package daemon

import (
	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/plan"
	"github.com/weir-lb/weir/internal/report"
)

// Preview implements admin.Daemon.
func (d *daemon) Preview(next *config.Config) (report.Preview, error) {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	merged, err := d.latestPools().Refile(next)
	if err != nil {
		return report.Preview{}, err
	}
	live, err := d.facing(merged.Config)
	if err != nil {
		return report.Preview{}, err
	}
	return live.Preview(), nil
}

// facing sets the running state beside a new config. The caller holds d.reloading.
func (d *daemon) facing(next *config.Config) (*plan.Live, error) {
	after, err := d.control.Preview(next)
	if err != nil {
		return nil, err
	}
	return &plan.Live{Before: d.control.Snapshot(), After: after, Status: d.plane.Status(), Walk: d.plane.Flows, Connections: d.plane.Connections}, nil
}

func (d *daemon) breakage(next *config.Config) (report.Breakage, error) {
	live, err := d.facing(next)
	if err != nil {
		return report.Breakage{}, err
	}
	return live.Breakage(), nil
}

func (d *daemon) logBreakage(b *report.Breakage) {
	const logged = 10
	if b.Flows > 0 {
		d.log.Warn("the reload broke live flows; `weir plan NEW` shows this beforehand", zap.Uint64("flows", b.Flows),
			zap.Int("backends", len(b.Backends)), zap.Reflect("largest", b.Backends[:min(len(b.Backends), logged)]))
	}
	if b.Risk.Level == report.SeriousRisk {
		d.log.Warn("the reload came while flows were at risk", zap.String("risk", b.Risk.Message), zap.String("fix", b.Risk.Fix))
	}
}
