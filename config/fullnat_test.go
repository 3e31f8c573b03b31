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
