// Package report defines the results that weir's commands and admin API return. The JSON names are a
// stable interface.
package report

import (
	"net/netip"
	"time"

	"github.com/weir-lb/weir/config"
)

// Status is the output of `weir status` and `weir replay`.
type Status struct {
	Packets Packets `json:"packets"`
	// Drops has a count for every reason, including zeros.
	Drops   map[string]uint64 `json:"drops"`
	Lookups Lookups           `json:"lookups"`
	Flows   Flows             `json:"flows"`
	// FullNAT is nil until a service has that mode.
	FullNAT *FullNAT `json:"fullnat,omitempty"`
	// QUIC is nil unless a service has quic.
	QUIC *QUIC `json:"quic,omitempty"`
	// ChangeRisk says whether a change of weights could break flows now.
	ChangeRisk Risk       `json:"change_risk"`
	Services   []Service  `json:"services"`
	Lcores     []Lcore    `json:"lcores,omitempty"`
	Ports      []Port     `json:"ports,omitempty"`
	Reloads    *Reloads   `json:"reloads,omitempty"`
	BGP        *BGP       `json:"bgp,omitempty"`
	Cluster    *Cluster   `json:"cluster,omitempty"`
	Readiness  *Readiness `json:"readiness,omitempty"`
	// PoolEdits has the backends that commands have removed, and the edits that are not in force.
	PoolEdits []PoolBackend `json:"pool_edits,omitempty"`
}

// QUIC counts the packets of the services that route by connection ID.
type QUIC struct {
	Routed uint64 `json:"routed"`
	// Unroutable counts short headers whose ID names no server.
	Unroutable uint64 `json:"unroutable"`
}

// Reloads counts attempts to apply the config file since the start.
type Reloads struct {
	Applied uint64 `json:"applied"`
	Failed  uint64 `json:"failed"`
	// LastError is why the latest attempt failed, if it did.
	LastError string `json:"last_error,omitempty"`
}

// Port is one device's link and its own counters, in config order.
type Port struct {
	Name string `json:"name"`
	// Interface is the kernel's side of the port, if it has one: the tap device of a pci port.
	Interface string `json:"interface,omitempty"`
	LinkUp    bool   `json:"link_up"`
	// SpeedMbps is 0 if the link is down or the driver does not say.
	SpeedMbps uint32 `json:"speed_mbps"`
	Received  uint64 `json:"received"`
	Sent      uint64 `json:"sent"`
	// Missed counts frames lost to a full receive ring, which Packets never sees.
	Missed uint64 `json:"missed"`
	// Errors counts damaged frames and failed transmissions.
	Errors uint64 `json:"errors"`
	// NoBuffer counts the times that the driver found its pool empty.
	NoBuffer uint64 `json:"no_buffer"`
	// BuffersInUse is a gauge, and includes the buffers in a NIC's rings. It is approximate under load.
	BuffersInUse uint64 `json:"buffers_in_use"`
	Driver       Driver `json:"driver"`
	// Members are the NICs of a bond.
	Members []BondMember `json:"members,omitempty"`
	// Fault says why the device is out of use. Recoveries counts the times that it was reset or opened again.
	Fault      string `json:"fault,omitempty"`
	Recoveries uint64 `json:"recoveries"`
}

// BondMember is the state of one NIC of a bond.
type BondMember struct {
	Name   string `json:"name"`
	LinkUp bool   `json:"link_up"`
	// Active says that the bond sends on it. With LACP, the switch has agreed to that.
	Active bool `json:"active"`
}

// Driver says how DPDK drives a port. It does not change while weir runs.
type Driver struct {
	Name string `json:"name"`
	// The burst modes name the driver's receive and transmit routines, if it reports them.
	RxBurstMode string `json:"rx_burst_mode,omitempty"`
	TxBurstMode string `json:"tx_burst_mode,omitempty"`
	// Offloads are the transmit offloads in use, by DPDK's names in lower case.
	Offloads []string `json:"offloads,omitempty"`
}

// Packets counts frames. Received is Forwarded + ToKernel + Dropped; Generated are weir's own.
type Packets struct {
	Received  uint64 `json:"received"`
	Forwarded uint64 `json:"forwarded"`
	ToKernel  uint64 `json:"to_kernel"`
	Dropped   uint64 `json:"dropped"`
	Generated uint64 `json:"generated"`
}

// Lookups counts packets by the lookup stage that found their backend.
type Lookups struct {
	Recent uint64 `json:"recent"`
	EFD    uint64 `json:"efd"`
	HRW    uint64 `json:"hrw"`
	// Overflow is the part of Recent that an overflow table answered, and OldWeights the part of HRW
	// that earlier weights placed.
	Overflow   uint64 `json:"overflow"`
	OldWeights uint64 `json:"old_weights"`
}

// Flows describes the flow tables. The first four fields are gauges, the others counters.
type Flows struct {
	Recent         uint64 `json:"recent"`
	Established    uint64 `json:"established"`
	RecentCapacity uint64 `json:"recent_capacity"`
	Capacity       uint64 `json:"capacity"`
	// Untracked counts packets past a SYN whose flow the recent table had no room for.
	Untracked uint64 `json:"untracked"`
	// Evicted counts flows that gave way to others in a full table.
	Evicted       uint64 `json:"evicted"`
	Promoted      uint64 `json:"promoted"`
	FailedInserts uint64 `json:"failed_inserts"`
	Expired       uint64 `json:"expired"`
}

// Service is one service and its backends, in config order.
type Service struct {
	Name     string       `json:"name"`
	VIP      netip.Addr   `json:"vip"`
	Port     string       `json:"port"`
	Protocol string       `json:"protocol"`
	Forward  string       `json:"forward"`
	Backends []Backend    `json:"backends"`
	Flows    ServiceFlows `json:"flows"`
	// SourcePorts is nil unless Forward is fullnat.
	SourcePorts *SourcePorts `json:"source_ports,omitempty"`
	// Tunnel is zero unless Forward is gue or vxlan.
	Tunnel config.Tunnel `json:"tunnel,omitzero"`
}

// ServiceFlows is one service's part of the flow tables.
type ServiceFlows struct {
	// Recent and Established are levels. Evicted counts the entries that went to an overflow table.
	Recent      FlowKinds `json:"recent"`
	Established FlowKinds `json:"established"`
	Evicted     FlowKinds `json:"evicted"`
	MaxFlows    uint64    `json:"max_flows,omitempty"`
	// FullNAT is a level too, of its connections in that table.
	FullNAT FlowKinds `json:"fullnat,omitzero"`
	// Overflow is the part of its backends' flows that is only in an overflow table.
	Overflow uint64 `json:"overflow"`
	// AtRisk has the kinds of which some flows may be alive although no table knows them. Only
	// earlier weights can place those, so a change may break them.
	AtRisk []string `json:"at_risk,omitempty"`
	// OldWeights says that some TCP segments that no table knows are placed by earlier weights.
	OldWeights bool `json:"old_weights"`
}

// FlowKinds counts entries by what they have shown.
type FlowKinds struct {
	HalfOpen     uint64 `json:"half_open"`
	Closed       uint64 `json:"closed"`
	Unconfirmed  uint64 `json:"unconfirmed"`
	Silent       uint64 `json:"silent"`
	Conversation uint64 `json:"conversation"`
	// Client counts the entries of persistence.
	Client uint64 `json:"client"`
}

// Backend is one backend's state and traffic.
type Backend struct {
	Name    string     `json:"name"`
	Address netip.Addr `json:"address"`
	Weight  float64    `json:"weight"`
	State   string     `json:"state"`
	// Overridden says that Weight comes from a command, not the config.
	Overridden bool `json:"overridden"`
	// Health is up, down or unknown, even while draining, and empty without checks. Cause says why it is not up.
	Health string `json:"health,omitempty"`
	Cause  string `json:"cause,omitempty"`
	// Share is the fraction of new flows that the weights give it.
	Share float64 `json:"share"`
	// Reachable says that its next hop's MAC is known.
	Reachable bool   `json:"reachable"`
	Packets   uint64 `json:"packets"`
	Bytes     uint64 `json:"bytes"`
	// Flows counts those that would break without it, and Clients those that persistence ties to it.
	Flows   uint64 `json:"flows"`
	Clients uint64 `json:"clients"`
	// Deadline is when its drain times out. From then on it is TimedOut and its flows move, or
	// Overdue for as long as they stay because no other backend can take them.
	Deadline time.Time `json:"deadline,omitzero"`
	TimedOut bool      `json:"timed_out,omitempty"`
	Overdue  bool      `json:"overdue,omitempty"`
	// Added says that it comes from a command, not the config file.
	Added bool `json:"added,omitempty"`
	// EffectiveWeight places new flows. It is Weight after Agent and SlowStart, or 0 if the backend takes none.
	EffectiveWeight float64 `json:"effective_weight"`
	// Agent is nil in a service without one, and SlowStart unless the backend's weight is rising.
	Agent     *Agent     `json:"agent,omitempty"`
	SlowStart *SlowStart `json:"slow_start,omitempty"`
}

// ServiceBackend is the output of the `weir backend` commands.
type ServiceBackend struct {
	Service string `json:"service"`
	Backend
	// Warning says that a change breaks flows, or could not be saved.
	Warning string `json:"warning,omitempty"`
	// Breaks is the most live flows of this node that the change breaks, at once or at its deadline.
	Breaks uint64 `json:"breaks,omitempty"`
	// Cluster is set for a backend of weight 0 on a node of a cluster.
	Cluster *ClusterFlows `json:"cluster,omitempty"`
}

// Lcore is one forwarding loop. Its load is the growth of BusySeconds over time.
type Lcore struct {
	Packets     uint64  `json:"packets"`
	BusySeconds float64 `json:"busy_seconds"`
	// Polls grows for as long as the loop is alive.
	Polls uint64 `json:"polls"`
	// Stalls counts loop iterations that took over 250 µs, not counting idle sleeps.
	Stalls uint64 `json:"stalls"`
}
