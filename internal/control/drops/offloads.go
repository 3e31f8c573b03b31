package drops

import (
	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/host/hostnet"
)

// offloadFix says how to stop frames beyond the MTU from arriving on an interface.
func offloadFix(name string) []zap.Field {
	o, where := hostnet.FindOffloader(name), "here"
	if o.Elsewhere {
		where = "in the network namespace of the veth's other end"
	}
	return []zap.Field{zap.String("interface", name), zap.String("fix", o.Fix()), zap.String("where", where)}
}
