package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
)

type checking struct{}

func (d *daemon) startHealth(context.Context, *config.Config) error { return nil }

var _ = new(daemon).health
