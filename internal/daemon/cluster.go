package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

type sharing struct{}

func (d *daemon) joinCluster(context.Context, *config.Config) error { return nil }

func (d *daemon) clusterStatus() *report.Cluster { return nil }

// joined reports whether this node may attract traffic: it stands alone, has caught up, or has given up waiting.
func (d *daemon) joined() bool { return true }

var _, _ = new(daemon).cluster, (*daemon).joined
