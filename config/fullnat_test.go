package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestSourcesThatAreTaken(t *testing.T) {
	for source, want := range map[string]string{
		"192.0.2.100":  "",
		"192.0.2.2":    "a port's own address",
		"192.0.2.255":  "the broadcast address",
		"203.0.113.1":  "", // a /31 has none
		"192.0.2.11":   "a backend",
		"198.51.100.1": "a VIP",
		"192.0.2.1":    "a BGP peer",
	} {
		_, err := Parse("test", fmt.Appendf(nil, `ports: [{interface: eth1, addresses: [192.0.2.2/24, 203.0.113.0/31]}]
bgp: {asn: 65001, router_id: 192.0.2.2, peers: [{address: 192.0.2.1, asn: 65000}]}
services: [{name: s, vip: 198.51.100.1, port: 80, forward: fullnat, fullnat: {sources: [%s]}, backends: [{address: 192.0.2.11}]}]
`, source))
		if (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", source, err, want)
		}
	}
}

func TestFullNATRefusals(t *testing.T) {
	const sources = svc0 + "fullnat.sources="
	for want, settings := range map[string][]string{
		"only with forward: fullnat": {svc0 + "forward=nat"},
		"same IP version as the VIP": {sources + `["2001:db8::100"]`},
		"fullnat needs a backend":    {backend0 + "address=2001:db8::11"},
		"duplicate source":           {sources + "[192.0.2.100, 192.0.2.100]"},
		"is also a VIP":              {sources + "[198.51.100.1]"},
		"is also a backend":          {sources + "[192.0.2.11]"},
		"is also a port's own":       {port0 + "addresses=[192.0.2.100/24]"},
		"is also a gateway":          {port0 + "gateways[0].address=192.0.2.100"},
		"cannot be a VIP":            {backend0 + "address=198.51.100.1"},
		"must store each flow":       {svc0 + "protocol=udp", svc0 + "affinity=packet"},
		"the limit evicted them":     {svc0 + "max_flows=1000"},
		"that it began on":           withQUIC,
		"only with protocol: tcp":    {svc0 + "protocol=udp", svc0 + "fullnat.proxy_protocol=v2"},
	} {
		if _, err := Parse("test", []byte(edit(and(withFullNAT, settings...)...).String())); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", settings, err, want)
		}
	}
}
