package config

import (
	"cmp"
	"strings"
	"testing"
)

func TestBadValues(t *testing.T) {
	for _, tc := range []struct {
		needs         []string
		path, message string
		texts         []string
	}{
		{nil, "hash_seed", "not UTF-8", []string{"caf\ufffd"}},
		{nil, "dpdk.lcores[0]", "from 0 to 1023", []string{"-1", "1024", "2-5", "all"}},
		{nil, "dpdk.lcores", "must be a list", []string{"2", "2,3"}},
		{and(nil, "dpdk.lcores[0]=0"), "dpdk.lcores[1]", "duplicate CPU: dpdk.lcores[0] (line", []string{"0"}},
		{nil, "dpdk.idle", "expected one of sleep, poll", []string{"busy"}},
		{nil, "dpdk", "must be a mapping", []string{"yes"}},
		{nil, port0 + "interface", "an interface name", []string{"eth0:1", "eth0,qpairs=9", "a b", "../x"}},
		{nil, port0 + "interface", "16 bytes long; the limit is 15", []string{"enp0s31f6abcdefg"}},
		{noInterface, port0 + "pci", "a PCI address", []string{"eth0", "0000:3b:20.0", "3b:00.8", "3b:00"}},
		{noInterface, port0 + "vdev", "a DPDK device name", []string{"rx_pcap=in.pcap", "net pcap", "''"}},
		{nil, port0 + "mac", "a MAC address such as", []string{"02:00:00:00:00", "02:00:00:00:00:00:00:01", "auto"}},
		{nil, port0 + "mac", "unicast", []string{"00:00:00:00:00:00", "01:00:5e:00:00:01", "ff:ff:ff:ff:ff:ff"}},
		{nil, port0 + "addresses[0]", "needs a prefix length", []string{"192.0.2.2"}},
		{nil, port0 + "addresses[0]", "prefix length must be a whole number from 0 to 32", []string{"192.0.2.2/33", "192.0.2.2/255.255.255.0"}},
		{and(nil, port0+"addresses[0]=192.0.2.2/24"), port0 + "addresses[1]", "duplicate address", []string{"192.0.2.2/25"}},
		{nil, port0 + "mtu", "from 576 to 9216", []string{"575", "9217", "9k"}},
		{and(nil, port0+"addresses[0]=2001:db8::2/64"), port0 + "mtu", "at least 1280", []string{"1279"}},
		{and(nil, "ports[1].interface=eth1", "ports[1].vlan=2"), "ports[1].mac", "must be the same", []string{"02:00:00:00:00:01"}},
		{and(nil, "ports[1].interface=eth1", "ports[1].vlan=2"), "ports[1].mtu", "at least as large", []string{"9000"}},
		{noInterface, port0 + "vmbus", "UUID", []string{"eth0"}},
		{nil, port0 + "vlan", "from 1 to 4094", []string{"0", "4095"}},
		{withGateway, port0 + "gateways[1].address", "duplicate gateway", []string{"192.0.2.254"}},
		{and(nil, "ports[1].interface=eth2"), "ports[1].name", "duplicate port name", []string{"eth1"}},
		{nil, "flows.capacity", "from 1 to 67108864", []string{"0", "67108865", "1M", "1,000", "1.000", "0x10", "99999999999999999999"}},
		{nil, "flows.recent", "from 1024 to", []string{"1023"}},
		{nil, "flows.tcp_timeout", "with a unit", []string{"30", "1.5", "1d", "30M", "00:30:00", "''"}},
		{nil, "flows.udp_timeout", "from 1s to 168h", []string{"0", "999ms", "-5s", "169h"}},
		{nil, svc0 + "name", "must not be empty", []string{"''", "' '"}},
		{nil, svc0 + "name", "start or end with a space", []string{"'web '", "web\u00a0"}},
		{nil, svc0 + "name", "control characters", []string{"'a\tb'"}},
		{nil, svc0 + "name", "has no value", []string{"~", "null"}},
		{withSecond, svc1 + "name", "duplicate service name: services[0].name (line 6)", []string{"web"}},
		{nil, svc0 + "vip", "an IP address such as", []string{"example.com", "198.51.100.256", "198.051.100.1", "198.51.100.1/32"}},
		{nil, svc0 + "vip", "a port has its own key", []string{"198.51.100.1:80", "'[2001:db8::1]:80'"}},
		{nil, svc0 + "vip", "zone", []string{"fe80::1%eth0"}},
		{nil, svc0 + "vip", "write 198.51.100.1", []string{"::ffff:198.51.100.1"}},
		{nil, svc0 + "vip", "unicast", []string{"0.0.0.0", "'::'", "224.0.0.1", "ff02::1", "255.255.255.255"}},
		{nil, svc0 + "port", "a port from 1 to 65535", []string{"0", "65536", "-80", "90-80", "80-", "1-65536", "80,443", "http", "80.5"}},
		{nil, svc0 + "protocol", "expected one of tcp, udp", []string{"icmp6", "''"}},
		{nil, svc0 + "forward", `did you mean "vxlan"?`, []string{"vxlna", "VLAN"}},
		{nil, svc0 + "affinity", `did you mean "source"?`, []string{"sorce"}},
		{nil, svc0 + "affinity", "needs protocol: udp", []string{"packet"}},
		{nil, svc0 + "persistence", "only with affinity: source", []string{"5m"}},
		{withSource, svc0 + "persistence", "from 1s to 168h", []string{"0s", "169h"}},
		{withPacket, svc0 + "max_flows", "stores no flows", []string{"100"}},
		{nil, svc0 + "max_flows", "from 1 to", []string{"0"}},
		{nil, svc0 + "announce", "expected one of none, l2, bgp", []string{"static", "true"}},
		{nil, svc0 + "when_all_down", `did you mean "use_all"?`, []string{"use-all"}},
		{withGUE, svc0 + "tunnel.port", "from 1 to 65535", []string{"0", "65536"}},
		{withGUE, svc0 + "tunnel.vni", "only with forward: vxlan", []string{"1"}},
		{withGUE, svc0 + "tunnel.mac", "only with forward: vxlan", []string{"02:00:00:00:00:01"}},
		{withVXLAN, svc0 + "tunnel.vni", "from 1 to 16777215", []string{"0", "16777216"}},
		{nil, svc0 + "slow_start", "from 1s to 168h", []string{"0s", "169h"}},
		{withAgent, svc0 + "agent.interval", "from 100ms to", []string{"99ms"}},
		{nil, svc0 + "health", "must be a mapping", []string{"tcp"}},
		{nil, health0 + "type", `did you mean "http"?`, []string{"htp"}},
		{withHTTP, health0 + "path", "a URL path", []string{"healthz", "http://a/b", "/a b", "/a#b", "/%zz"}},
		{withHTTP, health0 + "host", "a host name", []string{"http://a", "a b", "a:80", "é.example"}},
		{withTCP, health0 + "host", "only with type: http or https", []string{"a"}},
		{withTCP, health0 + "path", "only with type: http or https", []string{"/"}},
		{and(nil, health0+"type=icmp"), health0 + "port", "other than icmp", []string{"80"}},
		{withTCP, health0 + "interval", "from 10ms to", []string{"9ms"}},
		{withTCP, health0 + "timeout", "longer than the interval of 2s", []string{"3s"}},
		{withTCP, health0 + "rise", "from 1 to 1000", []string{"0", "1001"}},
		{nil, backend0 + "weight", "0 or a number from 1e-9 to 1e12",
			[]string{"''", "-1", ".inf", ".nan", "NaN", "Inf", "1e999", "1e-999", "1e13", "1e-10", "0x10", "1,5", "50%", "true", "."}},
		{nil, backend0 + "port", "only with forward: nat", []string{"8080"}},
		{withNAT, backend0 + "port", "from 1 to 65535", []string{"0", "65536"}},
		{and(withNAT, svc0+"port=80-81"), backend0 + "port", "a service of one port", []string{"8080"}},
		{nil, svc0 + "backends[0]", "must be a mapping", []string{"192.0.2.11"}},
		{nil, backend1 + "address", "duplicate backend address and port: services[0].backends[0].address (line", []string{"192.0.2.11"}},
		{and(nil, backend1+"address=192.0.2.12"), backend1 + "name", "duplicate backend name", []string{"192.0.2.11"}},
		{withPin, backend0 + "address", "an IP address", []string{"192.0.2"}},
		{withPin, svc0 + "pins[0].source", "write 203.0.113.0/24 for the network", []string{"203.0.113.9/24"}},
		{withPin, svc0 + "pins[0].source", "same IP version", []string{"2001:db8::/32"}},
		{withPin, svc0 + "pins[0].backend", "not the name of a backend", []string{"a", "192.0.2.12"}},
		{and(withPin, svc0+"pins[1].backend=192.0.2.11"), svc0 + "pins[1].source", "duplicate source", []string{"203.0.113.0/24"}},
		{nil, "admin.socket", "abstract socket", []string{"'@weir'"}},
		{nil, "admin.socket", "the limit is 107", []string{strings.Repeat("a", 108)}},
		{nil, backend0 + "name", "the limit is 255", []string{strings.Repeat("a", 256)}},
		{nil, "metrics.listen", "HOST:PORT", []string{"9469", "127.0.0.1", "::1:9469", "http://localhost:9469"}},
		{nil, "metrics.listen", "the port must be", []string{"localhost:0", "localhost:http"}},
		{nil, "state_dir", "control characters", []string{"'/a\tb'"}},
	} {
		t.Run(tc.path, func(t *testing.T) {
			for _, s := range tc.texts {
				text, lines := edit(and(tc.needs, tc.path+"="+s)...).render()
				wantProblem(t, text, Problem{lines[tc.path], tc.path, shorten(strings.Trim(s, "'")), tc.message})
			}
		})
	}
}

// Here the problem is with a whole key, and so has no value.
func TestBadStructure(t *testing.T) {
	for _, tc := range []struct {
		needs               []string
		setting, at, reason string
	}{
		{nil, "ports=" + absent, "", "needs at least one port"},
		{nil, "ports=[]", "", "needs at least one port"},
		{nil, "ports={interface: eth1}", "", "must be a list, not a mapping"},
		{nil, "ports[0]={name: wan}", "", "exactly one of interface, pci, bond, vmbus and vdev; it has none"},
		{nil, port0 + "pci=3b:00.0", "ports[0]", "it has interface and pci"},
		{nil, "ports[1].interface=eth1", "ports[1]", `duplicate device "eth1"`},
		{nil, "ports[1]={interface: eth1, vlan: 2, driver: af_xdp}", "ports[1]", "only one VLAN"},
		{nil, "ports[1].bond.members=[]", "", "needs at least one member"},
		{nil, "ports[1]={bond: {members: [{pci: 01:00.0}, {pci: 01:00.0}]}}", "ports[1]", "duplicate device"},
		{nil, "services=" + absent, "", "is required"},
		{nil, "services=", "", "write [] for none"},
		{nil, svc0 + "name=" + absent, "", "is required"},
		{nil, svc0 + "vip=" + absent, "", "is required"},
		{nil, svc0 + "vip=[198.51.100.1]", "", "must be a single value, not a list"},
		{nil, svc0 + "port=" + absent, "", "is required"},
		{nil, svc0 + "vip=[192.0.2.1, 192.0.2.2]", "", "must be a single value, not a list"},
		{nil, svc0 + "backends=" + absent, "", "needs at least one backend"},
		{nil, svc0 + "backends=", "", "needs at least one backend"},
		{nil, svc0 + "tunnel={port: 6080}", "", "only with forward: gue or vxlan"},
		{and(nil, health0+"rise=1"), health0 + "type=" + absent, "", "is required"},
		{and(withTCP, svc0+"port=any"), health0 + "port=" + absent, "", "more than one port"},
		{nil, "flows=!!null [1]", "", "must be a mapping"},
		{nil, "flows=!include {}", "", "the YAML tag !include is not supported"},
		{nil, "flows={[a]: b}", "", "a key must be a word"},
	} {
		path, _, _ := strings.Cut(tc.setting, "=")
		path = cmp.Or(tc.at, path)
		text, lines := edit(and(tc.needs, tc.setting)...).render()
		wantProblem(t, text, Problem{lines[path], path, "", tc.reason})
	}
}

func TestConflictsBetweenServices(t *testing.T) {
	const second = svc1 + "backends[0]."
	sameVIP := and(withSecond, svc1+"vip=198.51.100.1")
	sameBackend := and(withSecond, svc0+"forward=nat", svc1+"forward=nat", second+"address=192.0.2.11")
	for name, tc := range map[string]struct {
		settings []string
		// at is empty if the settings are valid.
		at, value, message string
	}{
		"same port":           {sameVIP, svc1 + "port", "80", "overlaps services[0].port (line 8), which serves tcp port 80 of 198.51.100.1"},
		"any":                 {and(sameVIP, svc1+"port=any"), svc1 + "port", "any", "overlaps services[0].port"},
		"ranges touch":        {and(sameVIP, svc1+"port=80-90", svc0+"port=70-80"), svc1 + "port", "80-90", "port 70-80"},
		"ranges adjoin":       {settings: and(sameVIP, svc1+"port=81-90")},
		"other protocol":      {settings: and(sameVIP, svc1+"protocol=udp")},
		"other VIP":           {settings: withSecond},
		"nat, shared backend": {sameBackend, second + "address", "192.0.2.11", "ambiguous: services[0].backends[0].address"},
		"nat, mapped port":    {and(sameBackend, svc1+"port=81", second+"port=80"), second + "address", "192.0.2.11", "ambiguous"},
		"nat, port in range":  {and(sameBackend, svc0+"port=any", second+"port=9"), second + "address", "192.0.2.11", "ambiguous"},
		"nat, one service":    {and(withNAT, backend1+"address=192.0.2.11", backend1+"port=80"), backend1 + "address", "192.0.2.11", "ambiguous"},
		"nat to a VIP":        {and(sameBackend, backend0+"address=198.51.100.2"), backend0 + "address", "198.51.100.2", `the VIP of "mail"`},
		"nat, own ports":      {settings: and(sameBackend, second+"port=8080")},
		"nat, other protocol": {settings: and(sameBackend, svc1+"protocol=udp")},
		"nat beside ipip":     {settings: and(sameBackend, svc1+"forward=ipip")},
	} {
		t.Run(name, func(t *testing.T) {
			text, lines := edit(tc.settings...).render()
			if tc.at == "" {
				mustParse(t, text)
				return
			}
			wantProblem(t, text, Problem{lines[tc.at], tc.at, tc.value, tc.message})
		})
	}
}

func TestAWideRangeOverlapsEachServiceInIt(t *testing.T) {
	const rest = ", vip: 198.51.100.1, backends: [{address: 192.0.2.11}]}"
	got := problemsOf(t, edit(svc0+"port=1-100", "services[1]={name: b, port: 5"+rest, "services[2]={name: c, port: 90"+rest).String())
	if len(got) != 2 || got[0].Value != "5" || got[1].Value != "90" {
		t.Errorf("got %+v", got)
	}
}

func TestServicesOfOneVIPAgreeOnAnnounce(t *testing.T) {
	text := edit(and(withSecond, svc1+"vip=198.51.100.1", svc1+"port=81", svc0+"announce=l2", svc1+"announce=bgp")...).String()
	if _, err := parseText(text); err == nil || !strings.Contains(err.Error(), "services on 198.51.100.1 must agree") {
		t.Errorf("got %v", err)
	}
}

func TestUnknownKeys(t *testing.T) {
	for path, hint := range map[string]string{
		"hash-seed":         `did you mean "hash_seed"?`,
		"servcies":          `did you mean "services"?`,
		"flows.tcptimeout":  `did you mean "tcp_timeout"?`,
		port0 + "gateway":   `did you mean "gateways"?`,
		svc0 + "backend":    `did you mean "backends"?`,
		backend0 + "wieght": `did you mean "weight"?`,
		backend0 + "colour": "expected one of name, address, port, weight, mac",
		backend0 + "x-note": "expected one of",
		backend0 + "bgp":    "expected one of",
	} {
		text, lines := edit(path + "=7").render()
		wantProblem(t, text, Problem{lines[path], path, "7", "unknown key; " + hint})
	}
}
