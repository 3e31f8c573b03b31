package bgp

import (
	"errors"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	wire "github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
)

// advertise sends the peer what has changed since the last call. routes maps each VIP to its next hop.
func (s *session) advertise(routes map[netip.Addr]netip.Addr, c config.BGP) {
	var (
		gone, fresh []*apiutil.Path
		failed      error
	)
	add := func(to *[]*apiutil.Path, vip, hop netip.Addr) {
		p, err := path(vip, hop, c)
		*to, failed = append(*to, p), errors.Join(failed, err)
	}
	for vip, hop := range s.routes {
		if !routes[vip].IsValid() {
			add(&gone, vip, hop)
		}
	}
	for vip, hop := range routes {
		if s.outdated || s.routes[vip] != hop {
			add(&fresh, vip, hop)
		}
	}
	if failed == nil && len(gone) > 0 {
		failed = s.server.DeletePath(apiutil.DeletePathRequest{Paths: gone})
	}
	if failed == nil && len(fresh) > 0 {
		_, failed = s.server.AddPath(apiutil.AddPathRequest{Paths: fresh})
	}
	if s.outdated = failed != nil; s.outdated {
		s.log.Error("cannot update a BGP peer's routes", zap.Error(failed))
		return
	}
	s.routes = routes
}

func familyOf(a netip.Addr) wire.Family {
	if a.Is4() {
		return wire.RF_IPv4_UC
	}
	return wire.RF_IPv6_UC
}

func path(vip, hop netip.Addr, c config.BGP) (*apiutil.Path, error) {
	prefix, err := wire.NewIPAddrPrefix(netip.PrefixFrom(vip, vip.BitLen()))
	if err != nil {
		return nil, err
	}
	// GoBGP turns this into a plain NEXT_HOP for an IPv4 hop.
	reach, err := wire.NewPathAttributeMpReachNLRI(familyOf(vip), []wire.PathNLRI{{NLRI: prefix}}, hop)
	if err != nil {
		return nil, err
	}
	attributes := []wire.PathAttributeInterface{wire.NewPathAttributeOrigin(wire.BGP_ORIGIN_ATTR_TYPE_IGP), reach}
	if c.MED != nil {
		attributes = append(attributes, wire.NewPathAttributeMultiExitDisc(*c.MED))
	}
	if c.Weight != 0 {
		attributes = append(attributes, linkBandwidth(c))
	}
	return &apiutil.Path{Family: familyOf(vip), Nlri: prefix, Attrs: append(attributes, communities(c.Communities)...)}, nil
}

// linkBandwidth is in bytes a second. The community has two bytes for the AS, so a longer one becomes AS_TRANS.
func linkBandwidth(c config.BGP) wire.PathAttributeInterface {
	asn := uint16(wire.AS_TRANS)
	if c.ASN <= math.MaxUint16 {
		asn = uint16(c.ASN)
	}
	return wire.NewPathAttributeExtendedCommunities([]wire.ExtendedCommunityInterface{wire.NewLinkBandwidthExtended(asn, float32(c.Weight*1e9/8))})
}

func communities(texts []string) (attributes []wire.PathAttributeInterface) {
	var (
		plain []uint32
		large []*wire.LargeCommunity
	)
	for _, text := range texts {
		var parts []uint32
		for part := range strings.SplitSeq(text, ":") {
			n, _ := strconv.ParseUint(part, 10, 32) // package config wrote it
			parts = append(parts, uint32(n))
		}
		if len(parts) == 2 {
			plain = append(plain, parts[0]<<16|parts[1])
		} else {
			large = append(large, wire.NewLargeCommunity(parts[0], parts[1], parts[2]))
		}
	}
	if plain != nil {
		attributes = append(attributes, wire.NewPathAttributeCommunities(plain))
	}
	if large != nil {
		attributes = append(attributes, wire.NewPathAttributeLargeCommunities(large))
	}
	return attributes
}
