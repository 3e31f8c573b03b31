package daemon

import (
	"context"
	"fmt"
	"slices"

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

// flawsOf says what checkSetup finds wrong with one backend, for the command that adds it.
func flawsOf(b config.Backend, ports []config.Port) (warnings []string) {
	// checkSetup has logged any error.
	without, _ := hostnet.FindFlaws(&config.Config{Ports: ports})
	with, _ := hostnet.FindFlaws(&config.Config{Ports: ports, Services: []config.Service{{Backends: []config.Backend{b}}}})
	for _, f := range with {
		if !slices.ContainsFunc(without, func(other hostnet.Flaw) bool { return other.Cause == f.Cause }) {
			warnings = append(warnings, f.Cause+"; "+f.Fix)
		}
	}
	return warnings
}
