package config

import (
	"encoding/json"
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func examples(t testing.TB) []string {
	t.Helper()
	paths, err := filepath.Glob("../examples/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no examples: %v", err)
	}
	return paths
}

// wantRoundTrip requires c's JSON, which `weir check --json` prints, to give c again.
func wantRoundTrip(t *testing.T, c *Config) {
	t.Helper()
	data := toJSON(t, c)
	wantSame(t, mustParse(t, string(data)), c)
	decoded := new(Config)
	if err := json.Unmarshal(data, decoded); err != nil {
		t.Fatal(err)
	}
	wantSame(t, decoded, c)
}

func TestExamplesLoad(t *testing.T) {
	for _, path := range examples(t) {
		c, err := Load(path)
		if err != nil {
			t.Fatal(err)
		}
		wantRoundTrip(t, c)
	}
}

func TestLeastConfig(t *testing.T) {
	wantSame(t, mustParse(t, readFile(t, "../examples/minimal.yaml")), &Config{
		HashSeed: "weir",
		DPDK:     DPDK{Lcores: []int{}, EALArgs: []string{}, Idle: IdleSleep},
		Ports:    []Port{{Name: "eth1", Interface: "eth1"}},
		Flows:    Flows{Capacity: 1_000_000, TCPTimeout: Duration(30 * time.Minute), UDPTimeout: Duration(time.Minute)},
		Services: []Service{{
			Name: "web", VIP: netip.MustParseAddr("198.51.100.1"), Port: PortRange{80, 80}, Protocol: TCP,
			Forward: DSR, Affinity: AffinityFlow, Announce: AnnounceNone, WhenAllDown: AllDownDrop,
			Backends: []Backend{
				{Name: "192.0.2.11", Address: netip.MustParseAddr("192.0.2.11"), Weight: 1},
				{Name: "192.0.2.12", Address: netip.MustParseAddr("192.0.2.12"), Weight: 2},
			},
		}},
		Admin: Admin{Socket: DefaultSocket},
	})
}

func TestKeysWithoutEffectAreNeverIgnored(t *testing.T) {
	var got []string
	for _, p := range problemsOf(t, readFile(t, "testdata/catalogue.yaml")) {
		got = append(got, p.Key)
	}
	if want := []string{svc0 + "tunnel", backend0 + "port"}; !slices.Equal(got, want) {
		t.Errorf("refused %q, want %q", got, want)
	}
}

// fullConfig is the catalogue as a nat service.
func fullConfig(t testing.TB) string {
	text := readFile(t, "testdata/catalogue.yaml")
	return strings.NewReplacer("forward: dsr", "forward: nat", "tunnel:", "# tunnel:").Replace(text)
}

func TestFullConfig(t *testing.T) {
	addr, prefix := netip.MustParseAddr, netip.MustParsePrefix
	c := mustParse(t, fullConfig(t))
	wantSame(t, c, &Config{
		HashSeed: "any text",
		DPDK:     DPDK{Lcores: []int{2, 3}, EALArgs: []string{}, Idle: IdleSleep},
		Ports: []Port{{
			Name: "wan", Interface: "eth1", MAC: MAC{2, 0, 0, 0, 0, 2}, MTU: 1500, VLAN: 100,
			Addresses: []netip.Prefix{prefix("192.0.2.2/24"), prefix("2001:db8::2/64")},
			Gateways:  []Gateway{{Address: addr("192.0.2.254"), Weight: 1, MAC: MAC{2, 0, 0, 0, 0, 0xfe}}},
		}},
		Flows: Flows{Capacity: 1_000_000, TCPTimeout: Duration(30 * time.Minute), UDPTimeout: Duration(time.Minute)},
		Services: []Service{{
			Name: "web", VIP: addr("198.51.100.1"), Port: PortRange{80, 80}, Protocol: TCP,
			Forward: NAT, Affinity: AffinityFlow, Announce: AnnounceNone, WhenAllDown: AllDownDrop,
			Health: Health{
				Type: CheckHTTP, Path: "/healthz", Port: 80,
				Interval: Duration(2 * time.Second), Timeout: Duration(time.Second), Rise: 2, Fall: 3,
			},
			Backends: []Backend{{Name: "a", Address: addr("192.0.2.11"), Port: 8080, Weight: 50, MAC: MAC{2, 0, 0, 0, 0, 0x11}}},
			Pins:     []Pin{{Source: prefix("203.0.113.0/24"), Backend: "a"}},
		}},
		Admin:    Admin{Socket: "/run/weir/weir.sock"},
		Metrics:  Metrics{Listen: "127.0.0.1:9469"},
		StateDir: "/var/lib/weir",
		BGP: BGP{
			ASN: 65001, RouterID: addr("192.0.2.2"), ShutdownDelay: Duration(2 * time.Second),
			Peers: []Peer{{Address: addr("192.0.2.254"), ASN: 65000, Port: 179, HoldTime: Duration(9 * time.Second)}},
		},
		Cluster: Cluster{Name: "edge", NATS: []string{"nats://192.0.2.5:4222"}, Replicas: 1, JoinTimeout: Duration(10 * time.Second)},
	})
	wantRoundTrip(t, c)
}

func TestLoadNamesTheFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "weir.yaml")
	if _, err := Load(path); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), path) {
		t.Errorf("a missing file: got %v", err)
	}
	if _, err := Load(dir); err == nil || !strings.Contains(err.Error(), dir+": is a directory") {
		t.Errorf("a directory: got %v", err)
	}
	if err := errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, 1<<30)); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(path); err == nil || err.Error() != path+": the file is larger than the limit of 16 MiB" {
		t.Errorf("a 1 GiB file: got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	for _, path := range examples(f) {
		f.Add(readFile(f, path))
	}
	for _, k := range keyCases {
		f.Add(k.with(k.text))
	}
	for _, seed := range []string{clean, fullConfig(f), aliasBomb("[%s]"), "\xff\xfea\x00:\x00", "a: &a [*a]", "? [a]\n: !b c\n---\nd"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		c, err := parseText(text)
		if err == nil {
			wantRoundTrip(t, c)
			return
		}
		var found *Error
		if !errors.As(err, &found) || len(found.Problems) == 0 {
			t.Fatalf("got %#v, want an *Error with problems", err)
		}
		if strings.Count(err.Error(), "\n") > len(found.Problems) || strings.ContainsAny(err.Error(), "\x00\x1b\r") {
			t.Errorf("not safe to print: %q", err)
		}
	})
}
