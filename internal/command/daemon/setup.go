package daemon

import (
	"context"
	"fmt"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/host/hostnet"
)

// checkSetup refuses a host on which nothing can be forwarded, and warns of lesser flaws.
func (d *daemon) checkSetup(_ context.Context, cfg *config.Config) error {
	flaws, err := hostnet.FindFlaws(cfg)
	for _, f := range flaws {
		if f.Fatal {
			return fmt.Errorf("%s; %s", f.Cause, f.Fix)
		}
		d.log.Warn("part of the config may not work on this host", zap.String("cause", f.Cause), zap.String("fix", f.Fix))
	}
	return err
}
