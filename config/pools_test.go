package config

import (
	"net/netip"
	"slices"
	"testing"
)

func TestWithBackends(t *testing.T) {
	file, err := Parse("test", []byte(`
ports: [{interface: eth1}]
services:
- {name: web, vip: 198.51.100.1, port: 80, forward: nat, backends: [{address: 192.0.2.11}]}
- {name: api, vip: 198.51.100.2, port: 80, forward: nat, backends: [{address: 192.0.2.12}]}
`))
	if err != nil {
		t.Fatal(err)
	}
	with := func(address string) (*Config, error) {
		pool := append(slices.Clone(file.Services[0].Backends), Backend{Address: netip.MustParseAddr(address), Weight: 1})
		return file.WithBackends(map[int][]Backend{0: pool})
	}
	if next, err := with("192.0.2.13"); err != nil || next.Services[0].Backends[1].Name != "192.0.2.13" || len(file.Services[0].Backends) != 1 {
		t.Errorf("got %+v, %v", next, err)
	}
	const want = `service "api", backend 192.0.2.12: nat replies would be ambiguous: service "web", backends[1].address also uses tcp port 80 of this address; give each its own port, or use forward: fullnat`
	if _, err := with("192.0.2.12"); err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
}
