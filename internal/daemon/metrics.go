package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
)

type exporting struct{}

func (d *daemon) listenForMetrics(context.Context, *config.Config) error { return nil }

func (d *daemon) serveMetrics(context.Context, *config.Config) error { return nil }

var _ = new(daemon).metrics
