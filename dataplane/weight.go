package dataplane

import (
	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/report"
)

// describeWeight says how a backend's effective weight came about.
func describeWeight(out *report.Backend, b *backends.Backend, _ *config.Service) {
	if b.Share > 0 {
		out.EffectiveWeight = b.Weight
	}
}
