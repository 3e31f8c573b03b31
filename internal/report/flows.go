package report

import "net/netip"

// A Tuple names a flow.
type Tuple struct {
	Protocol string         `json:"protocol"`
	Client   netip.AddrPort `json:"client"`
	VIP      netip.AddrPort `json:"vip"`
}

// Lookup is the output of `weir lookup`: what would happen to the next packet of a flow.
type Lookup struct {
	Tuple
	Service string `json:"service,omitempty"`
	// Backend and Why are empty if no backend is chosen. Why is recent, efd, overflow, persistence,
	// old_weights, hrw, pin, packet or fullnat.
	Backend string     `json:"backend,omitempty"`
	Address netip.Addr `json:"address,omitzero"`
	Why     string     `json:"why,omitempty"`
	// Source is where the backend sees a fullnat connection come from.
	Source netip.AddrPort `json:"source,omitzero"`
	// Backup would get the flow if Backend went down.
	Backup string `json:"backup,omitempty"`
	// Leaves is the flow's current backend, if that is down and the flow is about to move.
	Leaves string `json:"leaves,omitempty"`
	// IfNew is where a new flow with this tuple would go, if that is not Backend.
	IfNew  string `json:"if_new,omitempty"`
	Closed bool   `json:"closed,omitempty"`
	// Drop is the reason under which the packet would be dropped.
	Drop string `json:"drop,omitempty"`
	// ToKernel is true if the packet would go to the host's kernel, not to a backend.
	ToKernel bool `json:"to_kernel,omitempty"`
	// QUIC says that a packet with a routable connection ID goes to that server instead.
	QUIC bool `json:"quic,omitempty"`
}

// Flow is one entry of `weir flows`.
type Flow struct {
	Tuple
	Service string `json:"service"`
	Backend string `json:"backend"`
	// State is new, open or closed, and Table is recent, efd or fullnat.
	State string `json:"state"`
	Table string `json:"table"`
	// Kind is one of Kinds, but never client.
	Kind string `json:"kind"`
	// IdleSeconds is a lower bound in the EFD table, which keeps no time for each packet.
	IdleSeconds float64 `json:"idle_seconds"`
	// Displaced says that a new flow with this tuple would not go to Backend.
	Displaced bool `json:"displaced"`
	// Source is where the backend sees a fullnat connection come from.
	Source netip.AddrPort `json:"source,omitzero"`
}
