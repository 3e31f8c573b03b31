package report

import "net/netip"

// BGP lists the peers and the VIPs, both in config order.
type BGP struct {
	ASN      uint32     `json:"asn"`
	RouterID netip.Addr `json:"router_id"`
	Peers    []Peer     `json:"peers"`
	VIPs     []VIP      `json:"vips"`
	// Sources are the fullnat sources of those VIPs.
	Sources []VIP `json:"sources,omitempty"`
}

// Established is the State of a peer whose session is up.
const Established = "established"

// Peer is the session with one router.
type Peer struct {
	Address netip.Addr `json:"address"`
	ASN     uint32     `json:"asn"`
	// State is established or connecting, and has been for StateSeconds.
	State        string  `json:"state"`
	StateSeconds float64 `json:"state_seconds"`
	// Sessions counts the times that it has come up.
	Sessions uint64 `json:"sessions"`
	// Announced is how many VIPs the router has been given.
	Announced int `json:"announced"`
	// Problem is the latest reason why the session is not up.
	Problem string `json:"problem,omitempty"`
	// Interface is set for an unnumbered peer, whose Address is zero until the router is found.
	Interface string `json:"interface,omitempty"`
	// BFD is up, init or down, and empty if it is off. BFDFailures counts its falls from up.
	BFD         string `json:"bfd,omitempty"`
	BFDFailures uint64 `json:"bfd_failures,omitempty"`
}

// BFDUp is the BFD of a peer that hears this node and is heard by it.
const BFDUp = "up"

// Name is what the config calls the peer.
func (p Peer) Name() string {
	if p.Interface != "" {
		return p.Interface
	}
	return p.Address.String()
}

// VIP is an address with announce: bgp. It is Announced if some peer has been given it.
type VIP struct {
	Address   netip.Addr `json:"address"`
	Announced bool       `json:"announced"`
	Reason    Withheld   `json:"reason,omitempty"`
}

// Withheld is why a VIP is not announced.
type Withheld string

// The reasons. The first that applies is given.
const (
	Starting     Withheld = "starting"
	Stopping     Withheld = "stopping"
	LcoreStalled Withheld = "lcore_stalled"
	NoInterface  Withheld = "no_interface"
	PortReset    Withheld = "port_reset"
	PortFailed   Withheld = "port_failed"
	LinkDown     Withheld = "link_down"
	HostFault    Withheld = "host_fault"
	Joining      Withheld = "joining"
	NoBackend    Withheld = "no_backend"
	Drained      Withheld = "drained"
	NoNextHop    Withheld = "no_next_hop"
	NoSession    Withheld = "no_session"
)
