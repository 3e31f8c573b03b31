package config

import (
	"net/netip"
	"time"

	"github.com/weir-lb/weir/internal/subnet"
)

// FullNATOptions holds the settings of the fullnat mode.
type FullNATOptions struct {
	// Sources are the addresses that backends see connections come from. If the file has a list for each node, it is this node's.
	Sources []netip.Addr `json:"sources"`
	// ProxyProtocol is empty if the backends get no PROXY header.
	ProxyProtocol ProxyProtocol `json:"proxy_protocol,omitzero"`
	// TimeWait is how long the backends remember a closed TCP connection.
	TimeWait Duration `json:"time_wait,omitzero"`

	// ofOtherNodes is kept so that no command adds a backend at such an address.
	ofOtherNodes []netip.Addr
}

// ProxyProtocol is a version of the header that tells a backend its client's address.
type ProxyProtocol string

const (
	// ProxyV2 is the binary version.
	ProxyV2 ProxyProtocol = "v2"
	// ProxyNone is for a health check whose port takes no header, although the service's does.
	ProxyNone ProxyProtocol = "none"
)

const (
	maxSourcesPerService = 256
	maxSources           = 1024
)

// Translates reports whether backends see their own address in a flow. With any other mode they see the VIP.
func (f Forward) Translates() bool { return f == NAT || f == FullNAT }

// Sources lists the service's fullnat sources, if it has any.
func (s *Service) Sources() []netip.Addr {
	if s.FullNAT == nil {
		return nil
	}
	return s.FullNAT.Sources
}

func (s *locatedService) readFullNAT(v value) {
	o, ok := v.object("sources", "proxy_protocol", "time_wait")
	if s.Forward != FullNAT && s.Forward != "" {
		v.onlyWith("forward: fullnat")
	}
	if s.Forward != FullNAT || !ok {
		return
	}
	if s.Affinity == AffinityPacket {
		s.at.get("affinity").failf("packet cannot work with fullnat, which must store each flow to translate its replies; use flow or source")
	}
	s.at.get("quic").onlyWith("a forward other than fullnat, which keeps each flow with the backend that it began on")
	s.at.get("max_flows").onlyWith("a forward other than fullnat, whose connections would break if the limit evicted them")
	s.FullNAT = &FullNATOptions{}
	if s.Serves(UDP) {
		o.get("proxy_protocol").onlyWith("protocol: tcp, because a header would push a full datagram over the MTU; nat, dsr and the tunnels keep a UDP client's address")
	} else {
		s.FullNAT.ProxyProtocol = enum(o.get("proxy_protocol"), "", ProxyV2)
	}
	if s.Serves(UDP) && !s.Serves(TCP) {
		o.get("time_wait").onlyWith("protocol: tcp")
	} else {
		s.FullNAT.TimeWait = o.get("time_wait").duration(time.Minute, minFlowTimeout)
	}
	s.readSources(o.get("sources"))
}

// readCheckHeader takes health.proxy_protocol. By default a check over TCP starts as the clients' connections do.
func readCheckHeader(v value, check CheckType, service *FullNATOptions) (header ProxyProtocol) {
	if check == CheckUDP || check == CheckICMP {
		v.onlyWith("type: tcp, http or https")
		return ""
	}
	if service != nil {
		header = service.ProxyProtocol
	}
	return enum(v, header, ProxyV2, ProxyNone)
}

// checkSources makes sure that a packet to a source can only be a reply, and that none comes back to a VIP.
func checkSources(services []locatedService, c *Config) {
	vips, taken := map[netip.Addr]bool{}, map[netip.Addr]string{}
	for _, peer := range c.BGP.Peers {
		taken[peer.Address] = "a BGP peer"
	}
	for _, p := range c.Ports {
		for _, own := range p.Addresses {
			taken[subnet.Broadcast(own)] = "the broadcast address of a port's subnet"
			taken[own.Addr()] = "a port's own address"
		}
		for _, g := range p.Gateways {
			taken[g.Address] = "a gateway"
		}
	}
	for _, s := range services {
		vips[s.VIP], taken[s.VIP] = s.VIP.IsValid(), "a VIP"
		for _, b := range s.Backends {
			taken[b.Address] = "a backend"
		}
	}
	for _, s := range services {
		for _, source := range s.sources {
			if what, ok := taken[source.address]; ok {
				source.at.failf("is also %s; a source needs an address of its own", what)
			}
		}
		for i, b := range s.Backends {
			if s.Forward == FullNAT && vips[b.Address] {
				s.backendsAt[i].failf("a fullnat backend cannot be a VIP; give the server's own address")
			}
		}
	}
}
