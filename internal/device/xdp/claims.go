package xdp

import (
	"math/bits"
	"net/netip"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/direct"
	"github.com/weir-lb/weir/internal/packet/placement"
)

// claims says which traffic is weir's. The kernel never sees what is claimed, and weir sees nothing else.
type claims struct {
	addresses map[[16]byte]role
	ports     map[portKey]role
}

// A role says what an address is to the filter.
type role uint32

const (
	// owned: every packet to it is weir's.
	owned role = 1 << iota
	// announced: ARP and ND requests for it are weir's.
	announced
	// local: it is the host's, so a packet to it is no nat reply.
	local
	// natBackend: it gets no ICMP redirects, and its fragments may be replies.
	natBackend

	// serverPortShift is where a block of a backend's ports keeps its direct.LastServerPort.
	serverPortShift = 16
)

// A side says which end of a packet a portKey describes.
type side uint8

const (
	destination side = iota
	source
)

// A portKey is a key of the kernel's prefix trie: an address and an aligned block of its ports.
type portKey struct {
	Bits     uint32
	Side     side
	Protocol uint8
	_        [2]byte
	Address  [16]byte
	Port     [2]byte
	_        [2]byte
}

// portKeyBits is the length of a key for a single port.
const portKeyBits = 8 * (4 + 16 + 2)

// hostAddresses has each of the host's addresses, and whether it is on the filter's interface.
type hostAddresses map[netip.Addr]bool

// claimsOf is the one place that decides what the filter takes. It must agree with the dataplane's slow path.
func claimsOf(configs []*config.Config, host hostAddresses) claims {
	c := claims{map[[16]byte]role{}, map[portKey]role{}}
	for address := range host {
		c.addresses[address.As16()] = local
	}
	for _, cfg := range configs {
		for i := range cfg.Services {
			c.addService(&cfg.Services[i], host)
		}
		c.addReplies(cfg)
	}
	return c
}

func (c claims) addService(s *config.Service, host hostAddresses) {
	for _, address := range s.Sources() {
		if _, isLocal := host[address]; !isLocal {
			c.addresses[address.As16()] |= owned | announced
		}
	}
	onInterface, isLocal := host[s.VIP]
	if isLocal {
		for _, protocol := range s.AllProtocols() {
			for _, ports := range s.AllPorts() {
				c.addPorts(destination, placement.ProtocolNumber(protocol), s.VIP, ports, owned) // its other ports stay the host's
			}
		}
	} else {
		c.addresses[s.VIP.As16()] |= owned
	}
	if s.Announce == config.AnnounceL2 && !onInterface {
		c.addresses[s.VIP.As16()] |= announced
	}
}

func (c claims) addReplies(cfg *config.Config) {
	for i := range cfg.Services {
		s := &cfg.Services[i]
		if s.Forward != config.NAT {
			continue
		}
		for _, b := range s.Backends {
			for _, protocol := range s.AllProtocols() {
				for _, ports := range s.BackendPorts(&b) {
					r := owned | role(direct.LastServerPort(protocol, ports, direct.Alone(cfg)))<<serverPortShift
					c.addPorts(source, placement.ProtocolNumber(protocol), b.Address, ports, r)
				}
			}
			c.addresses[b.Address.As16()] |= natBackend
		}
	}
}

// addPorts covers a range with the fewest aligned blocks.
func (c claims) addPorts(s side, protocol uint8, address netip.Addr, ports config.PortRange, r role) {
	for first, end := uint(ports.First), uint(ports.Last)+1; first < end; {
		free := min(bits.TrailingZeros(first), bits.Len(end-first)-1)
		c.ports[portKey{
			Bits: uint32(portKeyBits - free), Side: s, Protocol: protocol,
			Address: address.As16(), Port: [2]byte{byte(first >> 8), byte(first)},
		}] = r
		first += 1 << free
	}
}
