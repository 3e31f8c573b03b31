// Package config turns weir's YAML file into a validated Config with every default filled in.
package config

import "net/netip"

// Config is a whole configuration. Treat it as immutable once loaded.
type Config struct {
	HashSeed string    `json:"hash_seed"`
	DPDK     DPDK      `json:"dpdk"`
	Ports    []Port    `json:"ports"`
	Flows    Flows     `json:"flows"`
	Services []Service `json:"services"`
	Admin    Admin     `json:"admin"`
	Metrics  Metrics   `json:"metrics,omitzero"`
	StateDir string    `json:"state_dir,omitzero"`
	BGP      BGP       `json:"bgp,omitzero"`
	Cluster  Cluster   `json:"cluster,omitzero"`
}

// DPDK says which CPUs forward, and how.
type DPDK struct {
	// Lcores is empty for the last CPU that the process may use.
	Lcores  []int    `json:"lcores"`
	EALArgs []string `json:"eal_args"`
	Idle    Idle     `json:"idle"`
}

// Port is a network device. Exactly one of Interface, PCI and Vdev is set. Where MAC, MTU, Addresses or
// Gateways is unset, the device's or the kernel's value applies.
type Port struct {
	Name      string         `json:"name"`
	Interface string         `json:"interface,omitzero"`
	PCI       string         `json:"pci,omitzero"`
	Vdev      string         `json:"vdev,omitzero"`
	MAC       MAC            `json:"mac,omitzero"`
	Addresses []netip.Prefix `json:"addresses,omitempty"`
	MTU       int            `json:"mtu,omitzero"`
	VLAN      uint16         `json:"vlan,omitzero"`
	Gateways  []Gateway      `json:"gateways,omitempty"`
	// Driver opens Interface; unset means AFPacket.
	Driver Driver `json:"driver,omitzero"`
	Bond   Bond   `json:"bond,omitzero"`
	// VMBus is the UUID of a Hyper-V or Azure NIC.
	VMBus string `json:"vmbus,omitzero"`
}

// Gateway is a next hop for destinations off the link.
type Gateway struct {
	Address netip.Addr `json:"address"`
	Weight  float64    `json:"weight"`
	MAC     MAC        `json:"mac,omitzero"`
}

// Flows sizes the flow tables and says how long an idle flow is remembered.
type Flows struct {
	Capacity int `json:"capacity"`
	// Recent is the size of each lcore's table of young flows; 0 derives it from Capacity.
	Recent     int      `json:"recent,omitzero"`
	TCPTimeout Duration `json:"tcp_timeout"`
	UDPTimeout Duration `json:"udp_timeout"`
}

// Service is a virtual address and the backends that share its flows.
type Service struct {
	Name        string     `json:"name"`
	VIP         netip.Addr `json:"vip"`
	Port        PortRange  `json:"port"`
	Protocol    Protocol   `json:"protocol"`
	Forward     Forward    `json:"forward"`
	Tunnel      Tunnel     `json:"tunnel,omitzero"`
	Affinity    Affinity   `json:"affinity"`
	Announce    Announce   `json:"announce"`
	WhenAllDown AllDown    `json:"when_all_down"`
	// Ports and Protocols are nil unless the service has several. Port and Protocol are then the first of each.
	Ports     []PortRange `json:"-"`
	Protocols []Protocol  `json:"-"`
	// Health is zero for a service whose backends are not checked.
	Health   Health    `json:"health,omitzero"`
	Backends []Backend `json:"backends"`
	Pins     []Pin     `json:"pins,omitempty"`
	// Persistence is how long a client keeps its backend after its last flow; 0 turns that off.
	Persistence Duration `json:"persistence,omitzero"`
	// MaxFlows is the most entries of the flow table that the service may hold; 0 sets no limit.
	MaxFlows int `json:"max_flows,omitzero"`
	// Allow and Deny are clients. The longest match decides, and Deny wins a tie. A client that
	// matches neither is admitted only if Allow is empty.
	Allow []netip.Prefix `json:"allow,omitempty"`
	Deny  []netip.Prefix `json:"deny,omitempty"`
	// QUIC is nil unless the service routes by connection ID.
	QUIC *QUIC `json:"quic,omitempty"`
	// FullNAT is nil in the other modes.
	FullNAT *FullNATOptions `json:"fullnat,omitempty"`
	// Agent is zero for a service whose backends are not asked for their load.
	Agent Agent `json:"agent,omitzero"`
	// SlowStart is how long a backend that comes up takes to reach its weight; 0 turns that off.
	SlowStart Duration `json:"slow_start,omitzero"`
}

// Tunnel holds the settings of the gue and vxlan modes.
type Tunnel struct {
	Port uint16 `json:"port"`
	VNI  uint32 `json:"vni,omitzero"`
	// MAC is the destination of the frame inside VXLAN.
	MAC MAC `json:"mac,omitzero"`
}

// Health is the check that each backend of a service must pass.
type Health struct {
	Type     CheckType `json:"type"`
	Path     string    `json:"path,omitzero"`
	Host     string    `json:"host,omitzero"`
	Port     uint16    `json:"port,omitzero"`
	Interval Duration  `json:"interval"`
	Timeout  Duration  `json:"timeout"`
	Rise     int       `json:"rise"`
	Fall     int       `json:"fall"`
	// Via is empty for the default, ViaAddress.
	Via Via `json:"via,omitzero"`
	// ProxyProtocol is the header that a check starts with. It is empty unless the service or the check names one.
	ProxyProtocol ProxyProtocol `json:"proxy_protocol,omitzero"`
}

// Backend is one server of a service. Its Name is its identity for hashing.
type Backend struct {
	Name    string     `json:"name"`
	Address netip.Addr `json:"address"`
	// Port replaces the destination port in the nat and fullnat modes; 0 keeps it.
	Port   uint16  `json:"port,omitzero"`
	Weight float64 `json:"weight"`
	MAC    MAC     `json:"mac,omitzero"`
	// QUICID is the server ID in its connection IDs, in lower-case hex.
	QUICID string `json:"quic_id,omitzero"`
}

// Pin sends new flows of some clients to one backend. The longest matching Source wins.
type Pin struct {
	Source  netip.Prefix `json:"source"`
	Backend string       `json:"backend"`
}

// Admin says where commands reach a running weir.
type Admin struct {
	Socket string `json:"socket"`
}

// Metrics says where Prometheus scrapes; an empty Listen turns it off.
type Metrics struct {
	Listen string `json:"listen"`
}
