package daemon

import (
	"context"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

type announcing struct{}

func (d *daemon) startBGP(context.Context, *config.Config) error { return nil }

func (d *daemon) bgpStatus() *report.BGP { return nil }

var _ = new(daemon).bgp
