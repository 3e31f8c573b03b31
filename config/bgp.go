package config

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// BGP configures the announcement of VIPs that have announce: bgp. It is zero if BGP is off.
type BGP struct {
	ASN      uint32     `json:"asn"`
	RouterID netip.Addr `json:"router_id"`
	Peers    []Peer     `json:"peers"`
	// Communities are written as A:B, or as A:B:C for a large one, with names resolved.
	Communities []string `json:"communities,omitempty"`
	// MED is nil to send none.
	MED *uint32 `json:"med,omitzero"`
	// NextHops has at most one address of each IP version. They replace the ports' own.
	NextHops []netip.Addr `json:"next_hops,omitempty"`
	// ShutdownDelay is how long weir keeps forwarding at shutdown, after it withdraws its VIPs.
	ShutdownDelay Duration `json:"shutdown_delay"`
	// Weight is the link bandwidth to announce, in Gbit/s; 0 sends none.
	Weight float64 `json:"weight,omitzero"`
}

// Peer is a router that weir connects to.
type Peer struct {
	Address      netip.Addr `json:"address"`
	ASN          uint32     `json:"asn"`
	Port         uint16     `json:"port"`
	HoldTime     Duration   `json:"hold_time"`
	PasswordFile string     `json:"password_file,omitzero"`
	// LocalAddress is zero to let the kernel choose.
	LocalAddress netip.Addr `json:"local_address,omitzero"`
	// Multihop is how many hops away an external peer may be; 0 means on the link.
	Multihop uint8 `json:"multihop,omitzero"`
	// Interface stands in for Address: the peer is the one router on that interface's link.
	Interface string `json:"interface,omitzero"`
	// BFD is zero if it is off.
	BFD BFD `json:"bfd,omitzero"`
}

// BFD has the timers of Bidirectional Forwarding Detection.
type BFD struct {
	Interval Duration `json:"interval"`
	// Multiplier is how many packets in a row the router may miss.
	Multiplier uint8 `json:"multiplier"`
}

func readBGP(v value, c *Config) {
	o, ok := v.object("asn", "router_id", "peers", "communities", "med", "next_hops", "shutdown_delay", "weight")
	if !v.present() || v.null() {
		return
	}
	v.r.speaksBGP = true
	if !ok {
		return
	}
	c.BGP = BGP{
		ASN:           o.get("asn").asn(),
		RouterID:      scalar(o.get("router_id").required(), netip.Addr{}, parseRouterID),
		Communities:   readCommunities(o.get("communities")),
		NextHops:      readNextHops(o.get("next_hops")),
		ShutdownDelay: o.get("shutdown_delay").duration(2*time.Second, 0),
		Weight:        scalar(o.get("weight"), 0, parseBandwidth),
	}
	if med := o.get("med"); med.present() {
		c.BGP.MED = new(uint32(med.integer(0, 0, math.MaxUint32)))
	}
	seen, links := unique[netip.Addr]{}, unique[string]{}
	for _, item := range o.get("peers").listOf("peer", maxPeers) {
		if peer, ok := item.object("address", "asn", "port", "hold_time", "password_file", "local_address", "multihop", "interface", "bfd"); ok {
			p := readPeer(peer, c.BGP.ASN)
			seen.add(p.Address, peer.get("address"), "peer")
			links.add(p.Interface, peer.get("interface"), "peer")
			c.BGP.Peers = append(c.BGP.Peers, p)
		}
	}
}

func readPeer(o object, localASN uint32) Peer {
	p := Peer{
		ASN:          o.get("asn").asn(),
		Port:         o.get("port").port(179),
		HoldTime:     scalar(o.get("hold_time"), Duration(9*time.Second), parseHoldTime),
		PasswordFile: o.get("password_file").file(),
		LocalAddress: scalar(o.get("local_address").unbracket(), netip.Addr{}, parseRoutable),
		Multihop:     uint8(o.get("multihop").integer(0, 2, 255)),
		BFD:          readBFD(o.get("bfd")),
	}
	if link := o.get("interface"); link.present() {
		p.Interface = scalar(link, "", parseInterface)
		const numbered = "a peer that has no interface"
		// A printed config has an empty address here.
		if address := o.get("address"); scalar(address, "", anyText) != "" {
			address.onlyWith(numbered)
		}
		o.get("local_address").onlyWith(numbered)
		o.get("multihop").onlyWith(numbered)
	} else {
		p.Address = scalar(o.get("address").required().unbracket(), netip.Addr{}, parseRoutable)
	}
	if p.Multihop != 0 && p.BFD != (BFD{}) {
		o.get("bfd").onlyWith("a peer on the link, without multihop")
	}
	if differInFamily(p.Address, p.LocalAddress) {
		o.get("local_address").failf("must have the same IP version as the peer %v", p.Address)
	}
	if p.ASN == localASN && p.ASN != 0 {
		o.get("multihop").onlyWith("a peer in another AS")
	}
	return p
}

func readBFD(v value) BFD {
	o, ok := v.object("interval", "multiplier")
	if !ok || !v.present() || v.null() {
		return BFD{}
	}
	return BFD{
		Interval:   scalar(o.get("interval"), Duration(300*time.Millisecond), parseBFDInterval),
		Multiplier: uint8(o.get("multiplier").integer(3, 2, 255)),
	}
}

func parseBFDInterval(s string) (d Duration, err error) {
	if err = d.UnmarshalText([]byte(s)); err == nil && (d < Duration(10*time.Millisecond) || d > Duration(time.Minute)) {
		err = errors.New("must be from 10ms to 1m")
	}
	return d, err
}

func parseBandwidth(s string) (float64, error) {
	w, err := ParseWeight(s)
	if err != nil || w < 0.001 || w > 100_000 {
		return 0, errors.New("must be a number of Gbit/s from 0.001 to 100000")
	}
	return w, nil
}

// asn leaves out the last number, which RFC 7300 reserves.
func (v value) asn() uint32 { return uint32(v.required().integer(0, 1, math.MaxUint32-1)) }

func parseRouterID(s string) (netip.Addr, error) {
	a, err := parseUnicast(s)
	if err != nil || !a.Is4() {
		return a, errors.New("must be written as a unicast IPv4 address such as 192.0.2.2, even on a node that has only IPv6")
	}
	return a, nil
}

func parseRoutable(s string) (netip.Addr, error) {
	a, err := parseUnicast(s)
	if err == nil && a.Is6() && a.IsLinkLocalUnicast() {
		err = errors.New("must not be link-local; use a global or unique local address")
	}
	return a, err
}

func parseHoldTime(s string) (d Duration, err error) {
	const second = Duration(time.Second)
	if err = d.UnmarshalText([]byte(s)); err == nil && (d < 3*second || d > math.MaxUint16*second || d%second != 0) {
		err = errors.New("must be whole seconds from 3s to 65535s")
	}
	return d, err
}

func readNextHops(v value) (hops []netip.Addr) {
	versions := unique[int]{}
	for _, item := range v.list() {
		a := scalar(item.unbracket(), netip.Addr{}, parseRoutable)
		versions.add(a.BitLen(), item, "IP version")
		hops = append(hops, a)
	}
	return hops
}

func readCommunities(v value) (communities []string) {
	items, seen := v.list(), unique[string]{}
	if len(items) > maxCommunities {
		v.failf("has %d communities; the limit is %d", len(items), maxCommunities)
		return nil
	}
	for _, item := range items {
		community := scalar(item, "", parseCommunity)
		seen.add(community, item, "community")
		communities = append(communities, community)
	}
	return communities
}

// wellKnown has the communities of RFC 1997 and RFC 8326.
var wellKnown = map[string]string{
	"no-export": "65535:65281", "no-advertise": "65535:65282", "no-export-subconfed": "65535:65283", "graceful-shutdown": "65535:0",
}

func parseCommunity(s string) (string, error) {
	if number, ok := wellKnown[foldCase(s)]; ok {
		return number, nil
	}
	parts := strings.Split(s, ":")
	limit, ok := map[int]int{2: math.MaxUint16, 3: math.MaxUint32}[len(parts)]
	if !ok {
		return "", errors.New("must be as in 65000:100, or 65000:1:100 for a large one, or one of no-export, no-advertise, no-export-subconfed, graceful-shutdown")
	}
	for i, part := range parts {
		n, err := parseInt(part, 0, limit)
		if err != nil {
			return "", fmt.Errorf("each of its %d parts %w", len(parts), err)
		}
		parts[i] = strconv.Itoa(n)
	}
	return strings.Join(parts, ":"), nil
}
