package plan

import (
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/access"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// countConnections is countByPort for fullnat. No other service can take such a connection over.
func (l *Live) countConnections(losses []*loss) {
	wanted, lists := map[names]*loss{}, map[*config.Service]*access.List{}
	for _, lost := range losses {
		if s := lost.kept; s != nil && lost.from.Forward == config.FullNAT {
			wanted[names{lost.Service, lost.Backend}], lost.Flows = lost, 0
			if _, known := lists[s]; !known {
				lists[s] = access.New(s.Allow, s.Deny, s.VIP.Is4())
			}
		}
	}
	if len(wanted) == 0 {
		return
	}
	l.Connections(func(c *handle.Connection) bool {
		if lost := wanted[names{c.Service, c.Backend}]; lost != nil && c.Live() {
			if s := lost.kept; !placement.Takes(s, c.Protocol, c.VIP.Port()) || lists[s].Denies(wire.AddrOf(c.Client.Addr())) {
				lost.Flows++
			}
		}
		return true
	})
}
