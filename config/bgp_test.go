package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestBGPAndClusterRefusals(t *testing.T) {
	for _, tc := range []struct{ setting, message string }{
		{"bgp.router_id=2001:db8::2", "IPv4 address"},
		{"bgp.peers=[]", "at least one peer"},
		{"bgp.communities=[65536:1]", "from 0 to 65535"},
		{"bgp.communities=[100]", "65000:100"},
		{"bgp.communities=[no-export, 65535:65281]", "duplicate community"},
		{"bgp.next_hops=[192.0.2.2, 192.0.2.3]", "duplicate IP version"},
		{"bgp.peers[1]={address: 192.0.2.254, asn: 1}", "duplicate peer"},
		{"bgp.peers[1]={address: 192.0.2.253, asn: 65001, multihop: 2}", "another AS"},
		{peer0 + "address=fe80::1", "link-local"},
		{peer0 + "hold_time=2s", "from 3s"},
		{peer0 + "interface=eth1", "no interface"},
		{peer0 + "bfd={interval: 1ms}", "from 10ms"},
		{"bgp.peers[1]={address: 192.0.2.253, asn: 1, multihop: 2, bfd: {}}", "without multihop"},
		{"bgp.peers=[{interface: eth1, asn: 1}, {interface: eth1, asn: 2}]", "duplicate peer"},
		{"bgp.weight=0", "Gbit/s"},
		{peer0 + "hold_time=3500ms", "whole seconds"},
		{peer0 + "local_address=2001:db8::2", "same IP version"},
		{"bgp=" + absent, "needs a bgp section"},
		{"cluster.name=a.b", "letters, digits"},
		{"cluster.nats=[]", "at least one URL"},
		{"cluster.nats=[192.0.2.5:4222]", "such as nats://"},
		{"cluster.nats=[nats://192.0.2.5:70000]", "port from 1"},
		{"cluster.nats=[nats://u:p@192.0.2.5]", "credentials_file"},
	} {
		got := problemsOf(t, edit(and(and(withBGP, withCluster...), svc0+"announce=bgp", tc.setting)...).String())
		if len(got) != 1 || !strings.Contains(got[0].Message, tc.message) {
			t.Errorf("%s: got %+v, want %q", tc.setting, got, tc.message)
		}
	}
}

func TestProblemsQuoteNoSecret(t *testing.T) {
	for _, setting := range []string{
		"cluster.nats=[nats://user:hunter2@192.0.2.5]",
		"cluster.nats=[hunter2@192.0.2.5]",
		"cluster.nats=['nats://192.0.2.5?token=hunter2']",
		"cluster.nats=nats://hunter2@192.0.2.5",
		"cluster.nats=[nats://hunter2@192.0.2.5]]",
		"cluster.url=nats://hunter2@192.0.2.5",
		"cluster={name: a, nats: nats://a, nats://hunter2@b}",
		"cluster.token=hunter2",
		peer0 + "password=hunter2",
		peer0 + "password=@hunter2",
	} {
		if got := fmt.Sprint(problemsOf(t, edit(and(and(withBGP, withCluster...), setting)...).String())); strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %s", setting, got)
		}
	}
}
