package cluster

import (
	"net/netip"
	"net/url"
	"strconv"

	"github.com/weir-lb/weir/internal/packet/flows"
)

// A label is what version 1 has no field for. It holds for all the records of one place, and travels
// in the place's service name, which nodes that predate labels ignore.
type label struct {
	rank                                  flows.Rank
	reset, unconfirmed, client, midStream bool
}

func labelOf(r *flows.Record) label {
	return label{r.Rank, r.Reset, isUnconfirmed(r), r.Persistence, r.MidStream}
}

// isUnconfirmed reports whether nothing tells an open flow from junk.
func isUnconfirmed(r *flows.Record) bool {
	return !r.Closed && !r.Persistence && (r.Unconfirmed || !r.Young && r.Rank == flows.Unconfirmed)
}

func (l label) applyTo(r *flows.Record) {
	r.Rank, r.Reset, r.Unconfirmed, r.Persistence = l.rank, l.reset && r.Closed, l.unconfirmed, l.client
	r.MidStream = l.midStream && !r.Closed
}

// encode returns the place as it is sent.
func (l label) encode(p flows.Place) flows.Place {
	fields := url.Values{}
	if p.Server.IsValid() {
		fields.Set("server", p.Server.String())
	}
	if l.rank != flows.UnknownRank {
		fields.Set("rank", strconv.Itoa(int(l.rank)))
	}
	for name, set := range map[string]bool{"reset": l.reset, "unconfirmed": l.unconfirmed, "client": l.client, "midstream": l.midStream} {
		if set {
			fields.Set(name, "1")
		}
	}
	// Older nodes would take these for connections. They skip a VIP that no service can have.
	if l.unconfirmed || l.client {
		fields.Set("vip", p.VIP.String())
		if p.VIP.Is4() {
			p.VIP = netip.IPv4Unspecified()
		} else {
			p.VIP = netip.IPv6Unspecified()
		}
	}
	p.Service = fields.Encode()
	return p
}

// decodeLabel undoes encode. It ignores fields that it does not know, so that later releases can add some.
func decodeLabel(p *flows.Place) (l label, err error) {
	fields, err := url.ParseQuery(p.Service)
	if err != nil {
		return l, err
	}
	p.Service = ""
	if fields.Has("server") {
		if p.Server, err = netip.ParseAddrPort(fields.Get("server")); err != nil {
			return l, err
		}
	}
	if fields.Has("vip") {
		if p.VIP, err = netip.ParseAddr(fields.Get("vip")); err != nil {
			return l, err
		}
		p.VIP = p.VIP.Unmap().WithZone("")
	}
	var rank uint64
	if fields.Has("rank") {
		rank, err = strconv.ParseUint(fields.Get("rank"), 10, 8)
	}
	return label{min(flows.Rank(rank), flows.Lasting), fields.Has("reset"), fields.Has("unconfirmed"), fields.Has("client"), fields.Has("midstream")}, err
}
