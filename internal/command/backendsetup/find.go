package backendsetup

import (
	"net/netip"
	"slices"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/host/hostnet"
	"github.com/weir-lb/weir/internal/report"
)

// Find looks a backend up in a config.
func Find(cfg *config.Config, service, name string) (Backend, error) {
	i, j, err := (&backends.Snapshot{Config: cfg}).Find(service, name)
	if err != nil {
		return Backend{}, err
	}
	s := &cfg.Services[i]
	b := Backend{Service: service, Name: name, VIP: s.VIP, Address: s.Backends[j].Address, Forward: s.Forward, Tunnel: s.Tunnel}
	if s.Forward == config.NAT {
		b.Via = addressOnSubnet(cfg.Ports, b.Address)
	}
	return b, nil
}

// Running returns the parts of a running weir's config that Find needs.
func Running(status *report.Status) *config.Config {
	cfg := new(config.Config)
	for _, p := range status.Ports {
		cfg.Ports = append(cfg.Ports, config.Port{Interface: p.Interface})
	}
	for _, s := range status.Services {
		service := config.Service{Name: s.Name, VIP: s.VIP, Forward: config.Forward(s.Forward), Tunnel: s.Tunnel}
		for _, b := range s.Backends {
			service.Backends = append(service.Backends, config.Backend{Name: b.Name, Address: b.Address})
		}
		cfg.Services = append(cfg.Services, service)
	}
	return cfg
}

// addressOnSubnet returns weir's address on the backend's subnet, if it has one.
func addressOnSubnet(ports []config.Port, backend netip.Addr) netip.Addr {
	for _, p := range ports {
		own := p.Addresses
		if len(own) == 0 {
			own = hostnet.InterfaceAddresses(p.Interface)
		}
		if i := slices.IndexFunc(own, func(subnet netip.Prefix) bool { return subnet.Contains(backend) }); i >= 0 {
			return own[i].Addr()
		}
	}
	return netip.Addr{}
}
