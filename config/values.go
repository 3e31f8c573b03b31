package config

import "time"

// MAC is an Ethernet address. The zero value means that none is set.
type MAC [6]byte

// Duration is a time.Duration that is written with its unit.
type Duration time.Duration

// PortRange is First to Last inclusive. `any` is 0 to 65535.
type PortRange struct{ First, Last uint16 }

// Idle is what an lcore does without traffic.
type Idle string

// The values of dpdk.idle.
const (
	IdleSleep Idle = "sleep"
	IdlePoll  Idle = "poll"
)

// Driver is how a kernel interface is opened.
type Driver string

// The values of driver.
const (
	AFPacket Driver = "af_packet"
	AFXDP    Driver = "af_xdp"
)

// Protocol is a service's transport.
type Protocol string

// The values of protocol.
const (
	TCP Protocol = "tcp"
	UDP Protocol = "udp"
)

// Forward is how a packet travels to its backend.
type Forward string

// The values of forward.
const (
	DSR   Forward = "dsr"
	IPIP  Forward = "ipip"
	GRE   Forward = "gre"
	GUE   Forward = "gue"
	VXLAN Forward = "vxlan"
	NAT   Forward = "nat"
	// FullNAT rewrites the source too.
	FullNAT Forward = "fullnat"
)

// Affinity is the part of a packet that chooses its backend.
type Affinity string

// The values of affinity.
const (
	AffinityFlow   Affinity = "flow"
	AffinitySource Affinity = "source"
	// AffinityPacket places each UDP datagram alone, and stores nothing.
	AffinityPacket Affinity = "packet"
)

// Announce is how a VIP is advertised to the network.
type Announce string

// The values of announce.
const (
	AnnounceNone Announce = "none"
	AnnounceL2   Announce = "l2"
	AnnounceBGP  Announce = "bgp"
)

// AllDown is what a service does when no backend is healthy.
type AllDown string

// The values of when_all_down.
const (
	AllDownDrop   AllDown = "drop"
	AllDownUseAll AllDown = "use_all"
	AllDownReject AllDown = "reject"
)

// Via is the way that a probe takes to its backend.
type Via string

// The values of health.via.
const (
	ViaAddress Via = "address"
	ViaVIP     Via = "vip"
)

// CheckType is the protocol of a health check.
type CheckType string

// The values of health.type.
const (
	CheckTCP   CheckType = "tcp"
	CheckHTTP  CheckType = "http"
	CheckHTTPS CheckType = "https"
	CheckUDP   CheckType = "udp"
	CheckICMP  CheckType = "icmp"
)
