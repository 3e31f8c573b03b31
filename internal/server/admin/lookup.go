package admin

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/weir-lb/weir/internal/report"
)

const lookupPath = "/v1/lookup"

// ParseTuple reads a flow as people write it.
func ParseTuple(protocol, client, vip string) (t report.Tuple, err error) {
	if t.Protocol = strings.ToLower(protocol); t.Protocol != "tcp" && t.Protocol != "udp" {
		return t, fmt.Errorf("the protocol is %q; want tcp or udp", protocol)
	}
	if t.Client, err = parseEndpoint("client", client); err != nil {
		return t, err
	}
	if t.VIP, err = parseEndpoint("vip", vip); err != nil {
		return t, err
	}
	if t.Client.Addr().Is4() != t.VIP.Addr().Is4() {
		return t, fmt.Errorf("%s and %s must both be IPv4 or both IPv6", t.Client, t.VIP)
	}
	return t, nil
}

// parseEndpoint takes ::ffff:192.0.2.1 as IPv4, which is how a dual-stack server logs it.
func parseEndpoint(role, text string) (netip.AddrPort, error) {
	at, err := netip.ParseAddrPort(text)
	if err != nil {
		return at, fmt.Errorf("the %s is %q; want an address and a port, such as 192.0.2.1:80 or [2001:db8::1]:80", role, text)
	}
	return netip.AddrPortFrom(at.Addr().WithZone("").Unmap(), at.Port()), nil
}

func serveLookup(w http.ResponseWriter, r *http.Request, d inspector) {
	query := r.URL.Query()
	t, err := ParseTuple(query.Get("protocol"), query.Get("client"), query.Get("vip"))
	if err != nil {
		fail(w, http.StatusBadRequest, err.Error())
		return
	}
	reply(w, http.StatusOK, d.Lookup(t))
}

// Lookup asks where the next packet of a flow would go.
func (c *Client) Lookup(ctx context.Context, t report.Tuple) (report.Lookup, error) {
	query := url.Values{"protocol": {t.Protocol}, "client": {t.Client.String()}, "vip": {t.VIP.String()}}
	return call[report.Lookup](ctx, c, http.MethodGet, lookupPath+"?"+query.Encode(), nil)
}
