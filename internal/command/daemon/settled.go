package daemon

import (
	"net/netip"
	"time"

	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/pools"
)

// A poolServer is a server of the service with this index.
type poolServer struct {
	service int
	server  netip.AddrPort
}

// settledBy returns the added backends that have had the time for their slow start by then.
func settledBy(m *pools.Merged, then time.Time) map[poolServer]bool {
	settled := map[poolServer]bool{}
	for _, o := range m.Outcomes {
		if o.InForce() && o.SetAt.Add(time.Duration(m.Config.Services[o.Index].SlowStart)).Before(then) {
			settled[poolServer{o.Index, placement.Server(&o.Backend)}] = true
		}
	}
	return settled
}

// isSettled is called while a config is applied, and so under d.reloading.
func (d *daemon) isSettled(service int, server netip.AddrPort) bool {
	return d.settled[poolServer{service, server}]
}
