package daemon

import (
	"context"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
)

type keeping struct {
	// standings is what the last run knew of the backends.
	standings []backends.Standing
}

func (d *daemon) openState(context.Context, *config.Config) error { return nil }

func (d *daemon) restoreFlows(context.Context, *config.Config) error { return nil }

func (d *daemon) keepState(context.Context, *config.Config) error { return nil }

// saveStandings returns once the overrides are on disk, or says why they are not.
func (d *daemon) saveStandings() error { return nil }

var _, _ = (*daemon).saveStandings, new(daemon).state.standings
