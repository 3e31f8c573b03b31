package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/pools"
	"github.com/weir-lb/weir/internal/report"
)

// restorePools puts the saved edits into cfg, so that all later steps take added backends for the file's own.
func (d *daemon) restorePools(_ context.Context, cfg *config.Config) error {
	file := *cfg
	merged := pools.Merge(&file, d.saver.LoadEdits())
	d.pools.Store(pools.Merge(&file, nil))
	d.adopt(merged)
	*cfg = *merged.Config
	return nil
}

// adopt records a merge that is in force, and logs the edits that are new or have a new problem.
func (d *daemon) adopt(m *pools.Merged) {
	news := func(o *pools.Outcome) string { return fmt.Sprint(o.ID(), o.Action, o.Backend, o.Problem) }
	known := map[string]bool{}
	for _, o := range d.pools.Swap(m).Outcomes {
		known[news(&o)] = true
	}
	for _, o := range m.Outcomes {
		switch log := d.log.With(zap.String("service", o.Service), zap.String("backend", o.Backend.Name), zap.String("action", string(o.Action))); {
		case known[news(&o)] || o.Action == pools.None && d.cluster == nil:
		case o.Problem != nil:
			log.Warn("an edit of a pool is kept, but is not in force", zap.Error(o.Problem))
		default:
			log.Info("pool edited")
		}
	}
	d.saver.SetEdits(d.keptEdits())
	if d.cluster != nil {
		d.cluster.SetSpent(m.Edits(func(o *pools.Outcome) bool { return o.Spent }))
	}
}

// keptEdits leaves out those that have ended, unless a cluster must first agree on that.
func (d *daemon) keptEdits() []pools.Edit {
	m := d.pools.Load()
	return m.Edits(func(o *pools.Outcome) bool { return m.File.Cluster.Name != "" || o.Action != pools.None && !o.Spent })
}

// latestPools has the edits that are known, even if they are not in force yet. The caller holds d.reloading.
func (d *daemon) latestPools() *pools.Merged {
	if d.cluster != nil {
		return pools.Merge(d.pools.Load().File, d.cluster.Edits())
	}
	return pools.Merge(d.pools.Load().File, d.keptEdits())
}

// applyEdits puts the cluster's edits in force.
func (d *daemon) applyEdits(ctx context.Context) error {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	latest := d.latestPools()
	d.settled = settledBy(latest, d.joining)
	broken, err := d.switchPools(ctx, latest)
	d.settled = nil
	if err != nil && ctx.Err() == nil {
		d.log.Error("cannot apply the cluster's added and removed backends; trying again", zap.Error(err))
	}
	if broken.Flows > 0 {
		d.log.Warn("an edit of a pool broke live flows; drain a backend before you remove it", zap.Uint64("flows", broken.Flows))
	}
	_ = d.saver.SyncStandings() // the saver logs a failure, and tries again
	return err
}

// switchPools puts in force a merge of the file that is in force already.
func (d *daemon) switchPools(ctx context.Context, m *pools.Merged) (broken report.Breakage, err error) {
	samePool := func(a, b config.Service) bool { return slices.Equal(a.Backends, b.Backends) }
	if old := d.control.Snapshot().Config; !slices.EqualFunc(old.Services, m.Config.Services, samePool) {
		if broken, err = d.install(ctx, old, m.Config); err != nil {
			return broken, err
		}
		if d.bgp != nil {
			d.bgp.KeepPeers()
		}
	}
	d.adopt(m)
	return broken, nil
}

// AddBackend implements admin.Daemon.
func (d *daemon) AddBackend(ctx context.Context, r pools.Request) (report.PoolChange, error) {
	return d.editPool(ctx, r.Service, func(m *pools.Merged) (pools.Command, error) { return m.Add(r) })
}

// RemoveBackend implements admin.Daemon.
func (d *daemon) RemoveBackend(ctx context.Context, service, name string) (report.PoolChange, error) {
	return d.editPool(ctx, service, func(m *pools.Merged) (pools.Command, error) { return m.Remove(service, name) })
}

// editPool carries out a command, saves it, and reports what it does to live flows.
func (d *daemon) editPool(ctx context.Context, service string, command func(*pools.Merged) (pools.Command, error)) (out report.PoolChange, err error) {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	latest := d.latestPools()
	c, err := command(latest)
	if err != nil {
		return out, err
	}
	var warnings []string
	if c.Warning != "" {
		warnings = []string{c.Warning}
	} else if c.Action == pools.Remove && !c.Repeated {
		warnings = d.breaksElsewhere(service, c.Backend.Name)
	}
	broken, err := d.commit(context.WithoutCancel(ctx), latest, c)
	if err != nil {
		return out, err
	}
	if c.Joins {
		warnings = append(warnings, flawsOf(c.Backend, latest.File.Ports)...)
		if err := d.resetLeftover(service, c.Backend.Name); err != nil {
			warnings = append(warnings, "its earlier override stays: "+err.Error())
		}
	}
	out = report.PoolChange{PoolBackend: poolBackend(service, &c.Backend, report.Removed), Changed: !c.Repeated, Breaks: broken.Flows}
	if c.Action != pools.Remove {
		listed, _ := d.Pools(service) // the command has found the service
		if i := slices.IndexFunc(listed.Backends, func(b report.PoolBackend) bool { return b.Address == out.Address && b.Port == out.Port }); i >= 0 {
			out.PoolBackend = listed.Backends[i]
		}
		if out.Weight != c.Backend.Weight && d.overridden(service, out.Name) {
			warnings = append(warnings, fmt.Sprintf("an override keeps its weight at %g until `weir backend reset`", out.Weight))
		}
	}
	if broken.Flows > 0 {
		warnings = slices.Insert(warnings, 0, "this breaks "+render.Count(int(broken.Flows), "live flow")+" on this node, which `weir backend drain --wait` avoids")
	}
	if broken.Risk.Level == report.SeriousRisk {
		warnings = append(warnings, broken.Risk.String())
	}
	if err := d.saver.SyncStandings(); err != nil {
		warnings = append(warnings, "the change is in force, but a restart may undo it: "+err.Error())
	}
	out.Warning = strings.Join(warnings, "; ")
	return out, nil
}

// breaksElsewhere warns of what a removal does on the other nodes. They count flows only during a drain.
func (d *daemon) breaksElsewhere(service, name string) []string {
	if d.cluster == nil || len(d.cluster.Status().Nodes) == 1 {
		return nil
	}
	switch b, err := d.Backend(service, name); {
	case err != nil:
	case b.Cluster == nil:
		return []string{"it was not drained, so any live flows that it has on other nodes break"}
	case b.Cluster.Flows > 0:
		return []string{"its drain had " + render.Count(int(b.Cluster.Flows), "live flow") + " left in the cluster"}
	case b.Cluster.Incomplete != "":
		return []string{"it may have live flows on other nodes: " + b.Cluster.Incomplete}
	}
	return nil
}

// resetLeftover ends the override of a backend that has just come back. A cluster keeps the drain that
// preceded a removal until it has heard from every node.
func (d *daemon) resetLeftover(service, name string) error {
	if d.cluster != nil && d.overridden(service, name) {
		return d.cluster.Override(service, name, nil)
	}
	return nil
}

func (d *daemon) overridden(service, name string) bool {
	snapshot := d.control.Snapshot()
	i, j, err := snapshot.Find(service, name)
	return err == nil && snapshot.Services[i].Backends[j].Overridden
}

// commit goes through the cluster, if there is one. Even a repeat needs NATS, or it may be based on old edits.
func (d *daemon) commit(ctx context.Context, latest *pools.Merged, c pools.Command) (report.Breakage, error) {
	var err error
	switch {
	case d.cluster == nil && c.Repeated:
		return report.Breakage{}, nil
	case d.cluster == nil:
		return d.switchPools(ctx, pools.Merge(latest.File, pools.With(d.keptEdits(), c.Edit)))
	case c.Repeated:
		err = d.cluster.CheckConnected()
	default:
		err = d.cluster.Edit(c.Edit)
	}
	if err != nil {
		return report.Breakage{}, err
	}
	broken, err := d.switchPools(ctx, d.latestPools())
	if err != nil {
		err = errors.Join(errors.New("the cluster has the change, but this node cannot apply it yet"), err)
	}
	return broken, err
}
