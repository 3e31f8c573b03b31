package report

import "net/netip"

// Readiness says whether this node can forward, and which VIPs.
type Readiness struct {
	Ready bool `json:"ready"`
	// Reason and Detail say why the node can forward no VIP at all.
	Reason Withheld `json:"reason,omitempty"`
	Detail string   `json:"detail,omitempty"`
	// VIPs has each VIP once, in config order.
	VIPs []VIPReadiness `json:"vips"`
}

// VIPReadiness says whether this node can forward one VIP, however it is announced.
type VIPReadiness struct {
	Address netip.Addr `json:"address"`
	Ready   bool       `json:"ready"`
	Reason  Withheld   `json:"reason,omitempty"`
}
