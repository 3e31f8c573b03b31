package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
)

type checking struct {
	reloads reloadTally
}

func (d *daemon) startHealth(context.Context, *config.Config) error { return nil }
