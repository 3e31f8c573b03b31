// Package placement holds the rules that a running weir and a plan must share: what a flow's HRW
// key is, and which service or backend continues which across a change of config.
package placement

import (
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/hrw"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A Hasher makes the HRW keys of one service's flows. The mapping is frozen: see docs/internals/hashing.md.
type Hasher struct {
	seeds     [2]uint64
	salts     [2]uint64 // for TCP and UDP; the same unless the service has both
	portsMask uint32
}

// NewHasher takes the config's hash_seed.
func NewHasher(seed string, s *config.Service) Hasher {
	h := Hasher{seeds: [2]uint64{hrw.Key(append([]byte{0}, seed...)), hrw.Key(append([]byte{1}, seed...))}}
	if s.Affinity != config.AffinitySource {
		vip := s.VIP.As16()
		for i, protocol := range [...]config.Protocol{config.TCP, config.UDP} {
			if !s.Serves(protocol) {
				protocol = s.Protocol
			}
			h.salts[i] = hrw.Key(append(vip[:], ProtocolNumber(protocol)))
		}
		h.portsMask = ^uint32(0)
	}
	return h
}

// Key is what the service's hrw.Set is asked for.
func (h *Hasher) Key(k *flows.Key) uint64 {
	return flows.Mix(k.Client.Hi^h.seeds[0], k.Client.Lo^h.seeds[1]) + h.salts[k.VIP&1] + uint64(k.Ports&h.portsMask)
}

// ProtocolNumber is the protocol as an IP header gives it.
func ProtocolNumber(p config.Protocol) uint8 {
	if p == config.UDP {
		return wire.UDP
	}
	return wire.TCP
}

// Timeouts converts the config's idle timeouts for the flow tables.
func Timeouts(c *config.Config) flows.Timeouts {
	var shortest config.Duration
	for i := range c.Services {
		if p := c.Services[i].Persistence; p > 0 && (shortest == 0 || p < shortest) {
			shortest = p
		}
	}
	return flows.NewTimeouts(time.Duration(c.Flows.TCPTimeout), time.Duration(c.Flows.UDPTimeout), time.Duration(shortest))
}
