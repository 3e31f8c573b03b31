package health

import (
	"context"
	"slices"

	"github.com/weir-lb/weir/backends"
)

// AwaitFirstResults returns once every check and agent has a result, or ctx ends.
func AwaitFirstResults(ctx context.Context, control *backends.Controller) {
	for s := control.Snapshot(); ctx.Err() == nil && slices.ContainsFunc(s.Services, awaitsResults); s = control.Snapshot() {
		select {
		case <-s.Superseded():
		case <-ctx.Done():
		}
	}
}

func awaitsResults(s *backends.Service) bool {
	return slices.ContainsFunc(s.Backends, func(b backends.Backend) bool {
		return b.Health == backends.Unknown && b.Cause == "" || b.Agent.Check != nil && !b.Agent.Asked
	})
}
