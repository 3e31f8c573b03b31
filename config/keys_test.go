package config

import (
	"slices"
	"strings"
	"testing"
)

type keyCase struct {
	path string
	// needs are the settings without which the key does not apply.
	needs []string
	// text is written in the file, and gives want in JSON.
	text, want string
	// fallback is the JSON without the key, or empty if the key is required.
	fallback string
	restart  bool
}

func (k keyCase) with(text string) string { return edit(and(k.needs, k.path+"="+text)...).String() }

// keyCases has each key that holds a value. The schema and the reference page are checked against it.
var keyCases = []keyCase{
	{"hash_seed", nil, "any text", `"any text"`, `"weir"`, false},
	{"dpdk.lcores", nil, "[3, 0]", `[3,0]`, `[]`, true},
	{"dpdk.eal_args", nil, "[--no-huge, -m, 64]", `["--no-huge","-m","64"]`, `[]`, true},
	{"dpdk.idle", nil, "poll", `"poll"`, `"sleep"`, true},
	{port0 + "name", nil, "wan", `"wan"`, `"eth1"`, true},
	{port0 + "interface", nil, "enp3s0.100", `"enp3s0.100"`, "", true},
	{port0 + "driver", nil, "af_xdp", `"af_xdp"`, absent, true},
	{port0 + "pci", and(noInterface, port0+"pci=0000:01:00.0"), "3B:00.1", `"0000:3b:00.1"`, "", true},
	{port0 + "vdev", and(noInterface, port0+"vdev=net_null0"), "net_pcap0,rx_pcap=a.pcap", `"net_pcap0,rx_pcap=a.pcap"`, "", true},
	{port0 + "bond.mode", and(noInterface, port0+"bond.members[0].pci=0000:01:00.0"), "lacp", `"lacp"`, `"lacp"`, false},
	{port0 + "bond.members[0].pci", and(noInterface, port0+"bond.members[0].pci=0000:01:00.0"), "3B:00.1", `"0000:3b:00.1"`, "", true},
	{port0 + "vmbus", and(noInterface, port0+"vmbus=00000000-0000-0000-0000-000000000001"), "000D3A00-0000-0000-0000-000000000002", `"000d3a00-0000-0000-0000-000000000002"`, "", true},
	{port0 + "mac", nil, "02-00-00-00-00-0A", `"02:00:00:00:00:0a"`, absent, true},
	{port0 + "addresses", nil, "[192.0.2.2/24, 2001:DB8::2/64]", `["192.0.2.2/24","2001:db8::2/64"]`, absent, false},
	{port0 + "mtu", nil, "9000", `9000`, absent, true},
	{port0 + "vlan", nil, "100", `100`, absent, true},
	{port0 + "gateways[0].address", withGateway, "fe80::1", `"fe80::1"`, "", false},
	{port0 + "gateways[0].weight", withGateway, "2.5", `2.5`, `1`, false},
	{port0 + "gateways[0].mac", withGateway, "0200.0000.00fe", `"02:00:00:00:00:fe"`, absent, false},
	{"flows.capacity", nil, "8_000_000", `8000000`, `1000000`, true},
	{"flows.recent", nil, "4096", `4096`, absent, true},
	{"flows.tcp_timeout", nil, "90m", `"1h30m"`, `"30m"`, false},
	{"flows.udp_timeout", nil, "1.5s", `"1.5s"`, `"1m"`, false},
	{svc0 + "name", nil, "büro 1", `"büro 1"`, "", false},
	{svc0 + "vip", nil, "2001:db8:0::1", `"2001:db8::1"`, "", false},
	{svc0 + "port", nil, "8000-8100", `"8000-8100"`, "", false},
	{svc0 + "protocol", nil, "udp", `"udp"`, `"tcp"`, false},
	{svc0 + "forward", nil, "gre", `"gre"`, `"dsr"`, false},
	{svc0 + "tunnel.port", withGUE, "5555", `5555`, `6080`, false},
	{svc0 + "tunnel.vni", withVXLAN, "42", `42`, `1`, false},
	{svc0 + "tunnel.mac", withVXLAN, "02:00:00:00:00:42", `"02:00:00:00:00:42"`, `"02:77:65:69:72:00"`, false},
	{svc0 + "affinity", nil, "source", `"source"`, `"flow"`, false},
	{svc0 + "persistence", withSource, "5m", `"5m"`, absent, false},
	{svc0 + "max_flows", nil, "2000", `2000`, absent, false},
	{svc0 + "announce", nil, "l2", `"l2"`, `"none"`, false},
	{svc0 + "when_all_down", nil, "use_all", `"use_all"`, `"drop"`, false},
	{svc0 + "allow", nil, "[203.0.113.0/24, 2001:db8::1]", `["203.0.113.0/24","2001:db8::1/128"]`, absent, false},
	{svc0 + "deny", nil, "[203.0.113.7]", `["203.0.113.7/32"]`, absent, false},
	{svc0 + "quic.server_id_length", withQUIC, "1", `1`, "", false},
	{svc0 + "quic.configs[0].id", withQUIC, "6", `6`, "", false},
	{svc0 + "quic.configs[0].nonce_length", withQUIC, "8", `8`, "", false},
	{svc0 + "quic.configs[0].key_file", withQUIC, "/etc/weir/quic0.key", `"/etc/weir/quic0.key"`, absent, false},
	{svc0 + "fullnat.sources", withFullNAT, "[192.0.2.101]", `["192.0.2.101"]`, "", false},
	{svc0 + "fullnat.proxy_protocol", withFullNAT, "v2", `"v2"`, absent, false},
	{svc0 + "fullnat.time_wait", withFullNAT, "4m", `"4m"`, `"1m"`, false},
	{backend0 + "quic_id", withQUIC, "0A", `"0a"`, absent, false},
	{svc0 + "slow_start", nil, "30s", `"30s"`, absent, false},
	{svc0 + "agent.port", withAgent, "5556", `5556`, "", false},
	{svc0 + "agent.interval", withAgent, "10s", `"10s"`, `"2s"`, false},
	{svc0 + "agent.send", withAgent, "state", `"state"`, absent, false},
	{health0 + "type", withTCP, "icmp", `"icmp"`, "", false},
	{health0 + "path", withHTTP, "/healthz?full=1", `"/healthz?full=1"`, `"/"`, false},
	{health0 + "host", withHTTP, "www.example.com", `"www.example.com"`, absent, false},
	{health0 + "port", withTCP, "8081", `8081`, absent, false},
	{health0 + "interval", withTCP, "10s", `"10s"`, `"2s"`, false},
	{health0 + "timeout", withTCP, "250ms", `"250ms"`, `"1s"`, false},
	{health0 + "rise", withTCP, "5", `5`, `2`, false},
	{health0 + "fall", withTCP, "1", `1`, `3`, false},
	{health0 + "via", withTCP, "vip", `"vip"`, absent, false},
	{health0 + "proxy_protocol", withTCP, "v2", `"v2"`, absent, false},
	{backend0 + "name", nil, "a", `"a"`, `"192.0.2.11"`, false},
	{backend0 + "address", nil, "192.0.2.99", `"192.0.2.99"`, "", false},
	{backend0 + "port", withNAT, "8080", `8080`, absent, false},
	{backend0 + "weight", nil, "0", `0`, `1`, false},
	{backend0 + "mac", nil, "02:00:00:00:00:11", `"02:00:00:00:00:11"`, absent, false},
	{svc0 + "pins[0].source", withPin, "203.0.113.7", `"203.0.113.7/32"`, "", false},
	{svc0 + "pins[0].backend", and(withPin, backend1+"address=192.0.2.12"), "192.0.2.12", `"192.0.2.12"`, "", false},
	{"admin.socket", nil, "/tmp/a b.sock", `"/tmp/a b.sock"`, `"/run/weir/weir.sock"`, true},
	{"metrics.listen", nil, `"[::1]:9469"`, `"[::1]:9469"`, absent, true},
	{"state_dir", nil, "/var/lib/weir", `"/var/lib/weir"`, absent, true},
	{"bgp.asn", withBGP, "4200000000", `4200000000`, "", false},
	{"bgp.router_id", withBGP, "192.0.2.3", `"192.0.2.3"`, "", false},
	{"bgp.communities", withBGP, "[065000:1, No-Export, 4200000000:1:2]", `["65000:1","65535:65281","4200000000:1:2"]`, absent, false},
	{"bgp.med", withBGP, "0", `0`, absent, false},
	{"bgp.next_hops", withBGP, "[192.0.2.2, 2001:DB8::2]", `["192.0.2.2","2001:db8::2"]`, absent, false},
	{"bgp.shutdown_delay", withBGP, "0s", `"0s"`, `"2s"`, false},
	{peer0 + "address", withBGP, "2001:db8::fe", `"2001:db8::fe"`, "", false},
	{peer0 + "asn", withBGP, "65001", `65001`, "", false},
	{peer0 + "port", withBGP, "1179", `1179`, `179`, false},
	{peer0 + "hold_time", withBGP, "90s", `"1m30s"`, `"9s"`, false},
	{peer0 + "password_file", withBGP, "/etc/weir/md5", `"/etc/weir/md5"`, absent, false},
	{peer0 + "local_address", withBGP, "192.0.2.2", `"192.0.2.2"`, absent, false},
	{peer0 + "multihop", withBGP, "3", `3`, absent, false},
	{peer0 + "interface", and(withBGP, peer0+"address="+absent, peer0+"interface=eth1"), "eth2", `"eth2"`, "", false},
	{peer0 + "bfd.interval", and(withBGP, peer0+"bfd.multiplier=3"), "50ms", `"50ms"`, `"300ms"`, false},
	{peer0 + "bfd.multiplier", and(withBGP, peer0+"bfd.interval=1s"), "5", `5`, `3`, false},
	{"bgp.weight", withBGP, "2.5", `2.5`, absent, false},
	{"cluster.name", withCluster, "Edge_2-a", `"Edge_2-a"`, "", true},
	{"cluster.node", withCluster, "lb1.example.com", `"lb1.example.com"`, absent, true},
	{"cluster.nats", withCluster, `[tls://a.example.com/, "nats://[2001:db8::5]:4222"]`, `["tls://a.example.com","nats://[2001:db8::5]:4222"]`, "", true},
	{"cluster.credentials_file", withCluster, "/etc/weir/a.creds", `"/etc/weir/a.creds"`, absent, true},
	{"cluster.tls.ca_file", withCluster, "ca.pem", `"ca.pem"`, absent, true},
	{"cluster.tls.cert_file", withCert, "b.pem", `"b.pem"`, "", true},
	{"cluster.tls.key_file", withCert, "b.key", `"b.key"`, "", true},
	{"cluster.replicas", withCluster, "3", `3`, `1`, true},
	{"cluster.join_timeout", withCluster, "1m", `"1m"`, `"10s"`, true},
	{"cluster.elect", withCluster, "true", "true", absent, true},
}

func TestKeys(t *testing.T) {
	for _, k := range keyCases {
		t.Run(k.path, func(t *testing.T) {
			c := mustParse(t, k.with(k.text))
			if got := jsonAt(t, c, k.path); got != k.want {
				t.Errorf("got %s, want %s", got, k.want)
			}
			wantRoundTrip(t, c)
			if k.fallback == "" {
				problemsOf(t, k.with(absent))
			} else if got := jsonAt(t, mustParse(t, k.with(absent)), k.path); got != k.fallback {
				t.Errorf("the default is %s, want %s", got, k.fallback)
			}
		})
	}
}

func TestBlankValuesAreNotDefaults(t *testing.T) {
	for _, k := range keyCases {
		if strings.HasPrefix(k.want, "[") {
			continue // a blank list is an empty one
		}
		text, lines := edit(and(k.needs, k.path+"=")...).render()
		wantProblem(t, text, Problem{lines[k.path], k.path, "", "has no value"})
	}
}

func TestNeedsRestart(t *testing.T) {
	for _, k := range keyCases {
		old := mustParse(t, edit(and(k.needs, port0+"name=lan")...).String())
		next := mustParse(t, edit(and(k.needs, port0+"name=lan", k.path+"="+k.text)...).String())
		var want []string
		if k.restart {
			want = []string{k.path}
		}
		if got := old.NeedsRestart(next); !slices.Equal(got, want) {
			t.Errorf("changing %s: got %q, want %q", k.path, got, want)
		}
	}
	old := mustParse(t, edit().String())
	next := mustParse(t, edit("ports[1].interface=eth2", "flows.capacity=5").String())
	if got, want := old.NeedsRestart(next), []string{"ports", "flows.capacity"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDerivedAndEdgeValues(t *testing.T) {
	v6 := []string{svc0 + "vip=2001:db8:1::1", backend0 + "address=2001:db8::11"}
	for _, tc := range []struct {
		settings   []string
		path, want string
	}{
		{and(noInterface, port0+"pci=3b:00.0"), "dpdk.idle", `"poll"`},
		{and(noInterface, port0+"pci=3b:00.0"), port0 + "name", `"0000:3b:00.0"`},
		{and(noInterface, port0+"vdev=net_pcap0,iface=a"), port0 + "name", `"net_pcap0"`},
		{withVXLAN, svc0 + "tunnel.port", `4789`},
		{and(withTCP, health0+"interval=100ms"), health0 + "timeout", `"100ms"`},
		{and(withNAT, backend0+"port=8080"), backend0 + "name", `"192.0.2.11:8080"`},
		{and(v6, svc0+"forward=nat", backend0+"port=8080"), backend0 + "name", `"[2001:db8::11]:8080"`},
		{and(v6, svc0+"pins=[{source: '::/0', backend: '2001:DB8:0::11'}]"), svc0 + "pins[0].backend", `"2001:db8::11"`},
		{and(v6, svc0+"pins=[{source: '::/0', backend: [2001:db8::11]}]"), svc0 + "pins[0].backend", `"2001:db8::11"`},
		{and(nil, svc0+"port=any"), svc0 + "port", `"any"`},
		{and(nil, svc0+"port=80 - 80"), svc0 + "port", `80`},
		{and(nil, svc0+"port=0100"), svc0 + "port", `100`},
		{and(nil, backend0+"weight=1e-9"), backend0 + "weight", `1e-9`},
		{and(nil, backend0+"weight=1_000.5"), backend0 + "weight", `1000.5`},
		{and(nil, backend0+"weight=-0.0"), backend0 + "weight", `0`},
		{and(nil, backend0+"name=007"), backend0 + "name", `"007"`},
		{and(nil, "hash_seed=1.10"), "hash_seed", `"1.10"`},
		{and(nil, "hash_seed=No"), "hash_seed", `"No"`},
		{and(nil, "flows.tcp_timeout=168h"), "flows.tcp_timeout", `"168h"`},
		{and(nil, "flows="), "flows.capacity", `1000000`},
		{and(nil, "metrics.listen=:9469"), "metrics.listen", `":9469"`},
		{and(nil, "services=[]"), "services", `[]`},
	} {
		c := mustParse(t, edit(tc.settings...).String())
		if got := jsonAt(t, c, tc.path); got != tc.want {
			t.Errorf("with %q, %s is %s, want %s", tc.settings, tc.path, got, tc.want)
		}
		wantRoundTrip(t, c)
	}
}

func TestOnlyNATNeedsOneIPVersion(t *testing.T) {
	for _, pair := range [][2]string{{"198.51.100.1", "2001:db8::11"}, {"2001:db8:1::1", "192.0.2.11"}} {
		mixed := []string{svc0 + "vip=" + pair[0], backend0 + "address=" + pair[1]}
		for _, mode := range []Forward{DSR, IPIP, GRE, GUE, VXLAN} {
			mustParse(t, edit(and(mixed, svc0+"forward="+string(mode))...).String())
		}
		text, lines := edit(and(mixed, withNAT...)...).render()
		wantProblem(t, text, Problem{lines[backend0+"address"], backend0 + "address", pair[1], "same IP version as the VIP " + pair[0]})
	}
}
