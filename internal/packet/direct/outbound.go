package direct

import (
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/wire"
)

const (
	// FirstEphemeral is the first of the ports that Linux picks for outbound connections.
	FirstEphemeral, lastEphemeral = 32768, 60999
	// lastWellKnown is below the ports that RPC clients send from.
	lastWellKnown = 511
)

// Alone reports whether nothing in the config suggests other nodes, whose flows' replies might come here.
func Alone(cfg *config.Config) bool { return len(cfg.Cluster.NATS) == 0 && len(cfg.BGP.Peers) == 0 }

// LastServerPort is the highest port that counts as a server's when a backend with these service ports sends
// a datagram to it. It is 0 unless the service has all the ephemeral ports. A node that may not have seen a
// flow's requests must allow for clients behind a NAT, which use any port.
func LastServerPort(protocol config.Protocol, ports config.PortRange, alone bool) uint16 {
	switch {
	case protocol != config.UDP || ports.First > FirstEphemeral || ports.Last < lastEphemeral:
		return 0
	case alone:
		return FirstEphemeral - 1
	}
	return lastWellKnown
}

// LooksOutbound judges a datagram by its ports, because it has no SYN.
func (c *Tuple) LooksOutbound(lastServerPort uint16) bool {
	return lastServerPort != 0 && c.Protocol == wire.UDP && c.BackendPort >= FirstEphemeral && c.PeerPort <= lastServerPort
}
